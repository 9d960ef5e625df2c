"""The links of a walk. They share their symbols and link frequency, and each takes longer and hears more."""

from __future__ import annotations

from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from reader.gen2.commands import build_command
from reader.gen2.linecode import ENCODINGS
from reader.gen2.link import DELIMITER_S, DIVIDE_RATIOS, MAX_TARI_S, Link
from reader.mac.links import AUTO_CHIP_SAMPLES, MIN_TARI_SAMPLES
from reader.mac.timing import Timing

# A little over the standard's least, so that a sample clock's error cannot take them under it.
SHORTEST_TARI_S, DATA1_TARI = 6.5e-6, 20 / 13
# Best first. 250 kHz is clear of most phase noise, and above it tags' clocks are looser and a dongle's band ends.
BLFS_HZ = (250e3, 160e3, 125e3, 100e3, 80e3, 64e3, 50e3, 40e3)
REPLY_DRIFT = 0.025
LISTEN_NOT, LISTEN_POWER, LISTEN_REPLY = range(3)


class Command(NamedTuple):
    """The first four are what the compiled burst takes."""

    bits: bytes
    trcal_s: float
    wait_s: float  # before the next command
    listen: int
    seconds: float  # in all


class Ladder:
    """A rung is an index into `links`, of which the first is the quickest."""

    def __init__(self, base: Link, least_encoding: str = "fm0") -> None:
        encodings = [name for name, miller in ENCODINGS.items() if miller >= ENCODINGS.get(least_encoding, 1)]
        rungs = [*((name, False) for name in encodings), (encodings[-1], True)]
        self.links = [Link(base.blf_hz, name, base.dr, base.tari_s, base.data1_s, pilot) for name, pilot in rungs]
        self.top = len(self.links) - 1
        self.pie = Timing(base).pie
        self.select = lru_cache(maxsize=4096)(self._select)
        self.query = lru_cache(maxsize=None)(self._query)

    def nobody(self, rung: int) -> Command:
        """A Query whose slot is empty: one tag in 32,768 takes it."""
        return self.query(rung, "B", in_sl=True, q=15)

    def _select(self, bits: str) -> Command:
        return self._command(bits, 0.0, 1.02 * self.links[0].t4_s, LISTEN_NOT)

    def _query(self, rung: int, target: str, *, in_sl: bool = False, fit: bool = False, q: int = 0) -> Command:
        link = self.links[rung]
        fields = {"dr": link.dr, "encoding": link.encoding, "pilot": link.pilot, "session": 0, "target": target}
        bits = build_command("Query", **fields, sel="SL" if in_sl else "all", q=q)
        # Nobody knows yet whether a tag will answer, so there is always time for the slowest.
        reply_s = (link.reply_s(16) + link.t2_s[0]) / (1 - link.tolerance) / (1 - REPLY_DRIFT)
        return self._command(bits, link.trcal_s, link.t1_s[1] + reply_s + 2e-6, LISTEN_REPLY if fit else LISTEN_POWER)

    def _command(self, bits: str, trcal_s: float, wait_s: float, listen: int) -> Command:
        link, ones = self.links[0], bits.count("1")
        symbols_s = link.tari_s + link.rtcal_s + trcal_s + (len(bits) - ones) * link.tari_s + ones * link.data1_s
        return Command(bits.encode(), trcal_s, wait_s, listen, DELIMITER_S + symbols_s + wait_s)


def usable_blfs_hz(rx_rate_hz: float) -> list[float]:
    return [hz for hz in BLFS_HZ if rx_rate_hz >= 2 * hz * AUTO_CHIP_SAMPLES] or [BLFS_HZ[-1]]


def base_link(rx_rate_hz: float, tx_rate_hz: float, least_tari_s: float, blf_hz: float | None = None) -> Link:
    """The shortest symbols that these rates can carry, and the best link frequency for them, unless one is given."""
    tari_s = max(least_tari_s, SHORTEST_TARI_S, MIN_TARI_SAMPLES / min(rx_rate_hz, tx_rate_hz))
    blfs_hz = [blf_hz] if blf_hz else usable_blfs_hz(rx_rate_hz)
    while True:
        tari_s = min(tari_s, MAX_TARI_S)
        for each_hz in blfs_hz:
            for dr in DIVIDE_RATIOS:
                with suppress(ValueError):
                    return Link(each_hz, "fm0", dr, tari_s, DATA1_TARI * tari_s)
        if tari_s == MAX_TARI_S:
            return Link(BLFS_HZ[-1], "fm0", "8", MAX_TARI_S, 2 * MAX_TARI_S)
        tari_s *= 1.1
