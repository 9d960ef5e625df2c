"""What can be chosen about the simulated room."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path

from reader.errors import UsageError
from reader.sim.effects import NEED_AN_OFFSET, parse_effects
from reader.sim.hardware import RADIOS

MAX_TAGS = 10_000
MAX_EMITTERS = 16
BLANK_EPC = "0" * 24


@dataclass(frozen=True)
class RoomSettings:
    tags: int = 20
    seed: int = 1
    emitters: int = 0  # with none the radio transmits; with any it is an 8-bit dongle on its own clock
    latency_us: float = 200.0  # from the antenna to the host and back, without blocks; a slow radio takes longer anyway
    radio: str = "usrp"  # what transmits: one of RADIOS
    stalls_per_s: float = 0.0  # of the host, at random
    stall_s: float = 0.02  # the longest
    air: str = ""  # effects, as `parse_effects` takes them
    size_m: float = 3.0  # the side of the square floor
    realtime: bool = False
    slowdown: float = 0.0  # the host's computing passes as air time, multiplied by this; runs then differ
    clock_error: float = 0.025  # each tag's, either way; up to 0.04 is allowed on every link
    clock_drift: float = 0.005  # over one reply, either way
    rician_k_db: float = 12.0
    noise_dbm_hz: float = -135.0  # mostly the transmitter's own, which leaks in with the carrier
    epc_words: tuple[int, ...] = (6,)  # the tags take these lengths in turn
    clones: int = 0  # so many tags copy the first one's EPC
    twins: bool = False  # every tag's first RN16 is the same
    deaf: float = 0.0  # the chance that a tag misses a command
    visit_s: float = 0.0  # above 0, every second tag comes and goes, and stays about this long

    # The tags' memory.
    blanks: int = 0  # so many of the tags, the last, hold BLANK_EPC
    epc_capacity_words: int = 8  # more in a tag whose own EPC is longer
    user_words: int = 32  # up to 256, all 0
    access_password: int = 0
    kill_password: int = 0
    locked: tuple[str, ...] = ()  # of kill, access, epc and user; the TID is locked for ever
    block_write_words: int = 2  # a BlockWrite must lie within one block of this size; with 0 it gets no answer
    write_extra_db: float = 3.5  # of power, over what wakes the tag
    write_s: float = 3e-3  # within a quarter either way; up to 15 ms
    memory_file: Path | None = None  # keeps what is written, from one run to the next

    def __post_init__(self) -> None:
        if self.radio not in RADIOS:
            raise UsageError(f"The simulated room has no radio {self.radio!r}. Name one of {', '.join(RADIOS)}.")
        if parse_effects(self.air).keys() & NEED_AN_OFFSET or RADIOS[self.radio].own_receiver is None:
            object.__setattr__(self, "emitters", max(self.emitters, 1))


class Fault(IntEnum):
    """What a test can make go wrong."""

    OVERFLOW = 0  # samples are lost, and a read says so
    SILENT_LOSS = 1  # samples are lost, and nothing says so
    HOST_STALL = 2  # the air goes on while the host does not; the receiver's samples wait
    RADIO_STALL = 3  # reads time out until the radio is reopened
    UNPLUG = 4  # reads fail until the radio is reopened
    DEAD_EMITTER = 5  # it takes samples and radiates nothing, for good
    UNPLUG_EMITTER = 6  # writes fail until it is reopened


class WriteFault(IntEnum):
    """What a test can make go wrong with one Write or BlockWrite."""

    TORN = 1  # the tag loses power halfway, and one word is left neither old nor new
    UNANSWERED = 2  # the words are written, but no reply comes
    WRONG = 3  # the tag reports success, but the last bit is wrong
