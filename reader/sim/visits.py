"""When the simulated tags leave the room and come back."""

from __future__ import annotations

import heapq
import math

import numpy as np

from reader.sim.settings import RoomSettings

_VISITING = 2  # one tag in so many comes and goes; the others stay


class Visits:
    """With `visit_s`, every second tag is here for about that long, and then away for as long, over and over."""

    def __init__(self, settings: RoomSettings, rng: np.random.Generator) -> None:
        self._tags = settings.tags
        self._coming: list[tuple[float, int, bool, float]] = []  # a heap of time, tag, present, and the stay to repeat
        self._spells: dict[int, tuple[float, float]] = {}  # a visitor's stay, and how far into its cycle it starts
        self._moves: list[tuple[float, int, bool]] = []
        for tag in range(1, settings.tags, _VISITING) if settings.visit_s else ():
            stay_s = settings.visit_s * rng.uniform(0.5, 1.5)
            start_s = rng.uniform(0, 2 * stay_s)
            self._spells[tag] = stay_s, start_s
            here = start_s < stay_s
            heapq.heappush(self._coming, (stay_s * (not here) - start_s, tag, here, stay_s))

    def move(self, tag: int, at_s: float, present: bool) -> None:
        if not 0 <= tag < self._tags or tag in self._spells:
            raise ValueError("there is no such tag, or it comes and goes by itself")
        heapq.heappush(self._coming, (at_s, tag, present, 0))
        self._moves.append((at_s, tag, present))

    def present(self, at_s: float) -> list[int]:
        here = {tag: (at_s + start_s) % (2 * stay_s) < stay_s for tag, (stay_s, start_s) in self._spells.items()}
        here |= {tag: present for time_s, tag, present in sorted(self._moves) if time_s <= at_s}
        return [tag for tag in range(self._tags) if here.get(tag, True)]

    def take_due(self, now_s: float) -> tuple[list[tuple[int, bool]], float]:
        """The moves up to now, as tag and presence, and the time of the next."""
        due = []
        while self._coming and self._coming[0][0] <= now_s:
            at_s, tag, present, stay_s = heapq.heappop(self._coming)
            due.append((tag, present))
            if stay_s:
                heapq.heappush(self._coming, (at_s + stay_s, tag, not present, stay_s))
        return due, self._coming[0][0] if self._coming else math.inf
