"""What a walk has learnt of the air: the noise in an empty slot, and how often tags miss a command."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple, Protocol

from reader._ext.walk.answer import filter_span
from reader.gen2.link import Link

EMPTY_SLOTS_KEPT, EMPTY_SLOTS_NEEDED = 25, 9
SIGMAS = 4.6  # noise passes this in about one slot in 5,000, as its power is not quite Gaussian
QUARTILES = 3.0  # the same, for interference that varies more than noise does
JAMMED = 4.0  # times the noise
# Jamming counts as noise once it has held so many slots for each calm one, for this long.
JAMMED_PER_CALM, LONGEST_JAM_S = 6, 1.5
CALMER_SLOTS = 3
PEAK_KEPT = 0.98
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
    """On one link. Interference that comes and goes is kept out of it, and is waited out instead."""

    def __init__(self, link: Link, quicker: Noise | None = None) -> None:
        """A `quicker` link's band is wider, so its noise is a bound on this one's until that is known."""
        self._quicker = quicker
        chips = 2 * link.reply_s(16) / link.tpri_s
        span = filter_span(link.miller)
        self._least_threshold = SIGMAS * math.sqrt(span / (2.7 * (chips - span)))
        self._slots: deque[tuple[float, float]] = deque(maxlen=EMPTY_SLOTS_KEPT)
        self._along = self._across = math.inf
        self.threshold = self._least_threshold
        self.peak = 0.0  # the most power in an empty slot of late, jammed or not
        self._unused = self._calmer = 0
        self._jam, self._jammed_since_s = 0, 0.0  # a count that jammed slots raise, and others lower

    @property
    def slots_wanted(self) -> int:
        return max(EMPTY_SLOTS_NEEDED - len(self._slots), 0)

    @property
    def least(self) -> float:
        """Of this link and the quicker ones."""
        return min(self._along + self._across, self._quicker.least if self._quicker else math.inf)

    def learn(self, empty: Answer, now_s: float) -> bool:
        """Takes a slot that no tag answered. False if it was jammed."""
        self.peak = max(PEAK_KEPT * self.peak, empty.along + empty.across)
        ratio = (empty.along / self._along + empty.across / self._across) / 2
        if self.slots_wanted:
            jammed = bool(self._quicker and empty.along + empty.across > JAMMED * self._quicker.least)
        else:
            jammed = ratio > JAMMED
        if jammed:
            self._jammed_since_s = self._jammed_since_s if self._jam else now_s
            self._jam += 1
            if now_s - self._jammed_since_s > LONGEST_JAM_S and self._jam >= EMPTY_SLOTS_NEEDED:
                self._slots.clear()  # it has come to stay
                self._jam, self._quicker = 0, None
            return False
        self._jam = max(self._jam - JAMMED_PER_CALM, 0)
        self._calmer = self._calmer + 1 if ratio < 1 / JAMMED and self._slots else 0
        self._slots.append((empty.along, empty.across))
        if self._calmer == CALMER_SLOTS:  # the older ones were jammed
            self._slots, self._calmer = deque([*self._slots][-CALMER_SLOTS:], EMPTY_SLOTS_KEPT), 0
        self._unused += 1
        if len(self._slots) <= EMPTY_SLOTS_NEEDED or self._unused >= 4:  # fewer hardly move a median
            self._sum_up()
        return True

    def _sum_up(self) -> None:
        along, across = (sorted(axis) for axis in zip(*self._slots, strict=True))
        middle, upper = len(along) // 2, 3 * len(along) // 4
        self._along, self._across = max(along[middle], LEAST_NOISE), max(across[middle], LEAST_NOISE)
        spread = (along[upper] / self._along + across[upper] / self._across) / 2 - 1
        self.threshold, self._unused = max(self._least_threshold, QUARTILES * min(spread, 1.0)), 0

    def answered(self, answer: Answer, least_power: float = 0.0) -> bool:
        along, across = answer.along, answer.across
        return along / self._along + across / self._across > 2 + 2 * self.threshold and along + across > least_power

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
