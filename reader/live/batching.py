"""What the radio's thread hands on: raw events and their origin. Making records of them is left to another thread."""

from __future__ import annotations

import math
import time
from typing import TYPE_CHECKING, NamedTuple

from reader.phy.frames import AirEvent
from reader.records import Batch

if TYPE_CHECKING:
    from reader.live.emitter import Emitter
    from reader.live.tasks import Task
    from reader.live.transceiver import Transceiver

BATCH_S = 0.06  # runs last 0.08 s or a little more, so this makes about ten batches a second


class Segment(NamedTuple):
    """Samples that share one emitter and one channel."""

    events: list[AirEvent]
    emitter: int
    frequency_hz: float
    until_sample: int


class EventBatch(NamedTuple):
    """`progress` holds the members of a `Batch` that the scheduler decides."""

    segments: list[Segment]
    unix_s: float  # the wall clock at the batch's air time, read afresh since a Pi's clock jumps when it is set
    progress: Batch

    def repeats(self, before: EventBatch) -> bool:
        """It only says that more time has passed, with nothing to do."""
        now, then = self.progress, before.progress
        places = {(segment.emitter, segment.frequency_hz) for segment in (*before.segments[-1:], *self.segments)}
        resting = now.task is then.task and now.complete == then.complete and (now.complete or now.task is None)
        return resting and len(places) == 1 and not (now.notes or self.weight())

    def weight(self) -> int:
        return sum(len(segment.events) for segment in self.segments)


class EventBatcher:
    """The scheduler keeps `searched_s` and `complete` up to date."""

    def __init__(self, transceiver: Transceiver) -> None:
        self._transceiver = transceiver
        self._segments: list[Segment] = []
        self._finished: list[EventBatch] = []
        self._emitter = 0
        self._taken_s = 0.0
        self._task: Task | None = None
        self.searched_s, self.complete = -math.inf, False
        self.begun = False

    def add(self, events: list[AirEvent]) -> None:
        transceiver = self._transceiver
        self._segments.append(Segment(events, self._emitter, transceiver.frequency_hz, transceiver.rx.samples))

    def collect(self) -> None:
        """Takes the events so far from the receiver."""
        self.add(self._transceiver.receiver.events.drain())

    def cut(self, emitter: Emitter) -> None:
        """From here on, this emitter is the one that is lit, and the channel may be another."""
        self.collect()
        self._emitter = emitter.index

    def begin(self, task: Task | None) -> None:
        """No batch mixes the events of two tasks."""
        self._finish_batch()
        self._task, self.complete, self.begun = task, False, True
        self._finish_batch()  # which tells at once that the old task is over

    def take(self, even_early: bool = False) -> list[EventBatch]:
        """The batches that are due."""
        if even_early or self._transceiver.now_s - self._taken_s >= BATCH_S:
            self._finish_batch()
        finished, self._finished = self._finished, []
        return finished

    def _finish_batch(self) -> None:
        transceiver, task = self._transceiver, self._task
        self.collect()
        segments, self._segments, self._taken_s = self._segments, [], transceiver.now_s
        notes = tuple(transceiver.notes)
        del transceiver.notes[: len(notes)]
        used = {emitter.index for emitter in emitters_for(task, transceiver) if emitter.trouble is None}
        idle = frozenset(range(len(transceiver.emitters))) - used
        progress = Batch([], transceiver.now_s, notes, self.searched_s, idle, self.complete, task)
        self._finished.append(EventBatch(segments, time.time(), progress))


def emitters_for(task: Task | None, transceiver: Transceiver) -> list[Emitter]:
    """Those that the task may use, working or not."""
    return [each for each in transceiver.emitters if task and (not task.emitters or each.index in task.emitters)]
