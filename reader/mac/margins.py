"""How much signal to keep queued beyond the round trip, and how often each amount would run dry."""

from __future__ import annotations

from itertools import accumulate

from reader.mac.links import MARGIN_S

EXTRAS_S = tuple(1e-6 * us for us in (0, 15, 30, 50, 75, 105, 140, 180, 230, 300, 390, 500, 650, 850))
HEADROOM_S = 8e-6  # the next stall may be a little longer than the last
# Underflows are forgotten, so that a narrower margin is tried again once the stalls have ended.
HALF_LIFE_S = 2.0
CALM_PRIOR_S = 0.06  # an untried margin counts as having lasted this long
# A restart takes some 8 ms. It also garbles a command and may cost a tag its power, so it counts for more.
RESTART_S, REMEMBERED_UNDERFLOWS = 15e-3, 16
FUTILE_RUNS, FUTILE_STEP_S = 2, 10e-6
LEAST_COVER_S, MOST_COVER_S = 1.5e-3, 30e-3
COVER_HALF_LIFE_S = 1.0


class Margins:
    """`margin_s` covers the host's jitter at a moment of decision, and `cover_s` the planner's turn between runs."""

    def __init__(self, jitter_s: float) -> None:
        self.choices_s = [MARGIN_S + jitter_s + extra_s for extra_s in EXTRAS_S]
        self.margin_s = self.choices_s[0]
        self.least_s = 0.0
        self.underflows = 0
        self._underflow_s = 0.0  # what one costs
        self.cover_s = 2 * LEAST_COVER_S
        # For each choice: the time spent at it or under it, and the underflows then that it would not have averted.
        self._watched_s = [0.0] * len(EXTRAS_S)
        self._underflows = [0.0] * len(EXTRAS_S)

    def shares_left(self) -> list[float]:
        """For each choice, the share of the time that its underflows would leave. A narrower margin never has more."""
        rates = [count / (s + CALM_PRIOR_S) for count, s in zip(self._underflows, self._watched_s, strict=True)]
        losses = [rate * self._underflow_s for rate in accumulate(reversed(rates), max)]
        return [1 - loss if loss < 0.5 else 0.25 / loss for loss in reversed(losses)]

    def starved(self, shortfall_s: float, failed_runs: int, lost_s: float = RESTART_S) -> None:
        """The queue ran dry inside a run: by this much as far as the host can tell, which may be nothing."""
        if failed_runs >= FUTILE_RUNS:  # at this margin nothing is read at all, however good its link
            self.least_s = max(self.least_s, self.margin_s) + FUTILE_STEP_S
        self.underflows += 1
        self._underflow_s += (lost_s - self._underflow_s) / min(self.underflows, REMEMBERED_UNDERFLOWS)
        needed_s = self.margin_s + max(shortfall_s, 0.0) + HEADROOM_S
        for k, choice_s in enumerate(self.choices_s):
            self._underflows[k] += self.margin_s <= choice_s < needed_s

    def planner_took(self, turn_s: float) -> None:
        self.cover_s = min(max(self.cover_s, 1.5 * turn_s), MOST_COVER_S)

    def passed(self, air_s: float) -> None:
        kept = 0.5 ** (air_s / HALF_LIFE_S)
        self.least_s *= kept
        self._underflows = [count * kept for count in self._underflows]
        self._watched_s = [
            watched_s * kept + air_s * (choice_s >= self.margin_s)
            for watched_s, choice_s in zip(self._watched_s, self.choices_s, strict=True)
        ]
        self.cover_s = LEAST_COVER_S + (self.cover_s - LEAST_COVER_S) * 0.5 ** (air_s / COVER_HALF_LIFE_S)
