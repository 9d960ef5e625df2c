"""Finds the one tag that was named, and carries a request through on it, whatever faults and hops come between."""

from __future__ import annotations

import dataclasses
import math
import threading
from collections import Counter
from collections.abc import Callable, Generator, Iterator

from reader.access.requests import Request, Target
from reader.errors import RadioError, ReaderError
from reader.live.failures import TooSlow
from reader.live.inventory import run_inventory
from reader.live.rig import Rig
from reader.live.settings import InventorySettings
from reader.live.tasks import Control, Task
from reader.mac.operations import Contact, Failure, Operation, Outcome, has_serial
from reader.records import Access, Batch, Read

SEARCHES = 3  # that find nothing, before a tag is given up
FUTILE_CONTACTS = 40  # in a row, with no word gained
SILENT_KILLS = 2  # that the tag survives, before its password is taken to be another
LISTED_TAGS = 8
LOOK_AROUND_S = 3.0
_REMEDIES = {
    Failure.OVERRUN: "The bank is shorter than that: `tag read` shows all of it.",
    Failure.LOCKED: "Set GEN2READER_ACCESS_PASSWORD. A permalocked field can never be changed.",
    Failure.LOW_POWER: "Writing needs 3 to 5 dB more than reading: move the tag closer, or raise --tx-gain.",
    Failure.TAG_ERROR: "The chip may not support this.",
    Failure.WRONG_PASSWORD: "Set GEN2READER_ACCESS_PASSWORD, or GEN2READER_KILL_PASSWORD for a kill, to the tag's.",
    Failure.NOT_VERIFIED: "Move the tag closer, and try again.",
    Failure.NO_REPLY: "The tag was lost, so this may be part done: move it closer, and try again.",
    Failure.SILENT_KILL: "The tag no longer answers, so it is probably dead; but a fade looks the same.",
}


class Session:
    """Keeps the radios open, with the carrier off between requests. `watch` is shown every batch."""

    def __init__(
        self, settings: InventorySettings, rig: Rig, stop: threading.Event, watch: Callable[[Batch], None]
    ) -> None:
        settings = dataclasses.replace(settings, mode="ack", read_tid=True, read_user=False, select=None)
        self._control, self._watch, self._air_s = Control(), watch, 0.0
        self._batches = run_inventory(settings, rig, stop, control=self._control)
        self.ended = False  # by a signal, or by the duration

    def close(self) -> None:
        self.ended = True
        self._batches.close()

    def perform(self, target: Target, request: Request) -> Access:
        """Changes nothing unless exactly one tag matches."""
        found = self.find(target, LISTED_TAGS)
        if len(found) == 1 and not self.ended:
            return self.perform_on(found[0], request)
        if self.ended:
            error = "Stopped before the tag was found. Nothing was changed."
        elif found:
            remedy = "Name one by --tid, or take the others away."
            error = f"Several tags have {target}, so nothing was changed: {_listed(found)}. {remedy}"
        else:
            error = self.absence(target)
        return Access(self._air_s, request.op, target.epc, target.tid, False, error=error)

    def absence(self, target: Target) -> str:
        others = self._search(Target(), Task(once=True), LISTED_TAGS, LOOK_AROUND_S)
        seen = f"It saw {_listed(others)}." if others else "It saw no tag at all: try `gen2reader doctor`."
        return f"No tag has {target}, so nothing was changed. {seen}"

    def find(self, target: Target, enough: int | None = None) -> list[Target]:
        """The tags that match. Those with no serial number can only be counted, and one may answer twice by chance."""
        fewest: list[Target] = []
        for _ in range(SEARCHES):
            found = self._search(target, Task(filters=(target.filter(),), once=True), enough)
            fewest = found if not fewest or 0 < len(found) < len(fewest) else fewest
            if self.ended or (fewest and len(set(fewest)) == len(fewest)):
                break
        return fewest

    def perform_on(self, tag: Target, request: Request) -> Access:
        """`tag` is one that `find` gave. Its TID follows it through a change of EPC."""
        target = Target(tid=tag.tid) if has_serial(tag.tid) else tag
        job, empty_searches = _Job(target, request), 0
        while not job.over and empty_searches < SEARCHES and not self.ended:
            contacts = job.contacts
            for _ in self._follow(Task(filters=(target.filter(),), once=True, procedure=job.procedure)):
                if job.over:
                    break
            empty_searches = empty_searches + 1 if job.contacts == contacts else 0
        job.over = True
        outcome, is_read = job.outcome, request.op == "read"
        words_written = job.words_written if request.op == "write" else None
        data = (outcome.data if is_read else request.data) if not outcome.failure else None
        return Access(
            self._air_s, request.op, tag.epc, tag.tid, not outcome.failure, data, request.new_epc, words_written,
            _explained(outcome, words_written),
        )  # fmt: skip

    def _search(self, target: Target, task: Task, enough: int | None, most_s: float = math.inf) -> list[Target]:
        seen: Counter[Target] = Counter()
        until_s = self._air_s + most_s
        for batch in self._follow(task):
            if batch.follows_drop:
                seen.clear()
            reads = (read for read in batch.records if isinstance(read, Read))
            seen.update(Target(read.epc, read.tid) for read in reads if target.matches(read.epc, read.tid))
            if (enough and len(seen) > enough) or batch.air_s > until_s:
                break
        return [tag for tag, count in seen.items() for _ in range(1 if has_serial(tag.tid) else count)]

    def _follow(self, task: Task) -> Iterator[Batch]:
        """The task's batches, until it is complete or the caller has had enough. The carrier then goes off.

        After dropped records the task begins again, since they may have held a second tag.
        """
        self._control.task = task
        try:
            for batch in self._batches:
                self._air_s = round(batch.air_s, 6)
                self._watch(batch)
                if batch.follows_drop:
                    self._control.task = task = dataclasses.replace(task)
                    yield batch._replace(records=[])
                elif batch.task is task:
                    yield batch
                    if batch.complete:
                        return
            self.ended = True
        except TooSlow as error:
            self.ended = True
            raise RadioError(
                f"This radio's round trip of {error.round_trip_us:.0f} us is too slow for T2 on this link. It can read "
                "EPCs and TIDs with `inventory --mode walk`, but it cannot write, nor get the handle that `tag` needs. "
                "Use a quicker radio, smaller buffers or a lower --blf."
            ) from None
        except ReaderError:
            self.ended = True
            raise
        finally:
            self._control.task = None


class _Job:
    """Runs on the radio's thread each time that a tag gives its handle."""

    def __init__(self, target: Target, request: Request) -> None:
        self._target, self._request = target, request
        self._futile = self._silent_kills = 0
        self.outcome = Outcome(Failure.NO_REPLY)
        self.contacts = self.words_written = 0
        self.over = False

    def procedure(self, contact: Contact) -> Generator[Operation, Outcome, None]:
        # A tag that missed the Select answers too, so each is checked under the very handle that will be used.
        if self.over or not self._target.matches(contact.epc, contact.tid):
            return
        self.contacts += 1
        if self._silent_kills >= SILENT_KILLS:
            self.outcome, self.over = Outcome(Failure.WRONG_PASSWORD), True
            return
        self.outcome = outcome = yield from self._request.script()
        self._silent_kills += outcome.failure is Failure.SILENT_KILL
        self._futile = 0 if outcome.words_written > self.words_written else self._futile + 1
        self.words_written = max(self.words_written, outcome.words_written)
        self.over = outcome.failure not in (Failure.NO_REPLY, Failure.SILENT_KILL) or self._futile >= FUTILE_CONTACTS


def _listed(tags: list[Target]) -> str:
    return "; ".join(map(str, tags[:LISTED_TAGS])) + "; and more" * (len(tags) > LISTED_TAGS)


def _explained(outcome: Outcome, words_written: int | None) -> str | None:
    if not outcome.failure:
        return None
    code = "" if outcome.code is None else f" (the tag's error {outcome.code:02X})"
    written = "" if words_written is None else f", with {words_written} word{'s' * (words_written != 1)} written"
    return f"{outcome.failure}{code}{written}. {_REMEDIES[outcome.failure]}"
