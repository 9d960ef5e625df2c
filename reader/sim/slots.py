"""One slot of RN16 replies with known truth, as a detector sees it.

slot = make_slot(SlotSpec(tags=2, ebn0_db=14), np.random.default_rng(1))
found = slot.harness().detect(detector)
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reader._ext.receiver.harness import Harness
from reader.gen2.linecode import reply_chips
from reader.sim.backscatter import Clock, complex_noise, detour, noise_variance, reflection

CARRIER = 8192.0  # the level that a Harness assumes was taken away
_T1_CHIPS = 20
_T2_MIN_CHIPS = 6


@dataclass(frozen=True)
class SlotSpec:
    """The conditions that slots are drawn from. Each error is drawn uniformly, for each tag."""

    tags: int = 1
    miller: int = 1  # 1 for FM0
    pilot: bool = False
    chip: float = 12.5  # nominal, in samples
    antennas: int = 1
    magnitude_only: bool = False
    step: float = 256.0  # of a nominal tag, in sample units
    ebn0_db: float = 20.0  # of a nominal tag, at each antenna
    spread_db: float = 0.0  # each tag is 0 to this much above nominal
    tolerance: float = 0.04  # the clock error that the detector is told to allow
    clock_error: float = 0.02  # either way, as a fraction of the frequency
    clock_drift: float = 0.002  # either way, over the reply
    start_spread_chips: float = 0.6  # the width of the range that replies start in
    coupling_db: float | None = None  # each pair's product term, against the mean step
    duty: float = 0.0  # either way; the standard allows 0.05
    edge_chips: float = 0.0
    wander: float = 0.0  # how far the carrier's remainder moves over the slot, in nominal steps
    curve: float = 0.0  # an edge strays from the straight path by up to this, in steps; up and down differ
    blf_hz: float = 40e3  # sets the time scale for `doppler_hz`
    doppler_hz: float = 0.0  # either way; 10 m/s gives 61


@dataclass(frozen=True)
class TrueTag:
    """In the units of what `Harness.detect` returns."""

    rn16: int
    start: float
    chip: float
    steps: tuple[complex, ...]  # one for each antenna


@dataclass(frozen=True)
class SimulatedSlot:
    spec: SlotSpec
    samples: NDArray[np.int16]  # (antennas, count, 2)
    tags: tuple[TrueTag, ...]
    earliest: float
    latest: float
    noise: float  # variance of one sample
    end: int  # samples up to the end of the last reply, or of a nominal one in an empty slot

    @property
    def rn16s(self) -> set[int]:
        return {tag.rn16 for tag in self.tags}

    def harness(self) -> Harness:
        spec = self.spec
        link = (spec.miller, spec.pilot, spec.chip, spec.tolerance)
        return Harness(self.samples, *link, self.earliest, self.latest, self.noise, spec.magnitude_only, spec.blf_hz)

    probe = harness  # its released name


def make_slot(
    spec: SlotSpec, rng: np.random.Generator, channels: ArrayLike | None = None, starts_chips: ArrayLike | None = None
) -> SimulatedSlot:
    """Draws one slot.

    `channels`, shaped (tags, antennas), gives the tags' complex steps in nominal steps. `starts_chips` gives their
    starts, after the nominal one. Either replaces the random draw.
    """
    steps = spec.step * (_draw_channels(spec, rng) if channels is None else np.asarray(channels, complex))
    steps = steps.reshape(spec.tags, spec.antennas)
    if starts_chips is None:
        starts_chips = rng.uniform(-0.5, 0.5, spec.tags) * spec.start_spread_chips
    clocks = [_draw_clock(spec, rng, float(late)) for late in np.asarray(starts_chips)]
    rn16s = [int(value) for value in rng.choice(1 << 16, spec.tags, replace=False)]

    length = len(reply_chips("0" * 16, spec.miller, spec.pilot))
    earliest, latest = _start_range(spec, clocks)
    slowest = spec.chip / (1 - max(spec.tolerance, spec.clock_error))
    count = math.ceil(latest + (length + _T2_MIN_CHIPS) * slowest)
    states = np.zeros((spec.tags, count))
    waves = np.zeros((spec.tags, count), complex)
    for k, (rn16, clock) in enumerate(zip(rn16s, clocks, strict=True)):
        chips = reply_chips(f"{rn16:016b}", spec.miller, spec.pilot)
        states[k] = reflection(chips, clock, count)
        waves[k] = (states[k] + _detour(spec, rng, chips, clock, count)) * _turning(spec, rng, count)

    noise = noise_variance(spec.step, 2 * spec.miller * spec.chip, spec.ebn0_db)
    signal = np.einsum("ta,tk->ak", steps, waves)  # a matrix product would wake the spinning threads of BLAS
    signal += _coupling(spec, rng, steps, states) + _wander(spec, rng, count)
    signal += complex_noise(rng, signal.shape, noise)
    if spec.magnitude_only:
        signal, steps, noise = _envelope(signal), _envelope(steps), noise / 2
    samples = np.stack([signal.real, signal.imag], axis=-1).round().clip(-32768, 32767).astype(np.int16)
    tags = tuple(
        TrueTag(rn16, clock.start, clock.chip, tuple(map(complex, row)))
        for rn16, clock, row in zip(rn16s, clocks, steps, strict=True)
    )
    end = max((tag.start + length * tag.chip for tag in tags), default=(_T1_CHIPS + length) * spec.chip)
    return SimulatedSlot(spec, samples, tags, earliest, latest, noise, math.ceil(end))


def _envelope(values: NDArray[np.complex128]) -> NDArray[np.complex128]:
    return np.asarray(abs(CARRIER + values) - CARRIER, complex)


def _phasors(rng: np.random.Generator, *shape: int) -> NDArray[np.complex128]:
    return np.asarray(np.exp(2j * np.pi * rng.random(shape)))


def _draw_channels(spec: SlotSpec, rng: np.random.Generator) -> NDArray[np.complex128]:
    return 10 ** (rng.uniform(0, spec.spread_db, (spec.tags, 1)) / 20) * _phasors(rng, spec.tags, spec.antennas)


def _draw_clock(spec: SlotSpec, rng: np.random.Generator, late_chips: float) -> Clock:
    error, drift, duty = (rng.uniform(-most, most) for most in (spec.clock_error, spec.clock_drift, spec.duty))
    return Clock((_T1_CHIPS + late_chips) * spec.chip, spec.chip / (1 + error), drift, duty, spec.edge_chips)


def _start_range(spec: SlotSpec, clocks: list[Clock]) -> tuple[float, float]:
    """What T1 allows, widened where the slot's tags were told to start outside it."""
    slack = max(_T1_CHIPS * spec.tolerance + 0.16, spec.start_spread_chips / 2)  # 0.16 chips is 2 us at 40 kHz
    starts = [(_T1_CHIPS - slack) * spec.chip, (_T1_CHIPS + slack) * spec.chip, *(clock.start for clock in clocks)]
    return min(starts), max(starts)


def _detour(spec: SlotSpec, rng: np.random.Generator, chips: str, clock: Clock, count: int) -> NDArray[np.complex128]:
    if not spec.curve:
        return np.zeros(count, complex)
    up, down = spec.curve * np.sqrt(rng.random(2)) * _phasors(rng, 2)
    return detour(chips, clock, count, (up, down))


def _turning(spec: SlotSpec, rng: np.random.Generator, count: int) -> NDArray[np.complex128]:
    """A moving tag's channel, against what it is in the middle of the slot."""
    turns_a_sample = rng.uniform(-1, 1) * spec.doppler_hz / (2 * spec.blf_hz * spec.chip) if spec.doppler_hz else 0
    return np.asarray(np.exp(2j * np.pi * turns_a_sample * (np.arange(count) - count / 2)), complex)


def _coupling(
    spec: SlotSpec, rng: np.random.Generator, steps: NDArray[np.complex128], states: NDArray[np.float64]
) -> NDArray[np.complex128]:
    total = np.zeros((spec.antennas, states.shape[1]), complex)
    if spec.coupling_db is not None:
        for one, other in itertools.combinations(states, 2):
            total += abs(steps).mean() * 10 ** (spec.coupling_db / 20) * _phasors(rng, spec.antennas, 1) * one * other
    return total


def _wander(spec: SlotSpec, rng: np.random.Generator, count: int) -> NDArray[np.complex128]:
    """An offset, a slope and a bend, each in its own direction."""
    powers = np.linspace(-1, 1, count) ** np.arange(3)[:, None]
    return np.asarray(np.einsum("ap,pk->ak", spec.wander * spec.step / 2 * _phasors(rng, spec.antennas, 3), powers))
