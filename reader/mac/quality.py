"""How well each link reads in this air: as the measured noise predicts, and as it has turned out."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import TypeAlias

from reader.gen2.link import Link

# The share of tags that a link reads, given its BLF, its Miller number and the leak: the carrier over a tag, in dB.
Prediction: TypeAlias = Callable[[float, int, float], float]

FIRST_LEAK_DB = 33.0  # assumed until a tag is read
RETRIES_DB = 3.0  # a prediction is for nine reads in ten, and a tag this much weaker is still read in a few tries
# A link that misses tags is worth much less than its speed. In a deep search, speed hardly counts.
SHARE_POWER, DEEP_SHARE_POWER = 6, 60
DEPTHS_DB = (0.0, 5.0, 15.0)  # under the weakest tag so far. One that is no weaker may lie at a worse angle
TRUSTED_SLOTS = 12  # that an untried link counts as having read
HALF_LIFE_S = 20.0
FORGOTTEN_DB_PER_S = 0.2  # of the weakest tag's level, in case it has left


class LinkQuality:
    """With no `predict`, only what reads counts."""

    def __init__(self, predict: Prediction | None) -> None:
        self.predict = predict
        self._weakest_db: float | None = None
        self._lone_slots: dict[tuple[float, int], tuple[float, float]] = {}  # tried, read

    @property
    def leak_db(self) -> float:
        return FIRST_LEAK_DB if self._weakest_db is None else self._weakest_db - RETRIES_DB

    def observe(self, link: Link, lone_slots: int, lone_reads: int, leaks_db: Iterable[float], air_s: float) -> None:
        """One run. Slots with one tag show what the noise does, apart from what collisions do."""
        kept, key = 0.5 ** (air_s / HALF_LIFE_S), (link.blf_hz, link.miller)
        self._lone_slots = {each: (tried * kept, read * kept) for each, (tried, read) in self._lone_slots.items()}
        tried, read = self._lone_slots.get(key, (0, 0))
        self._lone_slots[key] = (tried + lone_slots, read + lone_reads)
        remembered = [] if self._weakest_db is None else [self._weakest_db - FORGOTTEN_DB_PER_S * air_s]
        self._weakest_db = max([*remembered, *leaks_db], default=None)

    def success(self, link: Link) -> float:
        """The share of lone slots that give a read. Tags that failed on one link are likely to fail on the next."""
        all_tried, all_read = (
            sum(column) + TRUSTED_SLOTS for column in zip((0, 0), *self._lone_slots.values(), strict=True)
        )
        tried, read = self._lone_slots.get((link.blf_hz, link.miller), (0, 0))
        return (read + TRUSTED_SLOTS * math.sqrt(all_read / all_tried)) / (tried + TRUSTED_SLOTS)

    def worth(self, link: Link, depth: int) -> float:
        """A factor on the link's tags a second. At a depth over 0, the search is for tags that quicker links leave."""
        if not self.predict:
            return self.success(link)
        if not depth:
            return self.predict(link.blf_hz, link.miller, self.leak_db) ** SHARE_POWER * self.success(link)
        return max(self.predict(link.blf_hz, link.miller, self.leak_db + DEPTHS_DB[depth - 1]), 0.1) ** DEEP_SHARE_POWER
