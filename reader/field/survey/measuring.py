"""Runs a survey's inventories: one at the usual power, and with a sweep, one more for each step down."""

from __future__ import annotations

import threading
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from random import Random

from reader.errors import RadioError
from reader.field.survey.positions import Position
from reader.field.survey.results import Visit
from reader.field.until import alone, has_searched, inventory_until
from reader.live.inventory import run_inventory
from reader.live.rig import Rig
from reader.live.settings import InventorySettings
from reader.records import Batch, Read
from reader.tags.keys import KeyIndex

SWEEP_STEP_DB = 3
_USUAL_S = 10.0
_CYCLE_SPARE_S = 0.5
_PATIENCE_S = 120.0


def usual_duration_s(settings: InventorySettings) -> float:
    """Long enough to have been on every channel."""
    hopper = settings.hopper(Random(0))
    cycle_s = hopper.channel_count * hopper.longest_s if hopper.channel_count > 1 else 0
    return max(_USUAL_S, round(cycle_s + _CYCLE_SPARE_S))


class _Wait:
    """Says when a run has lasted long enough: every expected tag has been read, or a whole search has been made."""

    def __init__(self, expected: Collection[str]) -> None:
        self._index, self._unread, self._expecting = KeyIndex(expected), set(expected), bool(expected)
        self._seen: set[tuple[str, str | None]] = set()
        self._last_new_s = 0.0

    def take(self, batch: Batch) -> None:
        for read in batch.records:
            if isinstance(read, Read) and (read.epc, read.tid) not in self._seen:
                self._seen.add((read.epc, read.tid))
                self._unread.difference_update(self._index.find(read.epc, read.tid, read.pc))
                self._last_new_s = batch.air_s

    def is_over(self, batch: Batch) -> bool:
        # Under interference a search may never end. Its last pass finds no new tag, and lasts as long as the first.
        hopeless = batch.air_s > _PATIENCE_S + 4 * self._last_new_s
        return has_searched(batch) or (self._expecting and not self._unread) or hopeless


class Surveyor:
    """`watch` is shown every batch, with how far the carrier is dimmed. `expected` holds a list's keys."""

    def __init__(
        self,
        settings: InventorySettings,
        rig: Rig,
        stop: threading.Event,
        watch: Callable[[Batch, float], None],
        expected: Collection[str] = (),
    ) -> None:
        self._settings, self._rig, self._stop, self._watch, self._expected = settings, rig, stop, watch, expected
        self._hopper = settings.hopper(Random(rig.seed))  # shared, so that dwell limits hold from one run to the next
        self.visits: list[Visit] = []

    def visit(self, position: Position | None, sweep_db: float) -> None:
        visit, wait = Visit(position, searched=False), _Wait(self._expected)
        for batch in self._first_run(wait):
            self._watch(batch, 0)
            wait.take(batch)
            visit.searched |= has_searched(batch)
            for record in batch.records:
                visit.take(record)
        self.visits.append(visit)
        try:
            self._sweep(visit, sweep_db)
        except RadioError as error:
            self._watch(Batch([], 0, (f"The sweep ends at {visit.swept_db:g} dB. {error}",)), 0)

    def _first_run(self, wait: _Wait) -> Iterator[Batch]:
        settings = self._settings
        if not (settings.once or settings.duration_s):
            settings = replace(settings, duration_s=usual_duration_s(settings))
        elif not (settings.duration_s and self._expected):
            return run_inventory(settings, self._rig, self._stop, self._hopper)
        return inventory_until(wait.is_over, settings, self._rig, self._stop, self._hopper)

    def _sweep(self, visit: Visit, sweep_db: float) -> None:
        emitters = sorted({emitter for _, emitter in visit.dimmest_db})
        for dimmed_db in range(SWEEP_STEP_DB, int(sweep_db) + 1, SWEEP_STEP_DB):
            emitters = [each for each in emitters if not self._stop.is_set() and self._dim(visit, each, dimmed_db)]
            if self._stop.is_set() or not visit.levels:
                return
            visit.swept_db = dimmed_db

    def _dim(self, visit: Visit, emitter: int, dimmed_db: float) -> bool:
        """Whether it still reads a tag."""
        amplitude = self._settings.amplitude * 10 ** (-dimmed_db / 20)
        settings = replace(self._settings, amplitude=amplitude, once=True, duration_s=None, record=None)
        settings = replace(settings, known_tags=tuple((epc, tid or None) for epc, tid in visit.levels))
        reads = []
        for batch in run_inventory(settings, alone(self._rig, emitter), self._stop, self._hopper):
            self._watch(batch, dimmed_db)
            reads += [record for record in batch.records if isinstance(record, Read)]
        for read in reads:
            visit.take(replace(read, emitter=emitter), dimmed_db)
        return bool(reads)
