"""Whose turn it is, among emitters that must never be on together."""

from __future__ import annotations

from collections.abc import Collection

SCHEDULES = ("round-robin", "adaptive")
MAX_EMITTERS = 16
# An emitter's share of turns under the adaptive schedule, by what its last turn brought.
IDLE_WEIGHT, READING_WEIGHT, FINDING_WEIGHT = 1, 2, 4


def usual_turn_s(emitters: int) -> float:
    """Short enough that a tag is lit again within the 2 s for which its flag is sure to last."""
    return min(0.2, 1.6 / emitters)


class Turns:
    """Smooth weighted round-robin: each emitter earns its weight every turn, and the richest goes and pays."""

    def __init__(self, emitters: int, schedule: str) -> None:
        self._adaptive = schedule == "adaptive"
        self._weights = [FINDING_WEIGHT] * emitters
        self._credits = [0] * emitters

    def next(self, ready: Collection[int]) -> int:
        for emitter in ready:
            self._credits[emitter] += self._weights[emitter]
        chosen = max(sorted(ready), key=self._credits.__getitem__)
        self._credits[chosen] -= sum(self._weights[emitter] for emitter in ready)
        return chosen

    def report(self, emitter: int, reads: int, new_tags: int) -> None:
        if self._adaptive:
            self._weights[emitter] = FINDING_WEIGHT if new_tags else READING_WEIGHT if reads else IDLE_WEIGHT
