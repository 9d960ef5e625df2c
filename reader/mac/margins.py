"""How much signal to keep queued beyond the round trip."""

from __future__ import annotations

from reader.mac.links import MARGIN_S

# An underflow costs some 8 ms, and 30 us of margin costs 1% of every second. So the margin grows by as much as
# underflows are frequent, and one stall does not cost speed for ever.
WIDENING_S = (10e-6, 50e-6)
FREQUENT_S = 0.05
HALF_LIFE_S = 20.0
LEAST_COVER_S, MOST_COVER_S = 1.5e-3, 20e-3
COVER_HALF_LIFE_S = 1.0


class Margins:
    """`margin_s` covers the host's jitter at a moment of decision, and `cover_s` the planner's turn between runs."""

    def __init__(self, jitter_s: float) -> None:
        self._least_s = self.margin_s = MARGIN_S + jitter_s
        self.cover_s = 2 * LEAST_COVER_S
        self._calm_s = 0.0

    def starved(self, comfortable_s: float, most_s: float) -> None:
        """The queue ran dry inside a run. Only frequent underflows justify a margin over `comfortable_s`."""
        urgency = FREQUENT_S / max(self._calm_s, FREQUENT_S)
        limit_s = comfortable_s if urgency < 1 and self.margin_s <= comfortable_s else most_s
        wanted_s = self.margin_s + max(WIDENING_S[0], WIDENING_S[1] * urgency)
        self.margin_s, self._calm_s = max(self.margin_s, min(wanted_s, limit_s, most_s)), 0.0

    def planner_took(self, turn_s: float) -> None:
        self.cover_s = min(max(self.cover_s, 1.5 * turn_s), MOST_COVER_S)

    def passed(self, air_s: float) -> None:
        self._calm_s += air_s
        self.margin_s = self._least_s + (self.margin_s - self._least_s) * 0.5 ** (air_s / HALF_LIFE_S)
        self.cover_s = LEAST_COVER_S + (self.cover_s - LEAST_COVER_S) * 0.5 ** (air_s / COVER_HALF_LIFE_S)
