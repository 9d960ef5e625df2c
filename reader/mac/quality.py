"""How well each link reads in this air: as the measured noise predicts, and as it has turned out."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TypeAlias

from reader.gen2.link import Link

# The share of tags that a link reads, given its BLF, its Miller number and the leak: the carrier over a tag, in dB.
Prediction: TypeAlias = Callable[[float, int, float], float]

FIRST_LEAK_DB = 33.0  # assumed until a tag is read
SPARE_DB, DEEP_SPARE_DB, DEEP_LEAK_DB = 2.0, 8.0, 48.0
# A link that misses tags is worth much less than its speed. In a deep search, speed hardly counts.
SHARE_POWER, DEEP_SHARE_POWER = 4, 30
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
        return FIRST_LEAK_DB if self._weakest_db is None else self._weakest_db + SPARE_DB

    def observe(self, link: Link, lone_slots: int, lone_reads: int, leaks_db: Iterable[float], air_s: float) -> None:
        """One run. Slots with one tag show what the noise does, apart from what collisions do."""
        kept, key = 0.5 ** (air_s / HALF_LIFE_S), (link.blf_hz, link.miller)
        self._lone_slots = {each: (tried * kept, read * kept) for each, (tried, read) in self._lone_slots.items()}
        tried, read = self._lone_slots.get(key, (0, 0))
        self._lone_slots[key] = (tried + lone_slots, read + lone_reads)
        remembered = [] if self._weakest_db is None else [self._weakest_db - FORGOTTEN_DB_PER_S * air_s]
        self._weakest_db = max([*remembered, *leaks_db], default=None)

    def success(self, link: Link) -> float:
        tried, read = self._lone_slots.get((link.blf_hz, link.miller), (0, 0))
        return (read + TRUSTED_SLOTS) / (tried + TRUSTED_SLOTS)

    def worth(self, link: Link, deep: bool) -> float:
        """A factor on the link's tags a second. A `deep` search is for tags weaker than any so far."""
        if not self.predict:
            return self.success(link)
        if deep:
            share = self.predict(link.blf_hz, link.miller, max(self.leak_db + DEEP_SPARE_DB, DEEP_LEAK_DB))
            return max(share, 1e-6) ** DEEP_SHARE_POWER * self.success(link)
        return max(self.predict(link.blf_hz, link.miller, self.leak_db), 1e-6) ** SHARE_POWER * self.success(link)
