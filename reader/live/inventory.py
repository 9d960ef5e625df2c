"""An inventory from start to end: opens the radios, reopens them if they fail, and turns events into records."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Generator, Iterator
from datetime import UTC, datetime

from reader.errors import RadioError
from reader.gen2.linecode import ENCODINGS
from reader.live.ack_scheduler import AckScheduler
from reader.live.air import air_note
from reader.live.batching import EventBatch, EventBatcher
from reader.live.failures import Unfit
from reader.live.figures import radio_figures
from reader.live.realtime import Granted, urgent
from reader.live.redaction import Redactor
from reader.live.relay import Relay, report_drops
from reader.live.rig import Rig
from reader.live.settings import InventorySettings
from reader.live.tasks import Control, Task
from reader.live.transceiver import Transceiver
from reader.live.walk.auto import AutoScheduler
from reader.live.walk.scheduler import WalkScheduler
from reader.mac.hopping import Hopper
from reader.phy.detectors import require_link
from reader.phy.frames import Origin, Translator
from reader.radio.reopening import Reopener
from reader.records import Batch, Record, Summary, as_dict

HEALTH_S = 1.0
AIR_NOTE_S = 2.0  # of an inventory, before it says that it hears little
SCHEDULERS: dict[str, type[AckScheduler | WalkScheduler | AutoScheduler]] = {
    "ack": AckScheduler,
    "walk": WalkScheduler,
    "auto": AutoScheduler,
}


def run_inventory(
    settings: InventorySettings,
    rig: Rig,
    stop: threading.Event,
    hopper: Hopper | None = None,
    control: Control | None = None,
) -> Generator[Batch, None, None]:
    """Batches until the inventory is done or `stop` is set. However it ends, the carrier is turned off.

    Inventories that follow each other closely should share a `hopper`, so that dwell limits hold across them.
    With a `control`, it reads only what that asks for.
    """
    if settings.mode != "walk":
        require_link(settings.detector, ENCODINGS.get(settings.encoding), settings.antennas)
    transceiver = Transceiver(settings, rig, hopper)
    with contextlib.ExitStack() as exits:
        if transceiver.sample_ring:
            exits.callback(transceiver.sample_ring.close)
        exits.callback(transceiver.close)
        inventory = _Inventory(settings, transceiver, stop, control or Control(Task(once=settings.once), lasting=False))
        if transceiver.simulated:
            # In this thread, so that a slow consumer slows the room, and nothing is dropped.
            yield from inventory.batches(exits.enter_context(contextlib.closing(inventory.event_batches(stop))))
        else:
            relay = Relay(inventory.event_batches, stop, EventBatch.weight, repeats=EventBatch.repeats)
            event_batches = exits.enter_context(contextlib.closing(iter(relay)))
            yield from report_drops(inventory.batches(event_batches), lambda: relay.dropped)


class _Inventory:
    def __init__(
        self, settings: InventorySettings, transceiver: Transceiver, stop: threading.Event, control: Control
    ) -> None:
        self._settings, self._transceiver = settings, transceiver
        self._batcher = EventBatcher(transceiver)
        self._scheduler = SCHEDULERS[settings.mode](settings, transceiver, self._batcher, stop, control)
        self._reopener = Reopener()
        self._translator = Translator()
        self._redactor = Redactor() if control.lasting and settings.frames else None
        self._granted, self._air_told = Granted(False, False), False
        self._health_due_s, self._health_gain_db = 0.0, transceiver.gain.gain_db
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
            yield self._with_health(batch.progress._replace(records=self._records(batch)))
        (last,) = self._batcher.take(even_early=True)
        summary = self._summary()
        yield last.progress._replace(
            records=[summary], notes=(*self._closing_notes(), *self._air_notes(as_dict(summary)))
        )

    def _work_and_reopen(self, stop: threading.Event) -> Iterator[EventBatch]:
        transceiver, batcher = self._transceiver, self._batcher
        while True:
            failure = None
            try:
                if self._reopener.reopenings:
                    transceiver.reopen()
                for _ in self._scheduler.work():
                    yield from batcher.take()
            except RadioError as error:
                failure = error
            transceiver.close()
            yield from batcher.take(even_early=True)
            if failure is None:
                return
            no_emitter_opened = not any(emitter.port for emitter in transceiver.emitters)
            if no_emitter_opened or (isinstance(failure, Unfit) and not self._scheduler.started):
                raise failure
            transceiver.notes.append(self._reopener.admit(failure))
            yield from batcher.take(even_early=True)
            if not self._reopener.pause(stop):
                return

    def _with_health(self, batch: Batch) -> Batch:
        """First when the emitters have been measured, and then every second and after a change of gain.

        It only reads counts, so it is left to this thread, which has no carrier to keep up.
        """
        gain_db = self._transceiver.gain.gain_db
        if not self._batcher.begun or (batch.air_s < self._health_due_s and gain_db == self._health_gain_db):
            return batch
        self._health_due_s, self._health_gain_db = batch.air_s + HEALTH_S, gain_db
        health = as_dict(self._summary())
        notes = self._air_notes(health) if batch.air_s >= AIR_NOTE_S and batch.task else ()
        return batch._replace(health=health, notes=(*batch.notes, *notes))

    def _air_notes(self, summary: dict[str, object]) -> tuple[str, ...]:
        note = None if self._air_told else air_note(summary)
        self._air_told |= bool(note)
        return (note,) if note else ()

    def _records(self, batch: EventBatch) -> list[Record]:
        transceiver, records = self._transceiver, []
        # The simulator's air time outruns the wall clock.
        start = datetime.fromtimestamp(
            self._started_s if transceiver.simulated else batch.unix_s - batch.progress.air_s, UTC
        )
        for segment in batch.segments:
            if segment.events:
                origin = Origin(start, segment.frequency_hz, self._settings.station, segment.emitter)
                records += self._translator.records(segment.events, origin)
            if transceiver.sample_ring:
                transceiver.sample_ring.save(
                    segment.until_sample, segment.frequency_hz, segment.emitter, transceiver.received
                )
        if self._redactor:
            self._redactor.apply(records)
        return records

    def _summary(self) -> Summary:
        transceiver = self._transceiver
        summary = self._translator.summary(transceiver.receiver.events, transceiver.now_s, transceiver.rx.lost_samples)
        summary.failures |= self._scheduler.failures()
        summary.fields |= self._scheduler.figures() | radio_figures(transceiver)
        summary.fields |= {"reopenings": self._reopener.reopenings, "realtime_priority": self._granted.priority}
        if transceiver.sample_ring:
            summary.fields["unrecorded_samples"] = transceiver.sample_ring.dropped_samples
        return summary

    def _closing_notes(self) -> tuple[str, ...]:
        notes, sample_ring = self._scheduler.closing_notes(), self._transceiver.sample_ring
        if sample_ring and sample_ring.dropped_samples:
            notes.append(f"The recording lacks {sample_ring.dropped_samples} samples, because its disk was too slow.")
        return tuple(notes)
