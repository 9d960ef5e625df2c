"""What an inventory is asked to do."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass
from random import Random

from reader.errors import UsageError
from reader.gen2.bits import hex_to_bits
from reader.gen2.commands import EPC_POINTER
from reader.gen2.linecode import ENCODINGS
from reader.gen2.link import MIN_TARI_S, Link
from reader.gen2.regions import CUSTOM, REGIONS, Region, region_with
from reader.live.tasks import Task
from reader.mac.commands import Filter
from reader.mac.hopping import Hopper
from reader.mac.links import candidate_links
from reader.mac.turns import SCHEDULES

REGION_NAMES = (*REGIONS, CUSTOM)
MODES = ("ack", "walk", "auto")
MAX_SELECT_DIGITS = 63
SIMULATED_FREQUENCY_HZ = 866.3e6
# A command's spectrum is about 2.5 / Tari wide, and this region's channels are 200 kHz.
LEAST_TARI_S = {"etsi": 12.5e-6}
_RANGES = {
    "frequency_hz": (1e6, 1e10),
    "rate_hz": (400e3, 20e6),
    "tx_rate_hz": (400e3, 20e6),
    "amplitude": (0.001, 1),
    "session": (0, 3),
    "q": (0, 15),
    "antennas": (1, 2),
    "duration_s": (1e-6, 1e10),
    "turn_s": (0.01, 60),
    "dwell_s": (0.05, 3600),
    "rest_s": (0, 3600),
}
_FLAGS = {
    "frequency_hz": "freq",
    "rate_hz": "rate",
    "tx_rate_hz": "tx-rate",
    "duration_s": "duration",
    "turn_s": "turn",
    "dwell_s": "dwell",
    "rest_s": "rest",
}


def simulated_tuning(region: str | None, frequency_hz: float | None) -> tuple[str, float | None]:
    """The simulator radiates nothing, so it needs no region."""
    if region is None or region == "lab":
        return "lab", frequency_hz or SIMULATED_FREQUENCY_HZ
    return region, frequency_hz


@dataclass(frozen=True, kw_only=True)
class InventorySettings:
    """Each field is an option of `gen2reader inventory`. Settings that cannot work raise UsageError."""

    region: str | None = None
    frequency_hz: float | None = None
    channels_hz: tuple[float, ...] = ()
    dwell_s: float | None = None
    rest_s: float | None = None
    rate_hz: float = 2e6
    tx_rate_hz: float | None = None  # None is the receiver's
    amplitude: float = 0.7  # of the transmitter's full scale
    encoding: str = "fm0"
    blf_hz: float | None = 40e3  # None is the fastest that the round trip allows
    tari_us: float | None = None
    session: int = 2
    q: int = 4
    fixed_q: bool = False
    antennas: int = 1
    detector: str = "auto"
    select: str | None = None
    read_tid: bool = False
    read_user: bool = False
    mode: str = "ack"
    known_tags: tuple[tuple[str, str | None], ...] = ()  # EPC and TID; a walk starts from them
    once: bool = False
    duration_s: float | None = None
    schedule: str = "round-robin"
    turn_s: float | None = None
    frames: bool = False
    record: str | None = None
    station: str = ""

    def __post_init__(self) -> None:
        if self.region is None:
            raise UsageError(f"Nothing transmits without a region. Give --region, one of: {', '.join(REGION_NAMES)}.")
        for name, choices in (
            ("region", REGION_NAMES),
            ("encoding", (*ENCODINGS, "auto")),
            ("schedule", SCHEDULES),
            ("mode", MODES),
        ):
            if getattr(self, name) not in choices:
                raise UsageError(f"There is no {name} {getattr(self, name)!r}. Choose one of: {', '.join(choices)}.")
        for name, (low, high) in _RANGES.items():
            if (value := getattr(self, name)) is not None and not low <= value <= high:
                raise UsageError(
                    f"--{_FLAGS.get(name, name)} must be from {low:.10g} to {high:.10g}, not {value:.10g}."
                )
        if not all(1e6 <= channel_hz <= 1e10 for channel_hz in self.channels_hz):
            raise UsageError("--channels takes frequencies with their unit, such as 920.25M,920.75M.")
        if self.select is not None and not re.fullmatch(f"[0-9A-Fa-f]{{1,{MAX_SELECT_DIGITS}}}", self.select):
            raise UsageError(f"--select takes 1 to {MAX_SELECT_DIGITS} hex digits.")
        if self.encoding == "auto" and self.detector not in ("auto", "single"):
            raise UsageError(f"The detector {self.detector} serves only some encodings. Name one with --encoding.")
        if self.read_user and self.mode == "walk":
            raise UsageError("--read user needs ACKs, since a walk is far too slow for it. Use --mode ack.")
        if self.record is not None and os.path.basename(self.record) in ("", ".", ".."):
            raise UsageError(f"--record takes the start of a file's name, such as {os.path.join(self.record, 'air')}.")
        try:
            self.hopper(Random(0))
            self.links()
        except ValueError as error:
            raise UsageError(f"{str(error)[0].upper()}{str(error)[1:]}.") from None

    def channel_plan(self) -> Region:
        return region_with(self.region or "", self.channels_hz, self.dwell_s, self.rest_s)

    def hopper(self, rng: Random) -> Hopper:
        region = self.channel_plan()
        return Hopper(region, region.channels(self.frequency_hz, rng))

    def filters(self, task: Task) -> tuple[Filter, ...]:
        """The task's, and then --select, which deselects every other tag."""
        if not self.select:
            return task.filters
        return (*task.filters, Filter("epc", EPC_POINTER, hex_to_bits(self.select), 2 if task.filters else 0))

    def links(self) -> list[Link]:
        """The links that the measured round trip chooses among."""
        tari_s = None if self.tari_us is None else self.tari_us * 1e-6
        rate_hz = min(self.rate_hz, self.tx_rate_hz or self.rate_hz)
        least_tari_s = LEAST_TARI_S.get(self.region or "", MIN_TARI_S)
        return candidate_links(self.blf_hz, self.encoding, tari_s, rate_hz, least_tari_s)
