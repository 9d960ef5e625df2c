"""What the reader reports. The command line prints these as JSON Lines, and the Python API yields them."""

from __future__ import annotations

from collections.abc import Mapping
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
    user: str | None = None  # the whole User bank, with --read user
    mode: str | None = None  # "walk" for a read that Selects and Queries proved; None after an ACK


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
class Access:
    """What came of reading, writing, locking or killing one tag."""

    type: ClassVar[str] = "access"
    t: float
    op: str
    epc: str | None
    tid: str | None
    ok: bool
    data: str | None = None
    new_epc: str | None = None
    words_written: int | None = None
    error: str | None = None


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


Record: TypeAlias = Read | Command | Rn16 | Reply | Access | Summary
_OPTIONAL = frozenset({"tid", "xpc", "user", "mode", "crc_ok", "data", "new_epc", "words_written", "error"})


class Batch(NamedTuple):
    """What a span of samples held. A source yields one about ten times a second while samples flow."""

    records: list[Record]
    air_s: float
    notes: tuple[str, ...] = ()  # for a person, on standard error
    # A tag in reach would have been read at or after this air time: every emitter has since finished a whole search.
    # It is -inf before the first search ends, and None for a source that only listens.
    searched_s: float | None = None
    idle_emitters: frozenset[int] = frozenset()  # broken, or left out by the task: nobody looks for their tags
    complete: bool = False  # --once has run to its end, so a tag that it did not read is not here
    task: object = None  # the reader.live.tasks.Task under which these records were made
    health: Mapping[str, object] | None = None  # about once a second: the summary's fields so far
    follows_drop: bool = False  # records were lost just before these, so this task will never be `complete`


def as_dict(record: Record) -> dict[str, object]:
    """A record's JSON form: `fields` is merged in, and optional members that are None are left out."""
    members: dict[str, object] = {"type": record.type}
    for name in record.__slots__:
        value = getattr(record, name)
        if name == "fields":
            members |= value
        elif value is not None or name not in _OPTIONAL or (name == "tid" and isinstance(record, Access)):
            members[name] = value
    return members
