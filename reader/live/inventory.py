"""An inventory from start to end: opens the radios, reopens them if they fail, and turns events into records."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Generator, Iterator
from datetime import UTC, datetime

from reader.errors import RadioError
from reader.gen2.linecode import ENCODINGS
from reader.live.batching import EventBatch, EventBatcher
from reader.live.failures import Unfit
from reader.live.figures import figures
from reader.live.realtime import Granted, urgent
from reader.live.relay import Relay, report_drops
from reader.live.rig import Rig
from reader.live.scheduler import Scheduler
from reader.live.settings import InventorySettings
from reader.live.transceiver import Transceiver
from reader.mac.hopping import Hopper
from reader.phy.detectors import require_link
from reader.phy.frames import Origin, Translator
from reader.radio.reopening import Reopener
from reader.records import Batch, Record, Summary


def run_inventory(
    settings: InventorySettings, rig: Rig, stop: threading.Event, hopper: Hopper | None = None
) -> Iterator[Batch]:
    """Batches until the inventory is done or `stop` is set. However it ends, the carrier is turned off.

    Inventories that follow each other closely should share a `hopper`, so that dwell limits hold across them.
    """
    require_link(settings.detector, ENCODINGS[settings.encoding], settings.antennas)
    transceiver = Transceiver(settings, rig, hopper)
    with contextlib.ExitStack() as exits:
        if transceiver.sample_ring:
            exits.callback(transceiver.sample_ring.close)
        exits.callback(transceiver.close)
        inventory = _Inventory(settings, transceiver, stop)
        if transceiver.simulated:
            # In this thread, so that a slow consumer slows the room, and nothing is dropped.
            yield from inventory.batches(exits.enter_context(contextlib.closing(inventory.event_batches(stop))))
        else:
            relay = Relay(inventory.event_batches, stop, EventBatch.weight)
            event_batches = exits.enter_context(contextlib.closing(iter(relay)))
            yield from report_drops(inventory.batches(event_batches), lambda: relay.dropped)


class _Inventory:
    def __init__(self, settings: InventorySettings, transceiver: Transceiver, stop: threading.Event) -> None:
        self._settings, self._transceiver = settings, transceiver
        self._batcher = EventBatcher(transceiver, settings.read_tid)
        self._scheduler = Scheduler(settings, transceiver, self._batcher, stop)
        self._reopener = Reopener()
        self._translator = Translator()
        self._granted = Granted(False, False)
        self._started_s = time.time()

    def event_batches(self, stop: threading.Event) -> Generator[EventBatch, None, None]:
        """The radio's side."""
        with contextlib.ExitStack() as exits:
            exits.callback(self._transceiver.close)
            if not self._transceiver.simulated:
                self._granted = exits.enter_context(urgent())
            yield from self._work_and_reopen(stop)

    def batches(self, event_batches: Iterator[EventBatch]) -> Iterator[Batch]:
        """The consumer's side."""
        for batch in event_batches:
            yield Batch(self._records(batch), batch.air_s, batch.notes)
        yield Batch([self._summary()], self._transceiver.now_s, self._closing_notes())

    def _work_and_reopen(self, stop: threading.Event) -> Iterator[EventBatch]:
        transceiver, batcher = self._transceiver, self._batcher
        while True:
            failure = None
            try:
                if self._reopener.reopenings:
                    transceiver.reopen()
                yield from (batcher.take() for _ in self._scheduler.work() if batcher.due())
            except RadioError as error:
                failure = error
            transceiver.close()
            yield batcher.take()
            if failure is None:
                return
            no_emitter_opened = not any(emitter.port for emitter in transceiver.emitters)
            if no_emitter_opened or (isinstance(failure, Unfit) and not self._scheduler.rounds.rounds):
                raise failure
            transceiver.notes.append(self._reopener.admit(failure))
            yield batcher.take()
            if not self._reopener.pause(stop):
                return

    def _records(self, batch: EventBatch) -> list[Record]:
        transceiver, records = self._transceiver, []
        # The simulator's air time outruns the wall clock.
        start = datetime.fromtimestamp(self._started_s if transceiver.simulated else batch.unix_s - batch.air_s, UTC)
        for segment in batch.segments:
            if segment.events:
                origin = Origin(start, segment.frequency_hz, self._settings.station, segment.emitter)
                records += self._translator.records(segment.events, origin)
            if transceiver.sample_ring:
                transceiver.sample_ring.save(
                    segment.until_sample, segment.frequency_hz, segment.emitter, transceiver.received
                )
        return records

    def _summary(self) -> Summary:
        transceiver = self._transceiver
        summary = self._translator.summary(transceiver.receiver.events, transceiver.now_s, transceiver.rx.lost_samples)
        if self._settings.read_tid and (
            missing := transceiver.receiver.good_epcs - sum(each.reads for each in transceiver.emitters)
        ):
            summary.failures["no_tid"] = missing
        summary.fields |= figures(transceiver, self._scheduler)
        summary.fields |= {"reopenings": self._reopener.reopenings, "realtime_priority": self._granted.priority}
        if transceiver.sample_ring:
            summary.fields["unrecorded_samples"] = transceiver.sample_ring.dropped_samples
        return summary

    def _closing_notes(self) -> tuple[str, ...]:
        receiver, handshake, sample_ring = (
            self._transceiver.receiver,
            self._scheduler.handshake,
            self._transceiver.sample_ring,
        )
        notes = []
        if receiver.preambles >= 20 and not receiver.good_epcs:
            cause = "They are probably too weak: move one closer, or try --encoding m4."
            if 2 * handshake.deadlines_missed > handshake.acks:
                cause = "The ACKs missed T2: use smaller buffers, or a lower --blf."
            notes.append(f"Tags answered in {receiver.preambles} slots, but no EPC was read. {cause}")
        if sample_ring and sample_ring.dropped_samples:
            notes.append(f"The recording lacks {sample_ring.dropped_samples} samples, because its disk was too slow.")
        return tuple(notes)
