"""The waveforms of rough air. Each is one period of a loop, so every frequency is a whole number of cycles in it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reader.sim.propagation import amplitude

Wave = NDArray[np.complex128]
Times = NDArray[np.float64]

_LOOP_S = 0.1
_PASSBAND = 0.45  # of the sample rate, either way; the receiver's filter removes what lies beyond
# Offset and dBc/Hz, measured from 8 kHz up on the bare carrier of a public recording of a software radio.
_PHASE_NOISE = ((15e3, -95), (40e3, -89), (100e3, -103), (300e3, -120), (1e6, -135))
_AMPLITUDE_NOISE = ((15e3, -110), (40e3, -120), (100e3, -127), (1e6, -140))
_TARI_S = 25e-6
_LORA_WIDTH_HZ, _LORA_SYMBOL_S = 125e3, 1.024e-3  # SF7
_BALLAST_HZ, _MAINS_HZ = 25e3, 50
_BURSTS = 4  # in a loop


class Loops(NamedTuple):
    """Levels are against a tag's step. None is nothing to play."""

    carrier: Wave | None  # multiplies our carrier
    reflected: Wave | None  # a channel that varies, as a tag's does
    received: Wave | None  # from other transmitters


def make_loops(levels: Mapping[str, float], rate_hz: float, rng: np.random.Generator) -> Loops:
    if not levels.keys() & {"phase-noise", "lamp", *_TRANSMITTERS}:
        return Loops(None, None, None)
    times_s = np.linspace(0, _LOOP_S, round(_LOOP_S * rate_hz), endpoint=False)
    carrier = reflected = received = None
    if "phase-noise" in levels:
        phase, swell = (
            _sidebands(mask, levels["phase-noise"], times_s, rng) for mask in (_PHASE_NOISE, _AMPLITUDE_NOISE)
        )
        carrier = (1 + swell) * np.exp(1j * phase)
    if "lamp" in levels:
        reflected = amplitude(levels["lamp"]) * _lamp(times_s) * np.exp(2j * np.pi * rng.random())
    for name, (offset_hz, make) in _TRANSMITTERS.items():
        if name in levels and offset_hz < _PASSBAND * rate_hz:
            wave = (
                amplitude(levels[name]) * make(times_s, rng) * np.exp(2j * np.pi * (offset_hz * times_s + rng.random()))
            )
            received = wave if received is None else received + wave
    return Loops(carrier, reflected, received)


def _sidebands(mask: tuple[tuple[float, int], ...], extra_db: float, times_s: Times, rng: np.random.Generator) -> Times:
    """Real noise whose density follows the mask, and is flat beyond its ends."""
    count, step_s = len(times_s), float(times_s[1])
    offsets_hz, levels_db = np.transpose(mask)
    density_db = np.interp(np.log(np.fft.rfftfreq(count, step_s) + 1), np.log(offsets_hz), levels_db) + extra_db
    return np.fft.irfft(np.fft.rfft(rng.standard_normal(count)) * amplitude(density_db) / np.sqrt(step_s), count)


def _lamp(times_s: Times) -> Times:
    """A fluorescent tube reflects while it conducts, twice in each cycle of its ballast. The mains pull that by 2%."""
    ripple = 2 * np.pi * 2 * _MAINS_HZ
    return np.abs(np.sin(2 * np.pi * _BALLAST_HZ * (times_s + 0.02 * np.sin(ripple * times_s) / ripple)))


def _reader(times_s: Times, rng: np.random.Generator) -> Times:
    """A commercial reader's PR-ASK: the carrier changes sign at the end of each symbol. Its tags are too faint."""
    gaps_s: list[float] = []
    while sum(gaps_s) < _LOOP_S:
        bits = rng.integers(0, 2, rng.choice([4, 4, 4, 18]))
        gaps_s += [rng.choice([0.15e-3, 0.15e-3, 0.8e-3, 2.6e-3]), _TARI_S, 3 * _TARI_S, *(_TARI_S * (1 + bits))]
    flips_s = np.cumsum(gaps_s)
    flips_s = flips_s[: np.searchsorted(flips_s, _LOOP_S - _TARI_S) // 2 * 2]
    # Each change is half a cosine, one Tari long.
    turns = (np.arange(2 * len(flips_s)) + 1) // 2
    ends_s = np.add.outer(flips_s, [-_TARI_S / 2, _TARI_S / 2]).ravel()
    return np.asarray(np.cos(np.pi * np.interp(times_s, ends_s, turns)))


def _lora(times_s: Times, rng: np.random.Generator) -> Wave:
    """Chirps, for half of the time."""
    symbols = times_s / _LORA_SYMBOL_S
    sweep = (symbols + rng.random(int(symbols[-1]) + 1)[symbols.astype(int)]) % 1 - 0.5
    return np.asarray(np.exp(2j * np.pi * _LORA_WIDTH_HZ * times_s[1] * np.cumsum(sweep)) * (times_s < _LOOP_S / 2))


def _bursts(times_s: Times, rng: np.random.Generator) -> Wave:
    """White noise for 50 to 300 us at a time, as from a switch or a motor."""
    wave = np.zeros(len(times_s), complex)
    for start_s in (np.arange(_BURSTS) + rng.uniform(0, 0.9, _BURSTS)) * _LOOP_S / _BURSTS:
        first, stop = np.searchsorted(times_s, [start_s, start_s + rng.uniform(50e-6, 300e-6)])
        wave[first:stop] = rng.standard_normal(2 * (stop - first)).view(complex) / np.sqrt(2)
    return wave


# Each one's offset from the receiver's tuning, which it follows through every hop.
_TRANSMITTERS: dict[str, tuple[float, Callable[[Times, np.random.Generator], Wave | Times]]] = {
    "neighbour": (600e3, _reader),
    "same-channel": (2e3, _reader),
    "lora": (200e3, _lora),
    "tone": (33e3, lambda times_s, _: np.ones_like(times_s)),
    "bursts": (0, _bursts),
}
