"""How much signal to keep queued beyond the round trip."""

from __future__ import annotations

from reader.mac.links import MARGIN_S

WIDENING = 1.5
WIDENING_S = 15e-6
HALF_LIFE_S = 30.0  # one stall must not cost speed for ever
LEAST_COVER_S, MOST_COVER_S = 1.5e-3, 20e-3
COVER_HALF_LIFE_S = 1.0


class Margins:
    """`margin_s` covers the host's jitter at a moment of decision, and `cover_s` the planner's turn between runs."""

    def __init__(self, jitter_s: float) -> None:
        self._least_s = self.margin_s = MARGIN_S + jitter_s
        self.cover_s = 2 * LEAST_COVER_S

    def starved(self, most_s: float) -> None:
        """The queue ran dry inside a run. Beyond `most_s`, a margin would itself miss T2."""
        self.margin_s = max(min(self.margin_s * WIDENING + WIDENING_S, most_s), min(self._least_s, self.margin_s))

    def planner_took(self, turn_s: float) -> None:
        self.cover_s = min(max(self.cover_s, 1.5 * turn_s), MOST_COVER_S)

    def passed(self, air_s: float) -> None:
        self.margin_s = self._least_s + (self.margin_s - self._least_s) * 0.5 ** (air_s / HALF_LIFE_S)
        self.cover_s = LEAST_COVER_S + (self.cover_s - LEAST_COVER_S) * 0.5 ** (air_s / COVER_HALF_LIFE_S)
