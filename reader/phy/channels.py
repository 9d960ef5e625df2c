"""Which channels a listener hears at once, and which of them a carrier is on."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

from reader.gen2.regions import REGIONS

_KNOWN_HZ = sorted({channel_hz for region in REGIONS.values() for channel_hz in region.channels_hz})
_CRYSTAL_ERROR = 60e-6  # of a cheap dongle
_WIDE_ERROR_HZ = 100e3  # believed only of a receiver that was tuned to a known channel
_GRID_HZ = 25e3  # every country's channels lie on it
_REACH = 0.376  # of the sample rate, either side of the tuning: a dongle's filter begins to cut beyond it


def within_reach(channels_hz: Sequence[float], tuning_hz: float, rate_hz: float) -> list[float]:
    return [each_hz for each_hz in sorted(channels_hz) if abs(each_hz - tuning_hz) <= _REACH * rate_hz]


def best_tuning_hz(channels_hz: Sequence[float], rate_hz: float) -> float:
    """The middle of the most channels that can be heard at once. Of equals, the lowest."""
    windows = (within_reach(channels_hz, low_hz + _REACH * rate_hz - 1, rate_hz) for low_hz in sorted(channels_hz))
    heard_hz = max(windows, key=len)
    return (heard_hz[0] + heard_hz[-1]) / 2


@lru_cache(256)
def channel_hz(tuning_hz: float, offset_khz: int) -> float:
    """The tuning or a region's channel, where the crystal's error explains the rest. Otherwise, what was measured."""
    carrier_hz = tuning_hz + 1e3 * offset_khz
    nearest_hz = min([tuning_hz, *_KNOWN_HZ], key=lambda each_hz: abs(each_hz - carrier_hz))
    slack_hz = _WIDE_ERROR_HZ if nearest_hz in _KNOWN_HZ and nearest_hz == tuning_hz else _CRYSTAL_ERROR * tuning_hz
    return nearest_hz if abs(nearest_hz - carrier_hz) <= slack_hz else round(carrier_hz / _GRID_HZ) * _GRID_HZ
