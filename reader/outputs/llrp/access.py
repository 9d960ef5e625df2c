"""AccessSpecs: checking them, and keeping them in the order in which they came."""

from __future__ import annotations

from collections import deque
from collections.abc import Generator
from dataclasses import replace

from reader.gen2.commands import BANKS
from reader.mac.operations import Contact, Operation, Outcome, ReadWords
from reader.outputs.llrp import opspecs
from reader.outputs.llrp.codec import Status, bits_of, params, require, require_range
from reader.outputs.llrp.configuration import check_access_report_spec
from reader.outputs.llrp.device import GEN2, MAX_ACCESSSPECS, MAX_OPSPECS, Device
from reader.outputs.llrp.procedure import AccessSpec, Runner, Target

_MAX_TARGET_BITS = 4096


class AccessSpecs:
    def __init__(self, device: Device) -> None:
        self._device = device
        self._specs: tuple[AccessSpec, ...] = ()
        self._finished: deque[int] = deque(maxlen=MAX_ACCESSSPECS)
        self.runner = Runner()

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
        """Called on the radio's thread, which is why the specs are a tuple that is only ever replaced."""
        here = [
            spec
            for spec in self._specs
            if spec.given.ro_spec_id in (0, rospec_id) and spec.given.antenna_id in (0, contact.emitter + 1)
        ]
        return self.runner.run(here, contact)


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
