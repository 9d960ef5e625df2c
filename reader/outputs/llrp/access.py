"""AccessSpecs: which tags they apply to, and running them while the tag waits."""

from __future__ import annotations

from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from reader.gen2.commands import BANKS
from reader.gen2.crc import crc16
from reader.mac.operations import Contact, Failure, KillTag, Operation, Outcome, ReadWords
from reader.outputs.llrp import opspecs
from reader.outputs.llrp.codec import Status, bits_of, params, require, require_range
from reader.outputs.llrp.configuration import check_access_report_spec
from reader.outputs.llrp.device import GEN2, MAX_ACCESSSPECS, MAX_OPSPECS, Device

# A hop or a late sample loses the tag's handle. That is no fault of the tag's, so a spec that has only read so far
# waits for its next read, this many times in a row, before it reports "no response".
RETRIES = 3
_MAX_TARGET_BITS = 4096


class Target(NamedTuple):
    """Whole words of a bank, in which the bits of `mask` must, or must not, be those of `data`."""

    read: ReadWords
    mask: int
    data: int
    wanted: bool


@dataclass(eq=False)
class AccessSpec:
    given: params.AccessSpec
    targets: list[Target]
    operations: list[Operation]
    runs_left: float
    enabled: bool = False
    retries: int = 0

    @property
    def changes_tags(self) -> bool:
        return not all(isinstance(operation, ReadWords) for operation in self.operations)


class Execution(NamedTuple):
    """One run of a spec on one tag."""

    spec: AccessSpec
    contact: Contact
    outcomes: tuple[Outcome, ...]
    last: bool

    def results(self) -> list[opspecs.Result]:
        return list(map(opspecs.result, self.spec.given.access_command.access_command_op_specs, self.outcomes))


def stored_crc(pc: str, epc: str) -> str:
    return f"{int(crc16(f'{int(pc + epc, 16):0{4 * len(pc + epc)}b}'), 2):04X}"


class AccessSpecs:
    """`procedure` runs on the radio's thread. It takes no lock: it alone counts runs, and the list is only replaced."""

    def __init__(self, device: Device) -> None:
        self._device = device
        self._specs: tuple[AccessSpec, ...] = ()
        self._finished: deque[int] = deque(maxlen=MAX_ACCESSSPECS)
        self._executions: deque[Execution] = deque()

    def add(self, given: params.AccessSpec, can_access: bool) -> None:
        spec = _checked(self._device, given)
        allowed = self._device.allow_write or not spec.changes_tags
        require(allowed, "writing, locking and killing need `serve --allow-write`", given.access_command)
        require(can_access, "this radio is too slow to access tags: it only walks", code=Status.R_DeviceError)
        taken = any(each.given.access_spec_id == given.access_spec_id for each in self._specs)
        require(not taken, f"there already is an AccessSpec {given.access_spec_id}", given)
        few = len(self._specs) < MAX_ACCESSSPECS
        require(few, f"there may be {MAX_ACCESSSPECS} AccessSpecs", code=Status.M_OverflowParameter)
        self._specs += (spec,)

    def enable(self, spec_id: int, enabled: bool) -> None:
        for spec in self._named(spec_id):
            spec.enabled = enabled

    def delete(self, spec_id: int) -> None:
        self._remove(self._named(spec_id))

    def finish(self, spec: AccessSpec) -> None:
        """It has run as often as was asked."""
        self._finished.append(spec.given.access_spec_id)
        self._remove([spec])

    def forget_secrets(self) -> int:
        """The next client must neither learn a password nor set off a write. Returns how many specs that deletes."""
        secret = [spec for spec in self._specs if spec.changes_tags or any(op.password for op in spec.operations)]
        self._remove(secret)
        return len(secret)

    def listed(self) -> list[params.AccessSpec]:
        return [replace(spec.given, current_state=spec.enabled) for spec in self._specs]

    def any_for(self, rospec_id: int) -> bool:
        return any(spec.enabled and spec.given.ro_spec_id in (0, rospec_id) for spec in self._specs)

    def take_executions(self) -> Iterator[Execution]:
        while self._executions:
            yield self._executions.popleft()

    def _named(self, spec_id: int) -> list[AccessSpec]:
        """A client cannot know whether a spec has just deleted itself, so naming that one is no error."""
        specs = [spec for spec in self._specs if spec_id in (0, spec.given.access_spec_id)]
        require(specs or not spec_id or spec_id in self._finished, f"there is no AccessSpec {spec_id}")
        return specs

    def _remove(self, specs: list[AccessSpec]) -> None:
        for spec in specs:
            spec.enabled = False
        self._specs = tuple(spec for spec in self._specs if spec not in specs)

    def procedure(self, rospec_id: int, contact: Contact) -> Generator[Operation, Outcome, None]:
        """Runs the oldest spec that matches."""
        for spec in self._specs:
            applies = spec.given.ro_spec_id in (0, rospec_id) and spec.given.antenna_id in (0, contact.emitter + 1)
            if not (applies and spec.enabled and spec.runs_left):
                continue
            matches = yield from _matches(spec.targets, contact)
            if matches is None:
                return
            if matches and spec.enabled:
                yield from self._execute(spec, contact)
                return

    def _execute(self, spec: AccessSpec, contact: Contact) -> Generator[Operation, Outcome, None]:
        outcomes: list[Outcome] = []
        try:
            for operation in spec.operations:
                if operation == KillTag(0):
                    outcomes.append(Outcome(Failure.TAG_ERROR))
                else:
                    outcomes.append(Outcome(Failure.NO_REPLY))  # which stands if the radio fails meanwhile
                    outcomes[-1] = yield operation
                if outcomes[-1].failure:
                    break
        finally:
            only_read = all(isinstance(operation, ReadWords) for operation in spec.operations[: len(outcomes)])
            if only_read and outcomes[-1].failure == Failure.NO_REPLY and spec.retries < RETRIES:
                spec.retries += 1
            else:
                spec.retries, spec.runs_left = 0, spec.runs_left - 1
                self._executions.append(Execution(spec, contact, tuple(outcomes), not spec.runs_left))


def _matches(targets: list[Target], contact: Contact) -> Generator[Operation, Outcome, bool | None]:
    """None if the tag was lost. Memory that a tag lacks differs from any data; a tag that hides it never matches."""
    for read, mask, data, wanted in targets:
        known = (contact.tid or "") if read.bank == "tid" else ""
        if read.bank == "epc":
            known = stored_crc(contact.pc, contact.epc) + contact.pc + contact.epc
        digits = known[4 * read.word : 4 * (read.word + read.count)]
        if len(digits) < 4 * read.count:
            outcome = yield read
            if outcome.failure not in (None, Failure.OVERRUN):
                return None if outcome.failure == Failure.NO_REPLY else False
            digits = "" if outcome.failure else outcome.data
        if (bool(digits) and int(digits, 16) & mask == data) != wanted:
            return False
    return True


def _checked(device: Device, given: params.AccessSpec) -> AccessSpec:
    require(given.access_spec_id, "an AccessSpecID may not be 0", given)
    require(not given.current_state, "an AccessSpec must be added disabled", given)
    require(given.protocol_id == GEN2, "the only protocol is Gen2", given)
    require_range(given.antenna_id, 0, device.antennas, "AntennaID", given)
    stop, command = given.access_spec_stop_trigger, given.access_command
    require_range(stop.access_spec_stop_trigger, 0, 1, "AccessSpecStopTrigger", stop)
    if given.access_report_spec:
        check_access_report_spec(given.access_report_spec)
    patterns, steps = command.air_protocol_tag_spec.c1_g2_target_tags, command.access_command_op_specs
    few = len(patterns) <= 2 and len(steps) <= MAX_OPSPECS
    require(few, f"there may be 2 targets and {MAX_OPSPECS} OpSpecs", command, Status.P_OverflowParameter)
    targets = [target for pattern in patterns if (target := _target(pattern))]
    targets.sort(key=lambda target: target.read.bank != "epc")  # the EPC is known without asking the tag
    runs = stop.operation_count_value if stop.access_spec_stop_trigger else 0
    return AccessSpec(given, targets, list(map(opspecs.operation, steps)), runs or float("inf"))


def _target(pattern: params.C1G2TargetTag) -> Target | None:
    """None takes every tag."""
    mask, data = bits_of(pattern.tag_mask), bits_of(pattern.tag_data)
    # Data without a mask was meant for one tag, and would write to all.
    require(len(mask) <= len(data) and (mask or not data), "TagMask and TagData differ in length", pattern)
    require_range(len(mask), 0, _MAX_TARGET_BITS, "The mask's length", pattern)
    if not mask:
        return None
    word, lead = divmod(pattern.pointer, 16)
    words = (lead + len(mask) + 15) // 16
    mask_value, data_value = (int(bits, 2) << (16 * words - lead - len(mask)) for bits in (mask, data[: len(mask)]))
    return Target(ReadWords(BANKS[pattern.mb], word, words), mask_value, data_value & mask_value, pattern.match)
