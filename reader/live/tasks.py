"""Steering a running inventory from another thread, while its radios stay open."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from reader.mac.commands import Filter
from reader.mac.operations import Procedure


@dataclass(frozen=True, kw_only=True, eq=False)
class Task:
    """What to read. It can only narrow the operator's settings. Each new task starts by resetting the tags' flags."""

    filters: tuple[Filter, ...] = ()  # if there are any, only the tags that they leave selected take part
    emitters: tuple[int, ...] = ()  # none means all
    session: int | None = None
    attenuation_db: Mapping[int, float] = field(default_factory=dict)  # by emitter, under the operator's power
    frequency_hz: float | None = None  # one of the region's channels; ignored where the region must hop
    procedure: Procedure | None = None  # run on each tag that is read; a walk cannot, and ignores it


class Control:
    """Set `task` from any thread. With None the carrier is off, and empty batches still flow."""

    def __init__(self, task: Task | None = None) -> None:
        self.task = task
        self.can_access = True  # cleared by the inventory while it walks
