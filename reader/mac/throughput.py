"""A model of tags a second, from which the planner picks the load (tags in a slot) and so Q."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from reader.mac.timing import DETECT_S, Timing

# The share of slots with 1 to 5 tags that give a read, before any has been counted.
JOINT_RECOVERY = (1.0, 0.96, 0.88, 0.7, 0.5)
FRUGAL_RECOVERY = (1.0, 0.93, 0.82, 0.6, 0.35)
PLAIN_RECOVERY = (1.0, 0.7, 0.5, 0.3, 0.2)
PRIOR_SLOTS = 20
BLIND_BITS = 12  # with so many of an RN16 still unheard when the ACK begins, joint detection gains nothing
LOADS = tuple(0.25 * 2 ** (step / 4) for step in range(19))
NEAR_BEST = 0.95


class Loads(NamedTuple):
    """Between `least` and `most`, little is lost."""

    least: float
    best: float
    most: float


@lru_cache(maxsize=512)
def _shares(load: float, recovery: tuple[float, ...]) -> tuple[float, float]:
    """Of slots: those that are empty, and those that give a read.

    `recovery` is the share of slots with 1, 2, ... tags that give a read. Each further tag halves it.
    """
    chance = empty = math.exp(-load)
    read = 0.0
    for tags in range(1, 10):
        chance *= load / tags
        read += chance * (recovery[tags - 1] if tags <= len(recovery) else recovery[-1] / 2 ** (tags - len(recovery)))
    return empty, read


@lru_cache(maxsize=BLIND_BITS + 1)
def joint_recovery(unheard_bits: int) -> tuple[float, ...]:
    blind = min(unheard_bits / BLIND_BITS, 1)
    return tuple(joint + (plain - joint) * blind for joint, plain in zip(JOINT_RECOVERY, PLAIN_RECOVERY, strict=True))


@dataclass(frozen=True)
class SlotTimes:
    empty_s: float
    failed_s: float
    read_s: float

    @classmethod
    def of(cls, timing: Timing, lead_s: float) -> SlotTimes:
        link = timing.link
        opening_s, silence_s = timing.query_rep_s, link.t1_s[1] + timing.preamble_s + lead_s
        earliest_s, latest_s = timing.ack_window_s
        start_s = min(max(timing.rn16_end_s + DETECT_S + lead_s - timing.rn16_choice_s, earliest_s), latest_s)
        acknowledged_s = opening_s + start_s + timing.ack_s
        t2_s = lead_s - timing.first_choice_s if lead_s <= timing.crc_budget_s else 0.0
        epc_s = timing.epc_s + max(t2_s, link.t2_s[0] + timing.guard_s)
        return cls(opening_s + silence_s, acknowledged_s + silence_s, acknowledged_s + epc_s)

    def tags_per_s(self, load: float, recovery: Sequence[float]) -> float:
        empty, read = _shares(load, tuple(recovery))
        return read / (empty * self.empty_s + read * self.read_s + (1 - empty - read) * self.failed_s)

    def loads(self, recovery: Sequence[float]) -> Loads:
        rates = {load: self.tags_per_s(load, recovery) for load in LOADS}
        best = max(rates, key=rates.__getitem__)
        good = [load for load, rate in rates.items() if rate >= NEAR_BEST * rates[best]]
        return Loads(min(good), best, max(good))


def learnt_recovery(prior: Sequence[float], slots: Sequence[int], reads: Sequence[int]) -> list[float]:
    """Blends `prior` with the counts for 1 to 5 tags. A count that was seldom seen follows the one below it."""
    recovery: list[float] = []
    for index, (tried, read) in enumerate(zip(slots, reads, strict=True)):
        expected = prior[index] * (recovery[-1] / prior[index - 1] if index else 1)
        recovery.append((read + PRIOR_SLOTS * expected) / (tried + PRIOR_SLOTS))
    return recovery
