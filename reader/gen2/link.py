"""A link: the reader's PIE timing, the tags' backscatter rate, and the deadlines that follow from them."""

from dataclasses import dataclass
from functools import cached_property

from reader.gen2.linecode import ENCODINGS, preamble_chips

DIVIDE_RATIOS = {"8": 8.0, "64/3": 64 / 3}
MIN_BLF_HZ, MAX_BLF_HZ = 40e3, 640e3
MIN_TARI_S, MAX_TARI_S = 6.25e-6, 25e-6
DELIMITER_S = 12.5e-6
T5_MAX_S = 20e-3  # the wait for a delayed reply

_TRCAL_RANGE_S = {"8": (17.2e-6, 200e-6), "64/3": (1e-4 / 3, 225e-6)}
_SLACK = 1 + 1e-9  # for rounding, where a value sits on its limit
# Rows of (TRcal up to this many us, tolerance, the same over the extended temperature range).
# The standard's single values (25 us, say) are rows 1% wide on either side.
_TOLERANCES = {
    "8": (
        (24.75, 0.19, 0.19),
        (25.25, 0.10, 0.15),
        (30.94, 0.12, 0.15),
        (49.5, 0.10, 0.10),
        (75.0, 0.07, 0.07),
        (float("inf"), 0.04, 0.04),
    ),
    "64/3": (
        (33.67, 0.15, 0.15),
        (66.0, 0.22, 0.22),
        (67.37, 0.10, 0.15),
        (82.5, 0.12, 0.15),
        (84.17, 0.10, 0.10),
        (133.34, 0.10, 0.12),
        (200.0, 0.07, 0.07),
        (float("inf"), 0.05, 0.05),
    ),
}


def clock_tolerance(dr: str, trcal_s: float, *, extended: bool = False) -> float:
    """How far a tag's backscatter rate may be from DR / TRcal, as a fraction."""
    return next(row[1 + extended] for row in _TOLERANCES[dr] if trcal_s * 1e6 <= row[0] * _SLACK)


def _within(value: float, low: float, high: float) -> bool:
    return low / _SLACK <= value <= high * _SLACK


@dataclass(frozen=True)
class Link:
    """A link that the standard allows; any other is a ValueError. `choose_link` picks one from a rate."""

    blf_hz: float
    encoding: str
    dr: str
    tari_s: float
    data1_s: float
    pilot: bool = False

    def __post_init__(self) -> None:
        if self.encoding not in ENCODINGS or self.dr not in DIVIDE_RATIOS:
            raise ValueError(f"the encoding is one of {', '.join(ENCODINGS)}, and DR is 8 or 64/3")
        if not _within(self.blf_hz, MIN_BLF_HZ, MAX_BLF_HZ):
            raise ValueError(f"a BLF of {self.blf_hz / 1e3:g} kHz is outside Gen2's 40 to 640 kHz")
        if not _within(self.tari_s, MIN_TARI_S, MAX_TARI_S):
            raise ValueError(f"a Tari of {self.tari_s * 1e6:g} us is outside Gen2's 6.25 to 25 us")
        if not _within(self.data1_s / self.tari_s, 1.5, 2):
            raise ValueError("data-1 lasts 1.5 to 2 Tari")
        if not (_within(self.trcal_s, *_TRCAL_RANGE_S[self.dr]) and _within(self.trcal_s / self.rtcal_s, 1.1, 3)):
            raise ValueError(f"DR {self.dr} and this Tari cannot give a BLF of {self.blf_hz / 1e3:g} kHz")

    @cached_property
    def miller(self) -> int:
        return ENCODINGS[self.encoding]

    @cached_property
    def tpri_s(self) -> float:
        return 1 / self.blf_hz

    @cached_property
    def rtcal_s(self) -> float:
        return self.tari_s + self.data1_s

    @cached_property
    def trcal_s(self) -> float:
        return DIVIDE_RATIOS[self.dr] / self.blf_hz

    @cached_property
    def tolerance(self) -> float:
        return clock_tolerance(self.dr, self.trcal_s)

    @cached_property
    def t1_s(self) -> tuple[float, float]:
        """Least and most, from a command's last rising edge to the reply's first edge."""
        nominal_s = max(self.rtcal_s, 10 * self.tpri_s)
        return nominal_s * (1 - self.tolerance) - 2e-6, nominal_s * (1 + self.tolerance) + 2e-6

    @cached_property
    def t2_s(self) -> tuple[float, float]:
        """Least and most, from the end of a reply's dummy bit to the next command's first falling edge."""
        return 3 * self.tpri_s, 20 * self.tpri_s

    @cached_property
    def t4_s(self) -> float:
        """The least gap between two commands."""
        return 2 * self.rtcal_s

    def symbols_s(self, bits: str) -> list[float]:
        """The PIE symbols that follow a command's delimiter. Each is high, and ends with one low pulse."""
        opening = [self.tari_s, self.rtcal_s] + [self.trcal_s] * bits.startswith("1000")
        return opening + [self.data1_s if bit == "1" else self.tari_s for bit in bits]

    def command_s(self, bits: str) -> float:
        return DELIMITER_S + sum(self.symbols_s(bits))

    def reply_s(self, bit_count: int) -> float:
        """The nominal length of a reply, with its preamble and dummy bit."""
        return (len(preamble_chips(self.miller, self.pilot)) / 2 + self.miller * (bit_count + 1)) * self.tpri_s


def choose_link(blf_hz: float = 40e3, encoding: str = "fm0", tari_s: float | None = None, pilot: bool = False) -> Link:
    """The allowed link with the tightest tag clocks and, unless one is given, the longest usual Tari."""
    if not _within(blf_hz, MIN_BLF_HZ, MAX_BLF_HZ):
        raise ValueError(f"a BLF of {blf_hz / 1e3:g} kHz is outside Gen2's 40 to 640 kHz")
    ratios = [dr for dr, ratio in DIVIDE_RATIOS.items() if _within(ratio / blf_hz, *_TRCAL_RANGE_S[dr])]
    ratios.sort(key=lambda dr: clock_tolerance(dr, DIVIDE_RATIOS[dr] / blf_hz))
    for dr in ratios:
        for tari in (MAX_TARI_S, 12.5e-6, MIN_TARI_S) if tari_s is None else (tari_s,):
            for data1 in (2, 1.5):
                if _within(DIVIDE_RATIOS[dr] / blf_hz, 1.1 * (1 + data1) * tari, 3 * (1 + data1) * tari):
                    return Link(blf_hz, encoding, dr, tari, data1 * tari, pilot)
    trcals_s = [DIVIDE_RATIOS[dr] / blf_hz for dr in ratios]
    low_us, high_us = 1e6 * max(min(trcals_s) / 9, MIN_TARI_S), 1e6 * min(max(trcals_s) / 2.75, MAX_TARI_S)
    raise ValueError(f"a BLF of {blf_hz / 1e3:g} kHz needs a Tari of {low_us:.3g} to {high_us:.3g} us")
