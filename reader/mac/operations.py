"""What can be asked of a tag that has given its handle, and what can come of it. Data is upper-case hex."""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple, TypeAlias

TID_DIGITS = 24  # the six words by which a tag is known


@dataclass(frozen=True)
class ReadWords:
    bank: str
    word: int = 0
    count: int = 0  # 0 reads to the end of the bank
    password: int = field(default=0, repr=False)  # 0 sends no Access command


@dataclass(frozen=True)
class WriteWords:
    """Every word is read back."""

    bank: str
    word: int
    data: str = field(repr=False)  # it may be a password
    password: int = field(default=0, repr=False)


@dataclass(frozen=True)
class LockMemory:
    payload: int  # Gen2's 20 bits of mask and action
    password: int = field(default=0, repr=False)


@dataclass(frozen=True)
class KillTag:
    password: int = field(repr=False)


Operation: TypeAlias = ReadWords | WriteWords | LockMemory | KillTag


class Failure(StrEnum):
    OVERRUN = "memory overrun"
    LOCKED = "memory locked"
    LOW_POWER = "insufficient power"
    TAG_ERROR = "tag error"  # any other code
    WRONG_PASSWORD = "wrong password"
    NOT_VERIFIED = "read back differently"
    SILENT_KILL = "no reply to the kill"  # a wrong password, or a dead tag whose last reply was missed
    NO_REPLY = "no reply"  # the tag is lost, so the operation may or may not have happened


class Outcome(NamedTuple):
    failure: Failure | None = None
    data: str = ""
    words_written: int = 0
    code: int | None = None  # the tag's own error code


class Contact(NamedTuple):
    """A tag that has given its handle. `t` is that of its Read record, which is handed on after the procedure ends."""

    t: float
    epc: str
    pc: str
    emitter: int
    tid: str | None = None  # if the inventory reads TIDs


def has_serial(tid: str | None) -> bool:
    """A TID with no serial number is the same on every chip of its model."""
    return bool(tid and tid[12:TID_DIGITS].strip("0"))


# Yields one operation at a time, and is sent its outcome. It runs on the radio's thread while the tag waits, so it
# must never block. After NO_REPLY the handle is gone, and every later operation gets NO_REPLY too.
Procedure: TypeAlias = Callable[[Contact], Generator[Operation, Outcome, None]]
