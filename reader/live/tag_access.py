"""What an inventory does with a tag after its EPC: reads the banks that were asked for, and runs a task's procedure."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Sequence

from reader._ext.loop.access import Access
from reader._ext.receiver.events import ReadEvent
from reader.gen2.bits import hex_to_bits
from reader.gen2.link import Link
from reader.gen2.replies import parse_reply
from reader.live.settings import InventorySettings
from reader.mac.access import USUAL_WORDS, HeldTag, Steps, outcome_of
from reader.mac.operations import Contact, Failure, Procedure, ReadWords
from reader.phy.frames import AirEvent

LEAST_COVER_S = 4e-3  # of carrier queued while a procedure runs, since an underflow could break a write
PROCEDURE_S = 0.08  # of a channel's time is set aside for one, and half as much for the User bank


class TagAccess:
    def __init__(self, settings: InventorySettings, access: Access) -> None:
        self._access, self._read_tid, self._read_user = access, settings.read_tid, settings.read_user
        self._procedure: Procedure | None = None
        self._held: ReadEvent | None = None
        self.failures: Counter[str] = Counter()

    def configure(self, link: Link, procedure: Procedure | None) -> float:
        """Returns the air time to set aside for each tag."""
        self._steps, self._procedure = Steps(link), procedure
        first = [self._steps.read("tid", 0, USUAL_WORDS["tid"])] * self._read_tid
        self._access.configure(self._steps.request_handle, first, self._read_user or procedure is not None)
        reserve_s = PROCEDURE_S * bool(procedure) + PROCEDURE_S / 2 * self._read_user
        return reserve_s + sum(2 * step.most_s for step in first)

    def take(self, events: Sequence[AirEvent], good_epcs: int) -> None:
        """Joins the first lists' replies to their reads. `good_epcs` counts up to the last read in `events`."""
        contacts, reads = self._access.drain(), [event for event in events if isinstance(event, ReadEvent)]
        self._held = reads[-1] if reads and self._access.holding else None
        for number, read in enumerate(reads if self._read_tid else (), good_epcs - len(reads) + 1):
            read.tid = outcome_of(contacts.get(number, ())).data or None

    def serve(self, emitter: int, cover_s: float) -> bool:
        """Does the rest for the tag that is being held. False if it should answer again."""
        if not (read := self._held):
            return False
        access, cover_s = self._access, max(cover_s, LEAST_COVER_S * bool(self._procedure))
        tag = HeldTag(self._steps, lambda steps: access.run(steps, cover_s), lambda: access.holding)
        if self._read_tid and not read.tid:
            read.tid = self._bank(tag, "tid")
        if self._read_user:
            read.user = self._bank(tag, "user")
        if self._procedure and not tag.lost:
            fields = parse_reply("ACK", hex_to_bits(read.words + "0000"))
            operations = self._procedure(Contact(read.t, str(fields["epc"]), str(fields["pc"]), emitter, read.tid))
            with contextlib.suppress(StopIteration):
                operation = next(operations)
                while True:
                    operation = operations.send(tag.perform(operation))
        return not tag.lost

    def whole(self, events: Sequence[AirEvent]) -> list[AirEvent]:
        """Drops the reads that lack a bank. A tag is known by its TID too, so an EPC alone would look like one more."""
        kept = []
        for event in events:
            if isinstance(event, ReadEvent) and self._read_tid and not event.tid:
                self.failures["no_tid"] += 1
            elif isinstance(event, ReadEvent) and self._read_user and event.user is None:
                self.failures["no_user"] += 1
            else:
                kept.append(event)
        return kept

    @staticmethod
    def _bank(tag: HeldTag, bank: str) -> str | None:
        """Empty for a tag that has no such bank, or will not show it."""
        outcome = tag.perform(ReadWords(bank))
        return None if outcome.failure is Failure.NO_REPLY else outcome.data
