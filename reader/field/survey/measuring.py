"""Runs a survey's inventories: one at the usual power, and with a sweep, one more for each step down."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import replace
from random import Random

from reader.errors import RadioError
from reader.field.survey.positions import Position
from reader.field.survey.results import Visit
from reader.live.inventory import run_inventory
from reader.live.rig import Rig
from reader.live.settings import InventorySettings
from reader.records import Batch, Read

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
        self._run(self._settings, visit, 0)
        self.visits.append(visit)
        for dimmed_db in range(SWEEP_STEP_DB, int(sweep_db) + 1, SWEEP_STEP_DB):
            if self._stop.is_set() or not visit.levels:
                return
            amplitude = self._settings.amplitude * 10 ** (-dimmed_db / 20)
            try:
                settings = replace(self._settings, amplitude=amplitude, once=True, duration_s=None, record=None)
                reads = self._run(settings, visit, dimmed_db)
            except RadioError as error:
                self._watch(Batch([], 0, (f"The sweep ends at {visit.swept_db:g} dB. {error}",)), dimmed_db)
                return
            if not self._stop.is_set():
                visit.swept_db = dimmed_db
            if not reads:
                return

    def _run(self, settings: InventorySettings, visit: Visit, dimmed_db: float) -> int:
        reads = 0
        for batch in run_inventory(settings, self._rig, self._stop, self._hopper):
            self._watch(batch, dimmed_db)
            for record in batch.records:
                visit.take(record, dimmed_db)
                reads += isinstance(record, Read)
        return reads
