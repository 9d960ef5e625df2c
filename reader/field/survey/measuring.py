"""Runs a survey's inventories: one at the usual power, and with a sweep, one more for each step down."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from random import Random

from reader.errors import RadioError
from reader.field.survey.positions import Position
from reader.field.survey.results import Visit
from reader.live.inventory import run_inventory
from reader.live.rig import Rig
from reader.live.settings import InventorySettings
from reader.records import Batch, Read, Record

SWEEP_STEP_DB = 3
_USUAL_S = 10.0
_CYCLE_SPARE_S = 0.5


def usual_duration_s(settings: InventorySettings) -> float:
    """Long enough to have been on every channel."""
    hopper = settings.hopper(Random(0))
    cycle_s = hopper.channel_count * hopper.longest_s if hopper.channel_count > 1 else 0
    return max(_USUAL_S, round(cycle_s + _CYCLE_SPARE_S))


class Surveyor:
    """`watch` is shown every batch, with how far the carrier is dimmed."""

    def __init__(
        self, settings: InventorySettings, rig: Rig, stop: threading.Event, watch: Callable[[Batch, float], None]
    ) -> None:
        self._settings, self._rig, self._stop, self._watch = settings, rig, stop, watch
        self._hopper = settings.hopper(Random(rig.seed))  # shared, so that dwell limits hold from one run to the next
        self.visits: list[Visit] = []

    def visit(self, position: Position | None, sweep_db: float) -> None:
        visit = Visit(position)
        for record in self._records(self._settings, self._rig, 0):
            visit.take(record)
        self.visits.append(visit)
        try:
            self._sweep(visit, sweep_db)
        except RadioError as error:
            self._watch(Batch([], 0, (f"The sweep ends at {visit.swept_db:g} dB. {error}",)), 0)

    def _sweep(self, visit: Visit, sweep_db: float) -> None:
        emitters = sorted({emitter for _, emitter in visit.dimmest_db})
        for dimmed_db in range(SWEEP_STEP_DB, int(sweep_db) + 1, SWEEP_STEP_DB):
            emitters = [each for each in emitters if not self._stop.is_set() and self._dim(visit, each, dimmed_db)]
            if self._stop.is_set() or not visit.levels:
                return
            visit.swept_db = dimmed_db

    def _dim(self, visit: Visit, emitter: int, dimmed_db: float) -> bool:
        """Whether it still reads a tag. It works alone, or another emitter could take a tag from it."""
        amplitude = self._settings.amplitude * 10 ** (-dimmed_db / 20)
        settings = replace(self._settings, amplitude=amplitude, once=True, duration_s=None, record=None)
        rig = replace(self._rig, open_emitters=self._rig.open_emitters[emitter : emitter + 1])
        reads = [record for record in self._records(settings, rig, dimmed_db) if isinstance(record, Read)]
        for read in reads:
            visit.take(replace(read, emitter=emitter), dimmed_db)
        return bool(reads)

    def _records(self, settings: InventorySettings, rig: Rig, dimmed_db: float) -> Iterator[Record]:
        for batch in run_inventory(settings, rig, self._stop, self._hopper):
            self._watch(batch, dimmed_db)
            yield from batch.records
