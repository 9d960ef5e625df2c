"""The radios that the simulated room can play."""

from __future__ import annotations

from typing import NamedTuple


class Receiver(NamedTuple):
    bits: int
    block: int  # samples reach the host this many at a time; 1 also means that they carry timestamps
    noise_steps: float  # the converter's own, in I and in Q
    dc_fs: float
    ppm: float = 0  # either way
    emitter_ppm: float = 0
    linewidth_hz: float = 0  # between an emitter's oscillator and the receiver's
    marks_fragments: bool = True  # a read that ends inside a block says so


class Transmitter(NamedTuple):
    block: int = 1  # samples leave the host this many at a time; 1 also means that it has a clock, and timed bursts
    queue_blocks: int = 0  # 0 is as many as the room holds
    ends_bursts: bool = True  # an end of burst pads the last block; else it is ignored
    paced: bool = False  # it takes a block at fixed times, and sends a block of zeros if there is none
    reports: bool = True  # of underflows


class Hardware(NamedTuple):
    """One kind of transmitter, with what receives beside it."""

    transmitter: Transmitter
    own_receiver: Receiver | None  # None if it cannot receive while it transmits
    dongle: Receiver
    least_latency_us: float = 0


_DONGLE = Receiver(8, 256, 0.35, 0.005, 8, 2, 0.02)
_RELAXED_DONGLE = _DONGLE._replace(block=16384)
RADIOS = {
    "usrp": Hardware(Transmitter(), Receiver(12, 1, 0.7, 0.001), _DONGLE),
    "hackrf": Hardware(Transmitter(131072, 15, ends_bursts=False, paced=True), None, _RELAXED_DONGLE, 10_000),
    "pluto": Hardware(
        Transmitter(4096, 16, reports=False),
        Receiver(12, 4096, 0.7, 0.001, marks_fragments=False),
        _RELAXED_DONGLE,
        3000,
    ),
}
