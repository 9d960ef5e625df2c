"""Decides which slots were answered, from the noise on each link and the jamming of late."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from reader.mac.walk.hearing import Answer, Level, Noise
from reader.mac.walk.ladder import Command, Ladder

SEARCH_HEADROOM, READ_HEADROOM = 3.0, 5.0
LONE_JAM_S, WARY_S = 1.0, 5.0
OVER_JAMMING, UNDER_TAG = 2.0, 4.0


class Heard(NamedTuple):
    level: Level
    answer: Answer
    rung: int
    sure: bool  # that it is not jamming

    @property
    def single(self) -> bool:
        return self.answer.single


class Judge:
    """Keep `now_s` up to date. `expected` is the level of the weakest tag that a question is about, if known."""

    def __init__(self, ladder: Ladder, counts: Counter[str]) -> None:
        self._ladder, self._counts = ladder, counts
        self.now_s = 0.0
        self._jammed_s = self._wary_until_s = -math.inf
        self.forget_noise()

    def forget_noise(self) -> None:
        self._noise: list[Noise] = []
        for link in self._ladder.links:
            self._noise.append(Noise(link, self._noise[-1] if self._noise else None))

    @property
    def wary(self) -> bool:
        return self.now_s < self._wary_until_s

    def exposed(self, rung: int, expected: Level | None) -> bool:
        """Jamming could pass for such a tag."""
        return self.wary and self._least_power(rung, expected) < OVER_JAMMING * self._noise[rung].peak

    def rung_for(self, level: Level, headroom: float = SEARCH_HEADROOM) -> int:
        for rung, noise in enumerate(self._noise):
            if noise.headroom(level) >= headroom:
                return rung
        return self._ladder.top

    def empty_slots(self, rung: int, least: int) -> list[Command]:
        """More, while the link's noise is not known."""
        return [self._ladder.nobody(rung)] * max(self._noise[rung].slots_wanted, least)

    def calm(self, rung: int, empty: Sequence[Answer | None], expected: Level | None = None) -> bool | None:
        """Learns from empty slots. False if one was jammed or the noise is not yet known, and None if all were lost."""
        noise, calm = self._noise[rung], None
        for each in filter(None, empty):
            calm = calm is not False
            if not noise.learn(each, self.now_s):
                if self.now_s < self._jammed_s + LONE_JAM_S:  # one alone may be a tag that drew that slot
                    self._wary_until_s = self.now_s + WARY_S
                self._jammed_s = self.now_s
                calm = calm and self.wary and not self.exposed(rung, expected)
        return calm and not noise.slots_wanted

    def answered(self, rung: int, answers: Sequence[Answer], expected: Level | None) -> list[bool]:
        noise, least_power = self._noise[rung], self._least_power(rung, expected)
        verdicts = [noise.answered(each, least_power) for each in answers]
        self._counts["queries"] += len(verdicts)
        self._counts["answers"] += sum(verdicts)
        return verdicts

    def heard(self, rung: int, answers: Sequence[Answer], expected: Level | None = None) -> list[Heard | None]:
        noise = self._noise[rung]
        sure_power = OVER_JAMMING * noise.peak * self.wary
        return [
            Heard(noise.level(each), each, rung, each.clean or each.along + each.across > sure_power) if yes else None
            for each, yes in zip(answers, self.answered(rung, answers, expected), strict=True)
        ]

    def _least_power(self, rung: int, expected: Level | None) -> float:
        """A strong tag can be told from jamming by its power."""
        if not (expected and self.wary):
            return 0.0
        return min(OVER_JAMMING * self._noise[rung].peak, expected.total / UNDER_TAG)
