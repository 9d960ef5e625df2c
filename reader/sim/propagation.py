"""Where things stand in the simulated room, and what reaches each of them.

Antennas hang from the ceiling: the receiver's in the middle, the emitters' in a ring around it. Tags lie anywhere
up to a metre above the floor. Amplitudes are in square roots of milliwatts, for a carrier at full scale.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reader.sim.effects import parse_effects
from reader.sim.settings import RoomSettings

ANTENNAS = 2
_LIGHT_M_S = 299_792_458.0
_CEILING_M = 3.0
_EIRP_DBM = 39.1  # 36 dBm at 0.7 of full scale
_RECEIVE_GAIN_DB = 6.0
_TAG_GAIN_DB = (-2.0, -1.0)  # a dipole under a circularly polarised antenna, by how it lies
_THRESHOLD_DBM = (-21.0, -19.0)
_BACKSCATTER_DB = -6.0  # the step between a tag's states, against what reaches it
_LEAK_DBM = -19.0  # from an antenna up to a metre from the receiver's
_TYPICAL_HZ = 900e6
_TYPICAL_STEP_DBM = -45.0  # stands for the median tag in an empty room
_ECHOES = 6
_ECHO_DETOUR_M = (1.0, 30.0)


class Channels(NamedTuple):
    """From one emitter, at one frequency."""

    power: NDArray[np.float64]  # at each tag, against its threshold
    steps: NDArray[np.complex128]  # (tags, antennas)
    leak: NDArray[np.complex128]  # (antennas,)
    doppler_hz: NDArray[np.float64]  # of each tag


def amplitude(decibels: float | NDArray[np.float64]) -> NDArray[np.float64]:
    return np.asarray(10 ** (decibels / 20))


class _Paths:
    """From one antenna to every tag: the line of sight, and echoes that make the fading Rician."""

    def __init__(
        self, antenna_m: NDArray[np.float64], tags_m: NDArray[np.float64], k_db: float, rng: np.random.Generator
    ) -> None:
        self._distances_m = np.linalg.norm(tags_m - antenna_m, axis=1)
        self._detours_m = rng.uniform(*_ECHO_DETOUR_M, (len(tags_m), _ECHOES))
        self._k = 10 ** (k_db / 10)

    def gains(self, frequency_hz: float) -> NDArray[np.complex128]:
        per_m = 2 * np.pi * frequency_hz / _LIGHT_M_S
        echoes = np.exp(-1j * per_m * self._detours_m).sum(axis=1) / np.sqrt(_ECHOES)
        fading = (np.sqrt(self._k) + echoes) / np.sqrt(self._k + 1)
        return np.asarray(fading * np.exp(-1j * per_m * self._distances_m) / (2 * per_m * self._distances_m))


class Layout:
    def __init__(self, settings: RoomSettings, rng: np.random.Generator) -> None:
        size_m, tags = settings.size_m, settings.tags
        self.tags_m = rng.random((tags, 3)) * (size_m, size_m, 1.0)
        self._tag_gains = amplitude(rng.uniform(*_TAG_GAIN_DB, tags))
        self._thresholds = amplitude(rng.uniform(*_THRESHOLD_DBM, tags))
        self._reflections = amplitude(_BACKSCATTER_DB) * np.exp(2j * np.pi * rng.random(tags))
        middle_m = np.array([size_m / 2, size_m / 2, _CEILING_M])
        self._receivers_m = middle_m + np.outer([0, 1], [0, 0.2, 0])
        angles = 2 * np.pi * np.arange(max(settings.emitters, 1)) / max(settings.emitters, 1)
        radius_m = size_m / 3 if settings.emitters else 0.3
        self.emitters_m = middle_m + radius_m * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)
        self._back = [_Paths(place, self.tags_m, settings.rician_k_db, rng) for place in self._receivers_m]
        self._out = [_Paths(place, self.tags_m, settings.rician_k_db, rng) for place in self.emitters_m]
        effects = parse_effects(settings.air)
        self._speeds_m_s = effects.get("motion", 0) * rng.uniform(-1, 1, tags)  # towards the antennas
        self._leak = float(amplitude(_LEAK_DBM))
        if "leak" in effects:
            self._leak *= float(amplitude(effects["leak"])) * self.median_step / self.strongest_leak

    @cached_property
    def median_step(self) -> float:
        """Of the tags, each under the emitter that suits it best."""
        steps = [abs(self.channels(emitter, _TYPICAL_HZ).steps[:, 0]) for emitter in range(len(self.emitters_m))]
        return float(np.median(np.max(steps, axis=0)) if len(self.tags_m) else amplitude(_TYPICAL_STEP_DBM))

    @property
    def strongest_leak(self) -> float:
        return self._leak / max(float(np.linalg.norm(self._receivers_m[0] - self.emitters_m, axis=1).min()), 1)

    def channels(self, emitter: int, frequency_hz: float) -> Channels:
        at_tags = amplitude(_EIRP_DBM) * self._out[emitter].gains(frequency_hz) * self._tag_gains
        back = amplitude(_RECEIVE_GAIN_DB) * np.stack([paths.gains(frequency_hz) for paths in self._back], axis=1)
        apart_m = np.linalg.norm(self._receivers_m - self.emitters_m[emitter], axis=1)
        leak = self._leak / np.maximum(apart_m, 1) * np.exp(-2j * np.pi * frequency_hz / _LIGHT_M_S * apart_m)
        steps = (at_tags * self._reflections * self._tag_gains)[:, None] * back
        doppler_hz = 2 * self._speeds_m_s * frequency_hz / _LIGHT_M_S
        return Channels(np.abs(at_tags / self._thresholds) ** 2, steps, leak, doppler_hz)
