"""An inventory from start to end: opens the radios, reopens them if they fail, and turns hauls into records."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Generator, Iterator
from datetime import UTC, datetime

from reader.errors import RadioError
from reader.gen2.linecode import ENCODINGS
from reader.live.conductor import Conductor
from reader.live.failures import Unfit
from reader.live.figures import figures
from reader.live.haul import Haul, Hauls
from reader.live.realtime import Granted, urgent
from reader.live.relay import Relay, report_drops
from reader.live.rig import Rig
from reader.live.settings import InventorySettings
from reader.live.station import Station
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
    station = Station(settings, rig, hopper)
    with contextlib.ExitStack() as exits:
        if station.tape:
            exits.callback(station.tape.close)
        exits.callback(station.close)
        inventory = _Inventory(settings, station, stop)
        if station.simulated:
            # In this thread, so that a slow consumer slows the room, and nothing is dropped.
            yield from inventory.batches(exits.enter_context(contextlib.closing(inventory.hauls(stop))))
        else:
            relay = Relay(inventory.hauls, stop, Haul.weight)
            hauls = exits.enter_context(contextlib.closing(iter(relay)))
            yield from report_drops(inventory.batches(hauls), lambda: relay.dropped)


class _Inventory:
    def __init__(self, settings: InventorySettings, station: Station, stop: threading.Event) -> None:
        self._settings, self._station = settings, station
        self._hauls = Hauls(station, settings.read_tid)
        self._conductor = Conductor(settings, station, self._hauls, stop)
        self._reopener = Reopener()
        self._translator = Translator()
        self._granted = Granted(False, False)
        self._started_s = time.time()

    def hauls(self, stop: threading.Event) -> Generator[Haul, None, None]:
        """The radio's side."""
        with contextlib.ExitStack() as exits:
            exits.callback(self._station.close)
            if not self._station.simulated:
                self._granted = exits.enter_context(urgent())
            yield from self._work_and_reopen(stop)

    def batches(self, hauls: Iterator[Haul]) -> Iterator[Batch]:
        """The consumer's side."""
        for haul in hauls:
            yield Batch(self._records(haul), haul.air_s, haul.notes)
        yield Batch([self._summary()], self._station.now_s, self._closing_notes())

    def _work_and_reopen(self, stop: threading.Event) -> Iterator[Haul]:
        station, hauls = self._station, self._hauls
        while True:
            failure = None
            try:
                if self._reopener.reopenings:
                    station.reopen()
                yield from (hauls.take() for _ in self._conductor.work() if hauls.due())
            except RadioError as error:
                failure = error
            station.close()
            yield hauls.take()
            if failure is None:
                return
            no_emitter_opened = not any(emitter.port for emitter in station.emitters)
            if no_emitter_opened or (isinstance(failure, Unfit) and not self._conductor.rounds.rounds):
                raise failure
            station.notes.append(self._reopener.admit(failure))
            yield hauls.take()
            if not self._reopener.pause(stop):
                return

    def _records(self, haul: Haul) -> list[Record]:
        station, records = self._station, []
        # The simulator's air time outruns the wall clock.
        start = datetime.fromtimestamp(self._started_s if station.simulated else haul.unix_s - haul.air_s, UTC)
        for stretch in haul.stretches:
            if stretch.events:
                origin = Origin(start, stretch.frequency_hz, self._settings.station, stretch.emitter)
                records += self._translator.records(stretch.events, origin)
            if station.tape:
                station.tape.save(stretch.until_sample, stretch.frequency_hz, stretch.emitter, station.received)
        return records

    def _summary(self) -> Summary:
        station = self._station
        summary = self._translator.summary(station.ear.events, station.now_s, station.intake.lost_samples)
        if self._settings.read_tid and (
            missing := station.ear.good_epcs - sum(each.reads for each in station.emitters)
        ):
            summary.failures["no_tid"] = missing
        summary.fields |= figures(station, self._conductor)
        summary.fields |= {"reopenings": self._reopener.reopenings, "realtime_priority": self._granted.priority}
        if station.tape:
            summary.fields["unrecorded_samples"] = station.tape.dropped_samples
        return summary

    def _closing_notes(self) -> tuple[str, ...]:
        ear, dialogue, tape = self._station.ear, self._conductor.dialogue, self._station.tape
        notes = []
        if ear.preambles >= 20 and not ear.good_epcs:
            cause = "They are probably too weak: move one closer, or try --encoding m4."
            if 2 * dialogue.deadlines_missed > dialogue.acks:
                cause = "The ACKs missed T2: use smaller buffers, or a lower --blf."
            notes.append(f"Tags answered in {ear.preambles} slots, but no EPC was read. {cause}")
        if tape and tape.dropped_samples:
            notes.append(f"The recording lacks {tape.dropped_samples} samples, because its disk was too slow.")
        return tuple(notes)
