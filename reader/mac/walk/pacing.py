"""How far ahead of a radio a walk must stay, and how densely the host can fill the air."""

from __future__ import annotations

LEAST_SPARE_S, MOST_SPARE_S = 0.022, 0.5
HALF_LIFE_S = 60.0
SETTLE_S, MOST_SETTLE_S = 1550e-6, 0.05  # the standard's 1500 us, and a little for the radio's filters
BACKLOG_S, BACKLOG_RUNS = 0.015, 3  # one stall leaves a backlog for fewer runs than this
MOST_IDLE = 8.0


class Pacing:
    def __init__(self) -> None:
        self._spare_s, self._most_spare_s = LEAST_SPARE_S, MOST_SPARE_S
        self.settle_s = SETTLE_S
        self.idle = 0.0  # seconds of plain carrier for each second of commands, which cost the host far more
        self._behind = 0

    def margin_s(self, blocks_s: float) -> float:
        """To keep queued beyond the round trip. More rides out longer stalls, but keeps the carrier on after a stop."""
        return blocks_s + self._spare_s

    def passed(self, air_s: float) -> None:
        self._spare_s = LEAST_SPARE_S + (self._spare_s - LEAST_SPARE_S) * 0.5 ** (air_s / HALF_LIFE_S)
        self._most_spare_s = min(self._most_spare_s * 2 ** (air_s / HALF_LIFE_S), MOST_SPARE_S)

    def ran(self, backlog_s: float, longest_wait_s: float) -> None:
        """After a run: the samples that are still waiting, and the longest that the transmitter has gone unserved."""
        self._spare_s = min(max(self._spare_s, 1.5 * longest_wait_s), self._most_spare_s)
        self._behind = self._behind + 1 if backlog_s > BACKLOG_S else 0
        if self._behind >= BACKLOG_RUNS:
            self.idle = min(1.03 * (1 + self.idle) - 1, MOST_IDLE)
        elif not self._behind:
            self.idle = max(0.997 * (1 + self.idle) - 1, 0.0)

    def overflowed(self) -> None:
        """The receiver has lost samples because the host was behind."""
        if self._behind >= BACKLOG_RUNS:
            self.idle = min(1.5 * (1 + self.idle) - 1, MOST_IDLE)

    def starved(self) -> None:
        self._spare_s = min(1.5 * self._spare_s, self._most_spare_s)

    def overfilled(self) -> None:
        """The radio has dropped samples, when it should have refused them."""
        self._spare_s = self._most_spare_s = max(0.7 * self._spare_s, LEAST_SPARE_S)

    def began(self, heard: bool) -> None:
        """Some radios lose the start of a burst while they tune."""
        self.settle_s = max(0.95 * self.settle_s, SETTLE_S) if heard else min(2 * self.settle_s, MOST_SETTLE_S)
