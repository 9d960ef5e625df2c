"""What can be chosen about the simulated room."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

MAX_TAGS = 10_000
MAX_EMITTERS = 16


@dataclass(frozen=True)
class RoomSettings:
    tags: int = 20
    seed: int = 1
    emitters: int = 0  # with none the radio transmits; with any it is an 8-bit dongle on its own clock
    latency_us: float = 200.0  # from the antenna to the host and back, without the dongle's block
    size_m: float = 3.0  # the side of the square floor
    realtime: bool = False
    slowdown: float = 0.0  # the host's computing passes as air time, multiplied by this; runs then differ
    clock_error: float = 0.025  # each tag's, either way; up to 0.04 is allowed on every link
    clock_drift: float = 0.005  # over one reply, either way
    rician_k_db: float = 12.0
    noise_dbm_hz: float = -135.0  # mostly the transmitter's own, which leaks in with the carrier
    epc_words: tuple[int, ...] = (6,)  # the tags take these lengths in turn
    clones: int = 0  # so many tags copy the first one's EPC


class Fault(IntEnum):
    """What a test can make go wrong."""

    OVERFLOW = 0  # samples are lost, and a read says so
    SILENT_LOSS = 1  # samples are lost, and nothing says so
    HOST_STALL = 2  # the air goes on while the host does not; the receiver's samples wait
    RADIO_STALL = 3  # reads time out until the radio is reopened
    UNPLUG = 4  # reads fail until the radio is reopened
    DEAD_EMITTER = 5  # it takes samples and radiates nothing, for good
    UNPLUG_EMITTER = 6  # writes fail until it is reopened
