"""What a log holds: reads, and the arrivals and departures that follow from them."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import UTC, datetime
from operator import attrgetter
from typing import TypeAlias

from reader.records import Read

MAX_STATION_CHARACTERS = 64


@dataclass(slots=True)
class Tally(Read):
    """The last of `count` reads of one tag through one emitter, standing for them all."""

    count: int = 1
    peak_rssi_dbfs: float | None = None


@dataclass(slots=True)
class Event:
    """An "arrival" or a "departure". Only a departure has `last_seen`."""

    type: str
    t: float
    time: str | None
    epc: str
    station: str
    tid: str | None = None
    last_seen: str | None = None
    emitter: int | None = None  # of the first read, or of the last
    pc: str | None = None  # only of an ISO identifier, which would otherwise pass for a GS1 one


Entry: TypeAlias = Read | Event
Numbered: TypeAlias = tuple[int, Entry]  # with its place in its run, from 1
TagKey: TypeAlias = tuple[str, str | None]  # EPC and TID

read_values = attrgetter(*Read.__slots__)


def count_and_peak(read: Read) -> tuple[int, float | None]:
    return (read.count, read.peak_rssi_dbfs) if isinstance(read, Tally) else (1, read.rssi_dbfs)


def format_time(moment: datetime) -> str:
    """The one form in which times are stored, so that they sort as text."""
    return moment.astimezone(UTC).replace(tzinfo=None).isoformat(timespec="microseconds") + "Z"


def local_time(time: str | None, precision: str = "seconds") -> str:
    """A stored time for a person or a spreadsheet, in this host's zone."""
    if not time:
        return ""
    try:
        return datetime.fromisoformat(time).astimezone().replace(tzinfo=None).isoformat(" ", precision)
    except (ValueError, OverflowError, OSError):  # at either end of the calendar
        return time


def is_station_name(text: object) -> bool:
    return isinstance(text, str) and 0 < len(text) <= MAX_STATION_CHARACTERS and text.isprintable()
