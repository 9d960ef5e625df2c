"""An inventory that goes on until it has shown what a field tool wants to know."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

from reader.live.inventory import run_inventory
from reader.live.rig import Rig
from reader.live.settings import InventorySettings
from reader.mac.hopping import Hopper
from reader.records import Batch

_POLL_S = 0.05


class _Either(threading.Event):
    """Counts as set once another event is, which it never sets itself."""

    def __init__(self, other: threading.Event) -> None:
        super().__init__()
        self._other = other

    def is_set(self) -> bool:
        return super().is_set() or self._other.is_set()

    def wait(self, timeout: float | None = None) -> bool:
        end_s = math.inf if timeout is None else time.monotonic() + timeout
        while not self.is_set() and (left_s := end_s - time.monotonic()) > 0:
            super().wait(min(left_s, _POLL_S))
        return self.is_set()


def has_searched(batch: Batch) -> bool:
    """Whether every tag in reach would have been read by now."""
    return batch.complete or (batch.searched_s is not None and batch.searched_s > -math.inf)


def inventory_until(
    enough: Callable[[Batch], bool], settings: InventorySettings, rig: Rig, stop: threading.Event, hopper: Hopper
) -> Iterator[Batch]:
    """The settings' duration is only the least. `enough` is asked after each batch from then on has been taken."""
    done = _Either(stop)
    for batch in run_inventory(replace(settings, duration_s=None), rig, done, hopper):
        yield batch
        if batch.air_s >= (settings.duration_s or 0) and enough(batch):
            done.set()


def alone(rig: Rig, emitter: int) -> Rig:
    """Emitters share the tags' flags, so only one that works alone is sure to read all that it lights."""
    return replace(rig, open_emitters=rig.open_emitters[emitter : emitter + 1])
