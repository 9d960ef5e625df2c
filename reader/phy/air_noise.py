"""The noise round the carrier, and how much of it one bit of a link would meet.

A detector adds up units of n alternating chips. With U their response, G the front end's filter and S the density,

    noise in a bit = bit rate * sum |U G|^2 S / sum |U|^2 / (what G leaves of a step)^2

on each axis. In white noise that is N0 / 2 times the bit rate, so a tag's (step / 2)^2 over twice this is its Eb/N0.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reader._ext.receiver.measurement import Filter, Measures, filter_for, measures
from reader._ext.receiver.stream import Stream

NEEDED_EBN0_DB = {1: 7.6, 2: 10.0, 4: 10.0, 8: 10.0}  # to read nine EPCs in ten, by Miller's M
_WORST_TENTH_RAD = 0.45 * math.pi  # one tag in ten lies further than this from the quiet axis
_LEAST = 1e-20

Values = NDArray[np.float64]


def to_db(power: float) -> float:
    return 10 * math.log10(max(power, _LEAST))


@dataclass(frozen=True)
class Spectrum:
    """Densities against the carrier, at each distance from it, once the image and tones have been removed."""

    offsets_hz: Values
    along: Values
    across: Values
    shared: Values  # the covariance of the two
    upper: Values  # how much more lies above the carrier than the mean of the two sides
    held: Values  # the most of late on the quietest axis, which is where other transmitters show

    @classmethod
    def of(cls, measured: Measures) -> Spectrum:
        along, across, shared, upper = np.frombuffer(measured.bins, np.float32).reshape(-1, 4).T.astype(float)
        held = np.frombuffer(measured.held, np.float32).astype(float)
        return cls(
            np.linspace(0, (len(held) - 1) * measured.bin_hz, len(held), dtype=float),
            along,
            along if measured.one_axis else across,
            shared,
            upper,
            held,
        )

    @property
    def along_dbc_hz(self) -> Values:
        return 10 * np.log10(np.maximum(self.along, _LEAST))

    @property
    def across_dbc_hz(self) -> Values:
        return 10 * np.log10(np.maximum(self.across, _LEAST))

    @property
    def floor(self) -> float:
        """The receiver's own white noise on one axis: the lower quartile of bands short of its filter's edge."""
        both = (self.along + self.across)[1 : len(self.along) * 2 // 3] / 2
        return max(float(np.quantile([band.mean() for band in np.array_split(both, 8)], 0.25)), _LEAST)


class LinkNoise(NamedTuple):
    """The noise in one bit after the front end's filter, in carriers."""

    along: float
    across: float
    shared: float
    white: float  # what each axis would have, with the receiver's own noise alone
    miller: int
    delay_s: float  # of the filter

    @property
    def along_dbc(self) -> float:
        return to_db(self.along)

    @property
    def across_dbc(self) -> float:
        return to_db(self.across)

    @property
    def axes(self) -> tuple[float, float]:
        """The noise on the quietest axis, and on the loudest."""
        mean, excess = (self.along + self.across) / 2, math.hypot((self.along - self.across) / 2, self.shared)
        return max(mean - excess, _LEAST), max(mean + excess, _LEAST)

    @property
    def loud_axis_rad(self) -> float:
        """From the carrier, either way: 0 to pi / 2."""
        return abs(math.atan2(2 * self.shared, self.along - self.across)) / 2

    @property
    def uneven_db(self) -> float:
        """The most that the loud axis costs nine tags in ten."""
        quiet, loud = self.axes
        return -to_db(math.cos(_WORST_TENTH_RAD) ** 2 + math.sin(_WORST_TENTH_RAD) ** 2 * quiet / loud)

    @property
    def cost_db(self) -> float:
        """The most that nine tags in ten lose, against the receiver's own noise alone."""
        return max(to_db(self.axes[0] / self.white) + self.uneven_db, 0.0)

    def read_share(self, leak_db: float) -> float:
        """Of tags at all angles to a carrier that is `leak_db` above their step, the share that can be read."""
        quiet, loud = self.axes
        needed = 8 * 10 ** ((NEEDED_EBN0_DB[self.miller] + leak_db) / 10)
        if not 1 / loud < needed < 1 / quiet:
            return float(needed <= 1 / loud)
        return math.acos(math.sqrt((needed - 1 / loud) / (1 / quiet - 1 / loud))) / (math.pi / 2)


def link_noise(stream: Stream, blf_hz: float, miller: int) -> LinkNoise | None:
    """What this link would meet. None until about a millisecond of bare carrier has been heard."""
    if (measured := measures(stream)) is None:
        return None
    return noise_in_bit(Spectrum.of(measured), filter_for(stream, blf_hz, miller), blf_hz, miller)


def noise_in_bit(spectrum: Spectrum, taps: Filter, blf_hz: float, miller: int) -> LinkNoise:
    # Eight points in each bin, as a slow link's band is hardly wider than one.
    offsets_hz = (
        np.arange(0.5, min(spectrum.offsets_hz[-1], 12 * blf_hz) / spectrum.offsets_hz[1] * 8)
        * spectrum.offsets_hz[1]
        / 8
    )
    chips = offsets_hz / (2 * blf_hz)
    turns = np.pi * (chips + 0.5)
    unit = (np.sinc(chips) * np.sin(max(miller, 2) * turns) / (np.abs(np.sin(turns)) + 1e-12)) ** 2
    unit *= blf_hz / miller / unit.sum()
    along = _response(taps.along, offsets_hz / taps.rate_hz) / taps.along_gain
    across = _response(taps.across, offsets_hz / taps.rate_hz) / taps.across_gain

    def through(density: Values, gains: Values) -> float:
        return float(np.dot(unit * gains, np.interp(offsets_hz, spectrum.offsets_hz[1:], density[1:])))

    return LinkNoise(
        through(spectrum.along, along * along),
        through(spectrum.across, across * across),
        through(spectrum.shared, along * across),
        spectrum.floor * blf_hz / miller,
        miller,
        (len(taps.along) - 1) / taps.rate_hz,
    )


def _response(half_taps: list[float], frequencies: Values) -> Values:
    """Of a symmetric filter. Frequencies are fractions of its rate."""
    terms = [half_taps[0], *(2 * tap for tap in half_taps[1:])]
    return np.asarray(np.polynomial.chebyshev.chebval(np.cos(2 * np.pi * frequencies), terms), float)
