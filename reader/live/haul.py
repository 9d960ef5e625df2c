"""What the radio's thread hands on: raw events and their origin. Making records of them is left to another thread."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING, Any, NamedTuple

from reader._ext.events import Kind

if TYPE_CHECKING:
    from reader.live.emitter import Emitter
    from reader.live.station import Station

HAUL_S = 0.06  # runs last 0.08 s or a little more, so this makes about ten hauls a second


class Stretch(NamedTuple):
    """Samples that share one emitter and one channel."""

    events: list[tuple[Any, ...]]
    emitter: int
    frequency_hz: float
    until_sample: int


class Haul(NamedTuple):
    stretches: list[Stretch]
    air_s: float
    unix_s: float  # the wall clock at `air_s`, read afresh since a Pi's clock jumps when the network sets it
    notes: tuple[str, ...]

    def weight(self) -> int:
        return sum(len(stretch.events) for stretch in self.stretches)


class Hauls:
    def __init__(self, station: Station, tids_wanted: bool) -> None:
        self._station, self._tids_wanted = station, tids_wanted
        self._stretches: list[Stretch] = []
        self._emitter = 0
        self._taken_s = 0.0

    def collect(self) -> list[tuple[Any, ...]]:
        """Takes the events so far from the receiver, and also returns them."""
        station = self._station
        events = station.ear.events.drain()
        if self._tids_wanted:  # a tag is known by both, so an EPC alone would look like one more
            events = [event for event in events if event[0] != Kind.READ or event[3]]
        self._stretches.append(Stretch(events, self._emitter, station.frequency_hz, station.intake.samples))
        return events

    def cut(self, emitter: Emitter) -> None:
        """From here on, this emitter is the one that is lit, and the channel may be another."""
        self.collect()
        self._emitter = emitter.index

    def due(self) -> bool:
        return self._station.now_s - self._taken_s >= HAUL_S

    def take(self) -> Haul:
        station = self._station
        self.collect()
        stretches, self._stretches, self._taken_s = self._stretches, [], station.now_s
        notes = tuple(station.notes)
        del station.notes[: len(notes)]
        return Haul(stretches, station.now_s, time.time(), notes)
