"""Doctor's short inventories."""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from reader.field.until import alone, has_searched, inventory_until
from reader.live.rig import Rig
from reader.live.settings import InventorySettings
from reader.mac.hopping import Hopper
from reader.records import Batch, Read

_PATIENCE_S = 60.0  # for a first read: a walk through a slow radio takes many round trips
_WALK_S = 8.0  # for the rest, since a walk finds most tags late
_MOST_READS = 20_000


@dataclass
class Trial:
    """It lasts for the settings' duration after measuring the emitters, and then until a tag is read or none can be."""

    settings: InventorySettings
    rig: Rig
    stop: threading.Event
    hopper: Hopper  # shared, so that dwell limits hold from one trial to the next
    reads: list[Read] = field(default_factory=list, init=False)
    _began_s: float = field(default=math.inf, init=False)

    def batches(self) -> Iterator[Batch]:
        for batch in inventory_until(self._enough, self.settings, self.rig, self.stop, self.hopper):
            if batch.health:
                self._began_s = min(self._began_s, batch.air_s)
            if len(self.reads) < _MOST_READS:
                self.reads.extend(record for record in batch.records if isinstance(record, Read))
            yield batch

    def alone(self, emitter: int) -> Trial:
        return replace(
            self, settings=replace(self.settings, duration_s=None, record=None), rig=alone(self.rig, emitter)
        )

    def walking(self) -> Trial:
        return replace(self, settings=replace(self.settings, mode="walk", detector="auto", read_user=False))

    def _enough(self, batch: Batch) -> bool:
        over_s = batch.air_s - self._began_s - (self.settings.duration_s or 0)
        if over_s < 0 or has_searched(batch):
            return over_s >= 0
        if not self.reads:
            return over_s > _PATIENCE_S
        return over_s > _WALK_S or self.reads[0].mode != "walk" or not self.settings.duration_s
