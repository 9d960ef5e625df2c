"""How far ahead of a radio a walk must stay, and how long a burst that radio can keep up."""

from __future__ import annotations

import math

LEAST_SPARE_S, MOST_SPARE_S = 0.035, 0.5
HALF_LIFE_S = 60.0
SETTLE_S, MOST_SETTLE_S = 1550e-6, 0.05  # the standard's 1500 us, and a little for the radio's filters
SHORT_BURSTS_S = (1.0, 120.0)  # a long one is tried again, less and less often


class Pacing:
    def __init__(self) -> None:
        self._spare_s = LEAST_SPARE_S
        self.settle_s = SETTLE_S
        self._capacity_s, self._short_until_s, self._short_for_s = math.inf, 0.0, SHORT_BURSTS_S[0]

    def margin_s(self, blocks_s: float) -> float:
        """To keep queued beyond the round trip. More rides out longer stalls, but keeps the carrier on after a stop."""
        return blocks_s + self._spare_s

    def longest_burst_s(self, now_s: float) -> float:
        return self._capacity_s if now_s < self._short_until_s else math.inf

    def passed(self, air_s: float, longest_wait_s: float) -> None:
        """`longest_wait_s` is the longest that the transmitter went unserved, beyond the receiver's block."""
        relaxed_s = LEAST_SPARE_S + (self._spare_s - LEAST_SPARE_S) * 0.5 ** (air_s / HALF_LIFE_S)
        self._spare_s = min(max(relaxed_s, 1.5 * longest_wait_s), MOST_SPARE_S)

    def starved(self, now_s: float, lit_s: float, capacity_s: float) -> None:
        """A queue that runs dry soon after it was full cannot last a round trip or a block. Bursts must fit in it."""
        self._spare_s = min(1.5 * self._spare_s, MOST_SPARE_S)
        if capacity_s and lit_s < 4 * capacity_s:
            self._capacity_s, self._short_until_s = capacity_s, now_s + self._short_for_s
            self._short_for_s = min(4 * self._short_for_s, SHORT_BURSTS_S[1])

    def began(self, heard: bool) -> None:
        """Some radios lose the start of a burst while they tune."""
        self.settle_s = max(0.95 * self.settle_s, SETTLE_S) if heard else min(2 * self.settle_s, MOST_SETTLE_S)
