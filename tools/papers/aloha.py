"""Framed Aloha for a reader that gets one tag out of any slot with up to `resolved` tags in it."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np


def best_frame_ratio(resolved: int) -> float:
    """Slots a tag, for a large population."""
    return float(math.factorial(resolved) ** (-1 / resolved))


def slot_share(tags: int, frame_ratio: float) -> float:
    """The share of slots with so many tags in them, for a large population."""
    return math.exp(-1 / frame_ratio) / frame_ratio**tags / math.factorial(tags)


def occupancy(population: int, frame: int, rng: np.random.Generator) -> list[int]:
    return [int(tags) for tags in np.bincount(rng.integers(frame, size=population), minlength=frame)]


def slots_to_read(population: int, resolved: int, reads: Callable[[int], bool], rng: np.random.Generator) -> int:
    """Each frame is sized for the tags that are left, by eq. 40 or 42 of Bletsas et al."""
    slots = 0
    while population:
        frame = population if resolved == 1 else round(1 + math.sqrt(1 + population * (population - 3) / 2))
        slots += frame
        population -= sum(reads(tags) for tags in occupancy(population, frame, rng) if 1 <= tags <= resolved)
    return slots
