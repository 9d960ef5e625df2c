"""What the reader reports. The command line prints these as JSON Lines, and the Python API yields them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, TypeAlias


@dataclass(slots=True)
class Read:
    """An EPC that passed its CRC."""

    type: ClassVar[str] = "read"
    t: float
    time: str | None
    epc: str
    pc: str
    rssi_dbfs: float
    phase_rad: float
    snr_db: float
    blf_hz: float
    encoding: str
    frequency_hz: float | None
    emitter: int
    station: str
    tid: str | None = None
    xpc: str | None = None


@dataclass(slots=True)
class Command:
    """A reader's command. `crc_ok` is None where the command has no CRC."""

    type: ClassVar[str] = "command"
    t: float
    name: str
    fields: dict[str, object]
    crc_ok: bool | None = None


@dataclass(slots=True)
class Rn16:
    """The tags heard in one slot, most trusted first."""

    type: ClassVar[str] = "rn16"
    t: float
    values: list[str]


@dataclass(slots=True)
class Reply:
    """A tag's answer to an access command."""

    type: ClassVar[str] = "reply"
    t: float
    command: str
    fields: dict[str, object]
    crc_ok: bool


@dataclass(slots=True)
class Summary:
    """The last record of a run. `slots` counts slots by the number of tags heard in them."""

    type: ClassVar[str] = "summary"
    reads: int
    unique: int
    air_s: float
    slots: dict[str, int]
    failures: dict[str, int]
    lost_samples: int
    fields: dict[str, object] = field(default_factory=dict)


Record: TypeAlias = Read | Command | Rn16 | Reply | Summary


class Batch(NamedTuple):
    """What a span of samples held. A source yields one about ten times a second while samples flow."""

    records: list[Record]
    air_s: float
    notes: tuple[str, ...] = ()  # for a person, on standard error


def as_dict(record: Record) -> dict[str, object]:
    """A record's JSON form: `fields` is merged in, and optional members that are None are left out."""
    members: dict[str, object] = {"type": record.type}
    for name in record.__slots__:
        value = getattr(record, name)
        if name == "fields":
            members |= value
        elif value is not None or name not in ("tid", "xpc", "crc_ok"):
            members[name] = value
    return members
