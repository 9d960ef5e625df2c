"""How far ahead of a radio a walk must stay."""

from __future__ import annotations

LEAST_SPARE_S, MOST_SPARE_S = 0.035, 0.5
HALF_LIFE_S = 60.0
SETTLE_S, MOST_SETTLE_S = 1550e-6, 0.05  # the standard's 1500 us, and a little for the radio's filters


class Pacing:
    def __init__(self) -> None:
        self._spare_s = LEAST_SPARE_S
        self.settle_s = SETTLE_S

    def margin_s(self, blocks_s: float) -> float:
        """To keep queued beyond the round trip. More rides out longer stalls, but keeps the carrier on after a stop."""
        return blocks_s + self._spare_s

    def passed(self, air_s: float, longest_wait_s: float) -> None:
        """`longest_wait_s` is the longest that the transmitter went unserved, beyond the receiver's block."""
        relaxed_s = LEAST_SPARE_S + (self._spare_s - LEAST_SPARE_S) * 0.5 ** (air_s / HALF_LIFE_S)
        self._spare_s = min(max(relaxed_s, 1.5 * longest_wait_s), MOST_SPARE_S)

    def starved(self) -> None:
        self._spare_s = min(1.5 * self._spare_s, MOST_SPARE_S)

    def began(self, heard: bool) -> None:
        """Some radios lose the start of a burst while they tune."""
        self.settle_s = max(0.95 * self.settle_s, SETTLE_S) if heard else min(2 * self.settle_s, MOST_SETTLE_S)
