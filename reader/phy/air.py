"""What the receiver has measured of the air: which effects are there, what each still costs, and what to do."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from reader._ext.receiver.measurement import Filter, Measures, filter_for, measures
from reader._ext.receiver.stream import Stream
from reader.phy.air_noise import LinkNoise, Spectrum, link_noise, noise_in_bit, to_db

__all__ = ["Air", "Effect", "LinkNoise", "Spectrum", "link_noise", "measure_air"]

LIMITING_DB = 3.0
_DEFAULT_LINK = (40e3, 1)
_NOTICED_DB = 4.0  # a millisecond of white noise seldom looks more uneven than this
_LINE = 20  # times the density four bins away
_LEAST_SHARE = 0.01  # of slots with a burst, or of samples that clip

# What these two look like in the spectrum.
_OF_BURSTS = ("amplitude_noise",)
_OF_CLIPPING = ("amplitude_noise", "lamp", "interference", "tone")

_LESS_LEAK = "Let less carrier reach the receiver: part the two antennas, or turn them away from each other."
_ADVICE = {
    "phase_noise": "The carrier's phase noise hides tags that lie at right angles to it. "
    f"{_LESS_LEAK} A faster link (--blf auto --encoding auto) or hopping also helps.",
    "amplitude_noise": f"The carrier's own amplitude noise is louder than the receiver's. {_LESS_LEAK} "
    "A cleaner supply for the transmitter, or a faster link, also helps.",
    "lamp": "Something flickers in the carrier's echo, as a fluorescent lamp does. "
    "Turn it off, aim the antennas away from it, or use a faster link (--blf auto --encoding auto).",
    "interference": "Another transmitter is on this channel, where no filter can part it from the tags. "
    "Use another channel, or let the reader hop.",
    "neighbour": "A transmitter on a nearby channel forces a narrow filter. "
    "Use a channel further from it, or a slower link.",
    "image": "The receiver's I/Q image is in the tags' band, and not all of it can be removed. " + _LESS_LEAK,
    "tone": "A tone lies in the tags' band, and not all of it can be removed. "
    "Move the radio away from switching supplies and the computer, or use another link frequency.",
    "bursts": "Bursts from another transmitter spoil some replies. Use another channel, or a faster link.",
    "clipping": "The receiver clips, which hides tags. Lower the receive gain.",
}


class Effect(NamedTuple):
    name: str
    level_db: float
    unit: str
    cost_db: float  # of sensitivity, after the receiver has done what it can
    offset_hz: float | None = None  # from the carrier

    @property
    def effect(self) -> str:
        return self.name

    @property
    def advice(self) -> str:
        return _ADVICE[self.name]


@dataclass(frozen=True)
class Air:
    spectrum: Spectrum | None = None
    noise: LinkNoise | None = None
    effects: tuple[Effect, ...] = ()

    @property
    def measured(self) -> bool:
        return self.spectrum is not None

    def limit(self) -> Effect | None:
        """The effect that costs the most range, unless none costs much."""
        worst = max(self.effects, key=lambda effect: effect.cost_db, default=None)
        return worst if worst and worst.cost_db > LIMITING_DB else None

    def summary(self) -> dict[str, Any]:
        """The summary's `air` field. It is empty until something has been measured."""
        if self.spectrum is None or self.noise is None:
            return {}
        limit = self.limit()
        return {
            "floor_dbc_hz": round(to_db(self.spectrum.floor), 1),
            "along_dbc": round(self.noise.along_dbc, 1),
            "across_dbc": round(self.noise.across_dbc, 1),
            "effects": [_fields(effect) for effect in self.effects],
            "limit": limit.name if limit else None,
        }


def measure_air(stream: Stream, blf_hz: float | None = None, miller: int | None = None) -> Air:
    """Costs are for this link: by default the last that was heard, or else FM0 at 40 kHz."""
    if (measured := measures(stream)) is None:
        return Air()
    heard = (measured.blf_hz, measured.miller) if measured.miller and 1e3 <= measured.blf_hz <= 1e7 else _DEFAULT_LINK
    blf_hz, miller = blf_hz or heard[0], miller or heard[1]
    spectrum, taps = Spectrum.of(measured), filter_for(stream, blf_hz, miller)
    noise = noise_in_bit(spectrum, taps, blf_hz, miller)
    effects = [
        *_noise_effects(noise, blf_hz / miller, _is_line(spectrum, blf_hz)),
        *_neighbour(measured, spectrum, taps),
        *_removed(measured, noise),
        *_passing(measured, stream),
    ]
    return Air(spectrum, noise, _blame(_blame(tuple(effects), "bursts", _OF_BURSTS), "clipping", _OF_CLIPPING))


def _noise_effects(noise: LinkNoise, bit_rate_hz: float, is_line: bool) -> Iterator[Effect]:
    """Noise in the link's band has its name from its shape and its axis."""
    quiet, loud = noise.axes
    name, excess_db = None, to_db(quiet / noise.white)
    if to_db(loud / quiet) > _NOTICED_DB:
        name = "lamp" if is_line else "phase_noise" if noise.loud_axis_rad > math.pi / 4 else "amplitude_noise"
        yield Effect(name, to_db(loud / bit_rate_hz), "dBc/Hz", noise.uneven_db)
    if excess_db > _NOTICED_DB:
        name = "amplitude_noise" if name == "phase_noise" else "interference"
        yield Effect(name, to_db(quiet / bit_rate_hz), "dBc/Hz", excess_db)


def _is_line(spectrum: Spectrum, blf_hz: float) -> bool:
    """Whether one narrow peak stands out of the link's band. An oscillator's noise is broad."""
    first = max(round(0.3 * blf_hz / spectrum.offsets_hz[1]), 3)
    density = np.pad(spectrum.along + spectrum.across, 4, "edge")
    bins = 4 + np.arange(min(first, len(density) - 9), min(7 * first, len(density) - 8))
    return bool((density[bins] > _LINE * np.maximum(density[bins - 4], density[bins + 4])).any())


def _neighbour(measured: Measures, spectrum: Spectrum, taps: Filter) -> Iterator[Effect]:
    if taps.stop_hz:
        held = np.maximum(spectrum.held[spectrum.offsets_hz >= taps.stop_hz] - spectrum.floor, 0)
        power = min(4 * float(held.sum() * spectrum.offsets_hz[1]), measured.neighbour)  # `held` smears a sweep
        yield Effect("neighbour", to_db(power), "dBc", max(-to_db(taps.along_gain), 0.0), measured.neighbour_hz)


def _removed(measured: Measures, noise: LinkNoise) -> Iterator[Effect]:
    """What is left of these is too narrow for the spectrum to show well, so their own estimates give their cost."""
    in_bit = 2 * noise.axes[0]
    if measured.image:
        yield Effect("image", to_db(measured.image), "dBc", to_db(1 + min(measured.image_left / in_bit, 1)))
    for tone in measured.tones:
        yield Effect("tone", to_db(tone.power), "dBc", to_db(1 + tone.left / in_bit), tone.offset_hz)


def _passing(measured: Measures, stream: Stream) -> Iterator[Effect]:
    if measured.burst_share > _LEAST_SHARE:
        mean_rise = 1 + measured.burst_share * (measured.burst_loudness - 1)
        yield Effect("bursts", to_db(measured.burst_loudness), "dB over the noise", to_db(mean_rise))
    if (share := stream.clipped_samples / max(stream.checked_samples, 1)) > _LEAST_SHARE:
        yield Effect("clipping", to_db(share), "dB of the samples", -2 * to_db(max(1 - share, 0.03)))


def _blame(effects: tuple[Effect, ...], name: str, symptoms: tuple[str, ...]) -> tuple[Effect, ...]:
    """If the named effect is there, it takes over the cost of those that it can cause."""
    cause = next((effect for effect in effects if effect.name == name), None)
    if cause is None:
        return effects
    blamed = [cause, *(effect for effect in effects if effect.name in symptoms)]
    others = (effect for effect in effects if effect not in blamed)
    return (*others, cause._replace(cost_db=max(effect.cost_db for effect in blamed)))


def _fields(effect: Effect) -> dict[str, Any]:
    place = {} if effect.offset_hz is None else {"offset_hz": round(effect.offset_hz)}
    level = {"name": effect.name, "level_db": round(effect.level_db, 1), "unit": effect.unit}
    return level | place | {"cost_db": round(effect.cost_db, 1), "advice": effect.advice}
