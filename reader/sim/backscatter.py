"""One tag's reply as a sampled waveform. Times are in samples, and sample k covers k to k + 1."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_RAMP_POINTS = 8


@dataclass(frozen=True)
class Clock:
    """How a tag times its chips."""

    start: float  # of the first edge
    chip: float  # the mean over the reply
    drift: float = 0.0  # the last chip is longer than the first by this fraction
    duty: float = 0.0  # falling edges are late by this fraction of a subcarrier period
    edge_chips: float = 0.0  # how long an edge takes


def reflection(chips: str, clock: Clock, count: int) -> NDArray[np.float64]:
    """The share of each of `count` samples that the tag spends away from its idle state."""
    levels = np.frombuffer(chips.encode(), np.uint8) - ord("0")
    progress = np.arange(len(levels) + 1) / len(levels)
    edges = clock.start + clock.chip * len(levels) * (progress + clock.drift / 2 * progress * (progress - 1))
    edges += 2 * clock.duty * clock.chip * (np.diff(levels.astype(int), prepend=0, append=0) < 0)
    area = np.concatenate([[0.0], np.cumsum(levels * np.diff(edges))])
    points = _RAMP_POINTS if clock.edge_chips else 1
    shifts = ((np.arange(points) + 0.5) / points - 0.5) * clock.edge_chips * clock.chip
    bounds = np.arange(count + 1) + shifts[:, None]
    return np.diff(np.interp(bounds, edges, area).mean(axis=0))


def noise_variance(step: float, bit_samples: float, ebn0_db: float) -> float:
    """Of one complex sample. The two states lie half a step from their middle, so Eb is (step / 2)² a sample."""
    return float(step**2 / 4 * bit_samples / 10 ** (ebn0_db / 10))


def complex_noise(rng: np.random.Generator, shape: tuple[int, ...], variance: float) -> NDArray[np.complex128]:
    pairs = rng.normal(scale=np.sqrt(variance / 2), size=(*shape, 2))
    return pairs.view(np.complex128)[..., 0]
