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


def _edges(levels: NDArray[np.uint8], clock: Clock) -> NDArray[np.float64]:
    """When each chip starts, and when the last ends."""
    progress = np.arange(len(levels) + 1) / len(levels)
    edges = clock.start + clock.chip * len(levels) * (progress + clock.drift / 2 * progress * (progress - 1))
    return np.asarray(edges + 2 * clock.duty * clock.chip * (_changes(levels) < 0))


def _levels(chips: str) -> NDArray[np.uint8]:
    return np.frombuffer(chips.encode(), np.uint8) - np.uint8(ord("0"))


def _changes(levels: NDArray[np.uint8]) -> NDArray[np.int_]:
    return np.diff(levels.astype(int), prepend=0, append=0)


def reflection(chips: str, clock: Clock, count: int) -> NDArray[np.float64]:
    """The share of each of `count` samples that the tag spends away from its idle state."""
    levels = _levels(chips)
    edges = _edges(levels, clock)
    area = np.concatenate([[0.0], np.cumsum(levels * np.diff(edges))])
    points = _RAMP_POINTS if clock.edge_chips else 1
    shifts = ((np.arange(points) + 0.5) / points - 0.5) * clock.edge_chips * clock.chip
    bounds = np.arange(count + 1) + shifts[:, None]
    return np.diff(np.interp(bounds, edges, area).mean(axis=0))


def detour(chips: str, clock: Clock, count: int, paths: tuple[complex, complex]) -> NDArray[np.complex128]:
    """What edges add to `reflection` if they curve: half a sine, whose peak is `paths[0]` up and `paths[1]` down."""
    levels = _levels(chips)
    changes = _changes(levels)
    edges, peaks = _edges(levels, clock)[changes != 0], np.where(changes > 0, *paths)[changes != 0]
    length = max(clock.edge_chips * clock.chip, 1e-6)
    progress = np.linspace(0, 1, _RAMP_POINTS + 1)
    times = (edges[:, None] + (progress - 0.5) * length).ravel()
    areas = (np.cumsum(peaks)[:, None] - peaks[:, None] * (1 + np.cos(np.pi * progress)) / 2) * 2 * length / np.pi
    return np.asarray(np.diff(np.interp(np.arange(count + 1), times, areas.ravel())), complex)


def noise_variance(step: float, bit_samples: float, ebn0_db: float) -> float:
    """Of one complex sample. The two states lie half a step from their middle, so Eb is (step / 2)² a sample."""
    return float(step**2 / 4 * bit_samples / 10 ** (ebn0_db / 10))


def complex_noise(rng: np.random.Generator, shape: tuple[int, ...], variance: float) -> NDArray[np.complex128]:
    pairs = rng.normal(scale=np.sqrt(variance / 2), size=(*shape, 2))
    return pairs.view(np.complex128)[..., 0]
