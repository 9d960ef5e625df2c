"""What the radio's thread hands on: raw events and their origin. Making records of them is left to another thread."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING, NamedTuple

from reader._ext.receiver.events import ReadEvent
from reader.phy.frames import AirEvent

if TYPE_CHECKING:
    from reader.live.emitter import Emitter
    from reader.live.transceiver import Transceiver

BATCH_S = 0.06  # runs last 0.08 s or a little more, so this makes about ten batches a second


class Segment(NamedTuple):
    """Samples that share one emitter and one channel."""

    events: list[AirEvent]
    emitter: int
    frequency_hz: float
    until_sample: int


class EventBatch(NamedTuple):
    segments: list[Segment]
    air_s: float
    unix_s: float  # the wall clock at `air_s`, read afresh since a Pi's clock jumps when the network sets it
    notes: tuple[str, ...]

    def weight(self) -> int:
        return sum(len(segment.events) for segment in self.segments)


class EventBatcher:
    def __init__(self, transceiver: Transceiver, tids_wanted: bool) -> None:
        self._transceiver, self._tids_wanted = transceiver, tids_wanted
        self._segments: list[Segment] = []
        self._emitter = 0
        self._taken_s = 0.0

    def collect(self) -> list[AirEvent]:
        """Takes the events so far from the receiver, and also returns them."""
        transceiver = self._transceiver
        events = transceiver.receiver.events.drain()
        if self._tids_wanted:  # a tag is known by both, so an EPC alone would look like one more
            events = [event for event in events if not isinstance(event, ReadEvent) or event.tid]
        self._segments.append(Segment(events, self._emitter, transceiver.frequency_hz, transceiver.rx.samples))
        return events

    def cut(self, emitter: Emitter) -> None:
        """From here on, this emitter is the one that is lit, and the channel may be another."""
        self.collect()
        self._emitter = emitter.index

    def due(self) -> bool:
        return self._transceiver.now_s - self._taken_s >= BATCH_S

    def take(self) -> EventBatch:
        transceiver = self._transceiver
        self.collect()
        segments, self._segments, self._taken_s = self._segments, [], transceiver.now_s
        notes = tuple(transceiver.notes)
        del transceiver.notes[: len(notes)]
        return EventBatch(segments, transceiver.now_s, time.time(), notes)
