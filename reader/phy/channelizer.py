"""Parts a band into its channels: which of them hold a carrier, and each one's samples alone.

The filters run by overlap-save. One FFT of the band serves every channel; a channel takes the bins around its centre,
weighs them by a low-pass response, and transforms that fewer back, which also mixes it down and decimates it.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

# As shares of the channel spacing. A dense-mode tag answers half way to the next channel.
_CUT_OFF, _TRANSITION, _CARRIER_REACH = 0.73, 0.2, 0.14
_KAISER_BETA, _KAISER_TAPS = 5.7, 3.7  # for 60 dB; the taps are for a transition as wide as the sample rate
_OVERLAPS = 32  # in one FFT
_GLANCE_S = 1e-3
_UNKEYED, _UNDER_KEYED = 0.85, 0.3
_ABOVE_NOISE, _UNDER_STRONGEST, _UNDER_MIRROR = 30.0, 1e-3, 1e-2  # a carrier's I/Q image lies in the mirror channel


def as_complex(samples: NDArray[Any]) -> NDArray[np.complex64]:
    """From the receiver's types, whose last axis is I and Q, to fractions of full scale."""
    values = samples.astype(np.float32, order="C")
    if samples.dtype.kind == "f":
        values[~(abs(values) < 1e30)] = 0
    else:
        values -= 127.5 * (samples.dtype.kind == "u")
        values *= 2.0 ** (1 - 8 * samples.itemsize)
    return values.view(np.complex64)[..., 0]


class Channelizer:
    """`offsets_hz` are the channels' from the tuning. Outputs have `rate_hz / decimation`, and no delay."""

    def __init__(self, rate_hz: float, offsets_hz: Sequence[float], antennas: int) -> None:
        spacing = float(np.diff(sorted(offsets_hz)).min()) / rate_hz
        self.decimation = 1 << max(0, int(np.log2(0.501 / spacing)))
        half = int(_KAISER_TAPS / (_TRANSITION * spacing)) // 2
        self._overlap = 2 << half.bit_length()
        self._size = _OVERLAPS * self._overlap
        places = np.arange(-half, half + 1)
        taps = np.zeros(self._size)
        taps[places] = np.sinc(2 * _CUT_OFF * spacing * places) * np.kaiser(len(places), _KAISER_BETA)
        bins = np.fft.fftfreq(self._size // self.decimation, self.decimation / self._size).round().astype(int)
        self._response = (np.fft.fft(taps).real[bins] / taps.sum() / self.decimation).astype(np.float32)
        # A shift by whole multiples of _OVERLAPS bins keeps the phase from one FFT to the next.
        shifts = [_OVERLAPS * round(offset_hz / rate_hz * self._overlap) for offset_hz in offsets_hz]
        self._bins = [(bins + shift) % self._size for shift in shifts]
        self._waiting = np.zeros((antennas, 0), np.complex64)

        turns, centres = np.fft.fftfreq(self._overlap), np.array(offsets_hz) / rate_hz
        self._near = [abs(turns - centre) < _CARRIER_REACH * spacing for centre in centres]
        self._mirrors = abs(centres[:, None] + centres) < 2 * _CARRIER_REACH * spacing
        self._glance_every = max(self._overlap, round(_GLANCE_S * rate_hz))

    def carriers(self, samples: NDArray[Any]) -> NDArray[np.bool_]:
        """For a glance every millisecond, and each channel: whether a carrier is there."""
        starts = np.arange(0, len(samples) - self._overlap + 1, self._glance_every)
        glances = as_complex(samples[starts[:, None] + np.arange(self._overlap), 0])
        spectra = abs(np.fft.fft(glances * np.blackman(self._overlap))) ** 2
        powers = np.stack([spectra[:, near].max(axis=1) for near in self._near], axis=1)
        noise = np.sort(spectra)[:, self._overlap // 2, None]
        least = np.maximum(_ABOVE_NOISE * noise, _UNDER_STRONGEST * powers.max(axis=1, keepdims=True))
        # A command splatters over other channels, so the weak are not believed while the strongest is under full power.
        keyed = powers.max(axis=1) < _UNKEYED * powers.max(axis=0, initial=0)[powers.argmax(axis=1)]
        least[keyed] = np.maximum(least[keyed], _UNDER_KEYED * powers[keyed].max(axis=1, keepdims=True))
        found: NDArray[np.bool_] = powers > np.maximum(least, _UNDER_MIRROR * powers @ self._mirrors)
        return found

    def restart(self, position: int) -> int:
        """Forgets the samples so far. The next come at `position`; returns where the first output then lies."""
        self._waiting = self._waiting[:, :0]
        return position + self._overlap // 2

    def split(self, samples: NDArray[Any], channels: Iterable[int]) -> tuple[int, dict[int, NDArray[np.float32]]]:
        """How many outputs these samples complete, and those of the channels asked for, as (n, antennas, 2)."""
        band = np.concatenate([self._waiting, as_complex(samples).T], axis=1)
        hop, edge = self._size - self._overlap, self._overlap // 2 // self.decimation
        count = max(0, (band.shape[1] - self._overlap) // hop)
        self._waiting = band[:, count * hop :]
        if not count:
            return 0, {}
        spectra = np.fft.fft(np.lib.stride_tricks.sliding_window_view(band, self._size, axis=1)[:, ::hop])
        outputs = {}
        for channel in channels:
            narrow = np.fft.ifft(spectra[..., self._bins[channel]] * self._response)[..., edge:-edge]
            in_order = np.ascontiguousarray(narrow.reshape(len(band), -1).T, np.complex64)
            outputs[channel] = in_order[..., None].view(np.float32)
        return count * hop // self.decimation, outputs
