"""What a walk has learnt of the air: the noise in an empty slot, and how often tags miss a command."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from reader._ext.walk.answer import filter_span
from reader.gen2.link import Link

EMPTY_SLOTS_KEPT, EMPTY_SLOTS_NEEDED = 25, 9
SIGMAS = 4.6  # noise passes this in about one slot in 5,000, as its power is not quite Gaussian
QUARTILES = 3.0  # the same, for interference that varies more than noise does
LEAST_NOISE = 1e-14  # of full scale
RARE = 0.004  # misses, which are then cheaper to mend than to prevent
TRIALS_KEPT = 2000


class Answer(Protocol):
    """What one Query's slot held. Powers are along the carrier and across it."""

    @property
    def along(self) -> float: ...
    @property
    def across(self) -> float: ...
    @property
    def clean(self) -> bool:
        """One tag's reply stands out."""

    @property
    def single(self) -> bool:
        """And there is no other."""


class Level(NamedTuple):
    """Power over the noise, on each axis. It is much the same on every link."""

    along: float
    across: float

    @property
    def total(self) -> float:
        return self.along + self.across

    def scaled(self, factor: float) -> Level:
        return Level(self.along * factor, self.across * factor)


class Noise:
    """On one link. Medians are used, since interference hits some of the empty slots."""

    def __init__(self, link: Link) -> None:
        chips = 2 * link.reply_s(16) / link.tpri_s
        span = filter_span(link.miller)
        self._least_threshold = SIGMAS * math.sqrt(span / (2.7 * (chips - span)))
        self._slots: deque[tuple[float, float]] = deque(maxlen=EMPTY_SLOTS_KEPT)
        self._along = self._across = math.inf
        self._unused = 0
        self.threshold = self._least_threshold

    @property
    def slots_wanted(self) -> int:
        return max(EMPTY_SLOTS_NEEDED - len(self._slots), 0)

    def learn(self, empty: Sequence[Answer]) -> None:
        wanted = self.slots_wanted
        self._slots.extend([(each.along, each.across) for each in empty])
        self._unused += len(empty)
        if not empty or not (wanted or self._unused >= 4):  # fewer hardly move a median
            return
        self._unused = 0
        along, across = (sorted(axis) for axis in zip(*self._slots, strict=True))
        middle, upper = len(along) // 2, 3 * len(along) // 4
        self._along, self._across = max(along[middle], LEAST_NOISE), max(across[middle], LEAST_NOISE)
        spread = (along[upper] / self._along + across[upper] / self._across) / 2 - 1
        self.threshold = max(self._least_threshold, QUARTILES * min(spread, 1.0))

    def answered(self, answer: Answer) -> bool:
        return answer.along / self._along + answer.across / self._across > 2 + 2 * self.threshold

    def level(self, answer: Answer) -> Level:
        return Level(max(answer.along - self._along, 0.0), max(answer.across - self._across, 0.0))

    def headroom(self, level: Level) -> float:
        """How many times over the threshold such an answer would be."""
        return (level.along / self._along + level.across / self._across) / (2 * self.threshold)


class Misses:
    """A tag that misses a Select keeps its flag, and may then answer in another's place."""

    def __init__(self) -> None:
        self._trials = self._misses = 0.0

    def count(self, trials: int, misses: int) -> None:
        kept = min(1.0, TRIALS_KEPT / (self._trials + trials + 1))
        self._trials, self._misses = kept * (self._trials + trials), kept * (self._misses + misses)

    @property
    def rate(self) -> float:
        return self._misses / (self._trials + 50)

    @property
    def rare(self) -> bool:
        """Known to be so, and not merely assumed."""
        return self._trials >= 150 and self.rate < RARE

    @property
    def repeats(self) -> int:
        """For a Select on which only time depends."""
        return 1 if self.rate < RARE else 2 if self.rate < 0.06 else 3

    def commands_for(self, risk: float) -> int:
        """So many commands in a row are missed with at most this chance. Until the rate is known, it is taken as 5%."""
        rate = min((self._misses + 1) / (self._trials + 20), 0.4)
        return math.ceil(math.log(risk) / math.log(rate))
