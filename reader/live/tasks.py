"""Steering a running inventory from another thread, while its radios stay open."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from reader.mac.commands import Filter
from reader.mac.operations import Procedure

MAX_FILTERS = 8
MAX_ATTENUATION_DB = 40


@dataclass(frozen=True, kw_only=True, eq=False)
class Task:
    """What to read. It can only narrow the operator's settings. Each new task starts by resetting the tags' flags."""

    filters: tuple[Filter, ...] = ()  # if there are any, only the tags that they leave selected take part
    emitters: tuple[int, ...] = ()  # none means all
    session: int | None = None
    attenuation_db: Mapping[int, float] = field(default_factory=dict)  # by emitter, under the operator's power
    frequency_hz: float | None = None  # one of the region's channels; ignored where the region must hop
    once: bool = False  # read every tag, say so in `Batch.complete`, and then turn the carrier off
    procedure: Procedure | None = None  # run on each tag that is read; a walk cannot, and ignores it

    def amplitude_share(self, emitter: int) -> float:
        return float(10 ** (-min(max(self.attenuation_db.get(emitter, 0.0), 0.0), MAX_ATTENUATION_DB) / 20))


class Control:
    """Set `task` from any thread. With None the carrier is off, and empty batches still flow."""

    def __init__(self, task: Task | None = None, *, lasting: bool = True) -> None:
        self._task = task
        self.lasting = lasting  # otherwise the inventory ends with its task
        self.can_access = True  # cleared by the inventory while it walks
        self.on_change: Callable[[], None] = lambda: None  # the inventory's way to cut a run short

    @property
    def task(self) -> Task | None:
        return self._task

    @task.setter
    def task(self, task: Task | None) -> None:
        if task and len(task.filters) > MAX_FILTERS:
            raise ValueError(f"a task takes up to {MAX_FILTERS} filters")
        self._task = task
        self.on_change()
