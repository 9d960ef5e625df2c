"""Runs AccessSpecs on a tag that has given its handle, on the radio's thread.

A hop or a late sample loses the handle, which is no fault of the tag's. A spec that has only read so far is tried
again. One that was changing a tag goes on when a tag with the same TID is next read, since its EPC may be half written.
"""

from __future__ import annotations

import contextlib
from binascii import crc_hqx
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from reader.mac.operations import TID_DIGITS, Contact, Failure, KillTag, Operation, Outcome, ReadWords, has_serial
from reader.outputs.llrp import opspecs
from reader.outputs.llrp.codec import params

RETRIES = 3  # in a row that get no further, before "no response" is reported
FOLLOW_S = 3.0  # of air, for a tag that was left half changed to be read again
_TID = ReadWords("tid", 0, 6)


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
    count: float  # of the runs that were asked for
    enabled: bool = False
    retries: int = 0
    begun: int = 0
    reported: int = 0

    @property
    def changes_tags(self) -> bool:
        return not all(isinstance(operation, ReadWords) for operation in self.operations)


@dataclass(eq=False)
class Execution:
    """One run of a spec on one tag. `first` is the tag as it was found, and `contact` as it was last held."""

    spec: AccessSpec
    first: Contact
    contact: Contact
    outcomes: tuple[Outcome, ...] = ()
    tid: str = ""  # only if it tells this tag from all others
    retries: int = 0
    last: bool = False  # the spec's count is used up

    def results(self) -> list[opspecs.Result]:
        return list(map(opspecs.result, self.spec.given.access_command.access_command_op_specs, self.outcomes))


def stored_crc(pc: str, epc: str) -> int:
    return crc_hqx(bytes.fromhex(pc + epc), 0xFFFF) ^ 0xFFFF


class Runner:
    """It takes no lock. Only the radio's thread counts runs, and whoever pops an unfinished execution owns it."""

    def __init__(self) -> None:
        self._ended: deque[Execution] = deque()
        self._unfinished: dict[str, Execution] = {}  # by TID

    def take_ended(self) -> Iterator[Execution]:
        while self._ended:
            execution = self._ended.popleft()
            spec = execution.spec
            spec.reported += 1
            execution.last = spec.reported >= spec.count
            yield execution

    def give_up(self, before_s: float) -> None:
        """On the tags that were last held before this air time, and on those of specs that have been disabled."""
        for tid, execution in self._unfinished.copy().items():
            if execution.contact.t < before_s or not execution.spec.enabled:
                with contextlib.suppress(KeyError):
                    self._ended.append(self._unfinished.pop(tid))

    def run(self, specs: Iterable[AccessSpec], contact: Contact) -> Generator[Operation, Outcome, None]:
        """The first of `specs` that matches."""
        if self._unfinished:
            if (tid := (yield from _unique_tid(contact))) is None:
                return
            if execution := self._unfinished.pop(tid, None):
                if execution.spec.enabled:
                    execution.contact = contact
                    yield from self._execute(execution)
                else:
                    self._ended.append(execution)
                return
        for spec in specs:
            if not spec.enabled or spec.begun >= spec.count:
                continue
            matches = yield from _matches(spec.targets, contact)
            if matches is False:
                continue
            tid = (yield from _unique_tid(contact)) if matches and spec.changes_tags else ""
            if matches and tid is not None and spec.enabled:
                yield from self._execute(Execution(spec, contact, contact, tid=tid))
            return

    def _execute(self, execution: Execution) -> Generator[Operation, Outcome, None]:
        before = execution.outcomes
        outcomes = list(before[:-1])
        try:
            for operation in execution.spec.operations[len(outcomes) :]:
                if operation == KillTag(0):
                    outcomes.append(Outcome(Failure.TAG_ERROR))
                else:
                    outcomes.append(Outcome(Failure.NO_REPLY))  # which stands if the radio fails meanwhile
                    outcomes[-1] = yield operation
                if outcomes[-1].failure:
                    break
        finally:
            stuck = len(outcomes) == len(before) and outcomes[-1].words_written <= before[-1].words_written
            if stuck:
                outcomes[-1] = outcomes[-1]._replace(words_written=before[-1].words_written)
            execution.outcomes, execution.retries = tuple(outcomes), execution.retries + 1 if stuck else 0
            self._conclude(execution, is_new=not before)

    def _conclude(self, execution: Execution, is_new: bool) -> None:
        spec, outcomes = execution.spec, execution.outcomes
        lost = outcomes[-1].failure == Failure.NO_REPLY
        only_read = all(isinstance(operation, ReadWords) for operation in spec.operations[: len(outcomes)])
        if lost and only_read and is_new and spec.retries < RETRIES:
            spec.retries += 1
            return
        spec.retries, spec.begun = 0, spec.begun + is_new
        if lost and not only_read and execution.tid and execution.retries < RETRIES:
            self._unfinished[execution.tid] = execution
        else:
            self._ended.append(execution)


def _unique_tid(contact: Contact) -> Generator[Operation, Outcome, str | None]:
    """Empty if the chip has no serial number, and None if the tag was lost."""
    outcome = Outcome(data=contact.tid) if contact.tid else (yield _TID)
    if outcome.failure == Failure.NO_REPLY:
        return None
    return outcome.data[:TID_DIGITS] if has_serial(outcome.data) else ""


def _matches(targets: list[Target], contact: Contact) -> Generator[Operation, Outcome, bool | None]:
    """None if the tag was lost. Memory that a tag lacks differs from any data; a tag that hides it never matches."""
    for read, mask, data, wanted in targets:
        known = (contact.tid or "") if read.bank == "tid" else ""
        if read.bank == "epc":
            known = f"{stored_crc(contact.pc, contact.epc):04X}{contact.pc}{contact.epc}"
        digits = known[4 * read.word : 4 * (read.word + read.count)]
        if len(digits) < 4 * read.count:
            outcome = yield read
            if outcome.failure not in (None, Failure.OVERRUN):
                return None if outcome.failure == Failure.NO_REPLY else False
            digits = "" if outcome.failure else outcome.data
        if (bool(digits) and int(digits, 16) & mask == data) != wanted:
            return False
    return True
