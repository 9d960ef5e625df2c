"""What every experiment needs: running a shipped detector on a slot, scoring it, and reporting."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from reader._ext.papers.base import Baseline
from reader._ext.receiver.detector import Detector
from reader.phy.detectors import make_detector
from reader.sim.slots import SimulatedSlot
from tools.papers.reference.reply import Array, Tag, as_tags


@dataclass
class Table:
    title: str
    columns: Sequence[str] = ("Result", "Paper", "Ours")
    rows: list[Sequence[str]] = field(default_factory=list)

    def add(self, *cells: str) -> None:
        self.rows.append(cells)

    def markdown(self) -> str:
        lines = [self.columns, ["---"] * len(self.columns), *self.rows]
        return f"### {self.title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


@cache
def _detector(name: str) -> Detector:
    return make_detector(name)


def detect(name: str, slot: SimulatedSlot, known: bool = False) -> list[Tag]:
    """Runs a shipped detector. If `known`, it is given the true clocks and channels, and estimates nothing."""
    detector, truth = _detector(name), slot.tags if known else ()
    if isinstance(detector, Baseline):
        detector.assume([(tag.start, tag.chip) for tag in truth], [tag.steps for tag in truth])
    return as_tags(slot.harness().detect(detector))


def wrong_bits(slot: SimulatedSlot, found: Sequence[Tag], known: bool = False) -> list[int]:
    """A mask of each true tag's wrong bits.

    Known tags are told apart by their channels. Estimated ones have no names, so they are paired with the true tags
    in the way that fits best. A tag that was missed has half of its bits wrong.
    """
    if known:
        nearest = (min(found, key=lambda other: abs(other.steps[0] - tag.steps[0])) for tag in slot.tags)
        return [tag.rn16 ^ other.rn16 for tag, other in zip(slot.tags, nearest, strict=True)]
    guesses = [*found, *[None] * (len(slot.tags) - len(found))]
    pairings = (
        [tag.rn16 ^ other.rn16 if other else 0xFF for tag, other in zip(slot.tags, order, strict=True)]
        for order in itertools.permutations(guesses, len(slot.tags))
    )
    return min(pairings, key=lambda masks: sum(mask.bit_count() for mask in masks))


def error_rates(slot: SimulatedSlot, found: Sequence[Tag], known: bool = False) -> Array:
    return np.array([mask.bit_count() / 16 for mask in wrong_bits(slot, found, known)])


def first_is_right(slot: SimulatedSlot, found: Sequence[Tag]) -> bool:
    return bool(found) and found[0].rn16 in slot.rn16s


def all_are_right(slot: SimulatedSlot, found: Sequence[Tag]) -> bool:
    return slot.rn16s <= {tag.rn16 for tag in found}


def rician(rng: np.random.Generator, k: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Fading of unit power, whose direct path has phase 0. It is Rayleigh where `k` is 0."""
    scatter = (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)
    return np.asarray((np.sqrt(k) + scatter) / np.sqrt(np.add(k, 1)))


def snr_at(snrs_db: ArrayLike, rates: ArrayLike, target: float) -> float:
    """Where a falling error rate crosses `target`."""
    return float(np.interp(-np.log(target), -np.log(np.maximum(rates, 1e-12)), np.asarray(snrs_db, float)))


def scaled(count: int, effort: float) -> int:
    return max(4, round(count * effort))
