"""A slot in floating point, with the estimators that more than one paper uses."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reader._ext.receiver.harness import FoundTag, Harness
from reader.gen2.linecode import preamble_chips, reply_chips
from reader.phy.detectors import make_detector
from reader.sim.slots import SimulatedSlot, TrueTag

Array: TypeAlias = NDArray[Any]
Tag: TypeAlias = TrueTag  # an estimate has the same members as the truth

_SINGLE = make_detector("single")


def as_tags(found: list[FoundTag]) -> list[Tag]:
    return [Tag(rn16, start, chip, tuple(steps)) for rn16, start, chip, steps in found]


def with_bits(tag: Tag, bits: ArrayLike) -> Tag:
    return replace(tag, rn16=int(np.asarray(bits, int) @ 2 ** np.arange(15, -1, -1)))


def power(tag: Tag) -> float:
    return sum(abs(step) ** 2 for step in tag.steps)


def matched(samples: Array, starts: ArrayLike, width: float) -> Array:
    """The mean of `samples` from each start, over `width` samples. Sample k covers k to k + 1."""
    bounds, sums = np.arange(len(samples) + 1), np.concatenate([[0], np.cumsum(samples)])
    return (
        np.asarray(np.interp(np.add(starts, width), bounds, sums) - np.interp(np.asarray(starts), bounds, sums)) / width
    )


def chips_of(samples: Array, tag: Tag, first: float, count: int, points_a_chip: int = 1) -> Array:
    return matched(samples, tag.start + (first + np.arange(count) / points_a_chip) * tag.chip, tag.chip)


class Reply:
    """`tags` holds the truth if `known`; else the acquired tag, or nothing. `samples` has the DC taken out."""

    def __init__(self, slot: SimulatedSlot, known: bool) -> None:
        self.slot, self.known, self.miller = slot, known, slot.spec.miller
        self.samples: Array = slot.samples[..., 0] + 1j * slot.samples[..., 1]
        self.tags = list(slot.tags) if known else as_tags(slot.harness().detect(_SINGLE))[:1]
        self.preamble = len(preamble_chips(self.miller, slot.spec.pilot))
        self.length = len(self.levels(0))
        if not known:
            self.samples -= np.array([matched(row, [slot.earliest / 4], slot.earliest * 3 / 4) for row in self.samples])

    def levels(self, rn16: int) -> Array:
        return np.array(list(reply_chips(f"{rn16:016b}", self.miller, self.slot.spec.pilot)), int)

    def chip_noise(self) -> float:
        return self.slot.noise / self.tags[0].chip

    def fitted(self, tag: Tag, chips: int) -> Tag:
        """With the least-squares steps over its first chips."""
        high = self.levels(tag.rn16)[:chips] == 1
        rows = [chips_of(row, tag, 0, chips) for row in self.samples]
        return replace(tag, steps=tuple(row[high].mean() - row[~high].mean() for row in rows))

    def second_tag_price(self, first: Tag) -> float:
        return 12 * self.chip_noise() + power(first) / 4

    def collided_antenna(self) -> int | None:
        breadths = []
        for row in self.samples:
            points = chips_of(row, self.tags[0], 0, 2 * self.length - 1, 2)
            changes = np.array([points.real[2:] - points.real[:-2], points.imag[2:] - points.imag[:-2]])
            across, along = np.linalg.eigvalsh(changes @ changes.T / changes.shape[1])
            breadths.append(across / (2 * self.chip_noise() + along / 200))
        return int(np.argmax(breadths)) if max(breadths) > 1 else None

    def corners(self, antenna: int, both: complex) -> list[Tag]:
        """The two points furthest to either side of the direction in which both tags reflect."""
        filtered = np.array([chips_of(row, self.tags[0], 0, (self.length - 1) * 16 + 1, 16) for row in self.samples])
        side = (filtered[antenna] * np.conj(both)).imag
        return [replace(self.tags[0], steps=tuple(filtered[:, k])) for k in (side.argmax(), side.argmin())]

    def synchronise(self, stream: Array, noise: float) -> Tag | None:
        """What `single` finds in one tag's separated, real signal."""
        spec, gain = self.slot.spec, 8000 / max(abs(stream).max(), 1e-9)
        samples = np.zeros((1, len(stream), 2), np.int16)
        samples[0, :, 0] = np.round(gain * stream)
        link = (spec.miller, spec.pilot, spec.chip, spec.tolerance, self.slot.earliest, self.slot.latest)
        found = as_tags(Harness(samples, *link, min(noise * gain**2, 2.0**30), True).detect(_SINGLE))
        return found[0] if found else None
