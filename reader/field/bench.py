"""Measures this host: each stage's throughput, and the slot loop's turnaround in the simulated room."""

from __future__ import annotations

import contextlib
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reader._ext.receiver.stream import simd_name
from reader.errors import RadioError
from reader.live.inventory import run_inventory
from reader.live.rig import simulated_rig
from reader.live.settings import InventorySettings
from reader.mac.links import MARGIN_S
from reader.mac.timing import Timing
from reader.phy.receiver import Receiver
from reader.radio.simulated import SimulatedRoom
from reader.records import Summary
from reader.sim.settings import RoomSettings

MAX_TAGS = 5
FAULTS_ALLOWED = 0.02  # late ACKs and underflows, as a share of the ACKs
# With Q held, each pass goes from three tags a slot down to none, so slots of every size come up.
_CROWD, _CROWD_Q = 100, 5
_NOISE_DBM_HZ = -128.0  # an Eb/N0 of about 28 dB for the median tag on the default link
_ROOM_AIR_S = 15.0  # long enough for the loop to find its margin
_LEAST_ACKS, _LEAST_AIR_S = 50, 2.0  # a verdict needs one or the other
_STAGE_AIR_S = 0.25
_STAGE_CPU_S = 0.2
_BLOCK_SAMPLES = 65536


class Turnaround(NamedTuple):
    tags: int
    slots: int
    p50_us: float
    p99_us: float
    worst_us: float
    right: float  # the share of slots in which a tag took the ACK


class Stage(NamedTuple):
    name: str
    what: str
    samples_per_s: float


@dataclass
class Bench:
    """Times are this host's, multiplied by the room's slowdown."""

    settings: InventorySettings
    room: RoomSettings
    kernels: str = field(default_factory=simd_name)
    blf_hz: float | None = None  # as asked for, or as the loop last chose
    stages: list[Stage] = field(default_factory=list)
    air_s: float = 0.0
    busy_s: float = 0.0
    acks: int = 0
    faults: int = 0
    failure: str = ""  # why the slot loop gave up, if it did
    turns: dict[int, list[tuple[bool, float | None]]] = field(default_factory=lambda: defaultdict(list))

    @property
    def in_time(self) -> float:
        return max(1 - self.faults / self.acks, 0.0) if self.acks else 0.0

    @property
    def meets_t2(self) -> bool | None:
        """None if too little was measured."""
        if self.failure:
            return False
        enough = self.acks >= _LEAST_ACKS or self.air_s >= _LEAST_AIR_S
        return self.in_time >= 1 - FAULTS_ALLOWED if enough else None

    def turnarounds(self) -> Iterator[Turnaround]:
        for tags in range(1, MAX_TAGS + 1):
            turns = self.turns[tags]
            if times_us := [1e6 * spent_s for _, spent_s in turns if spent_s is not None]:
                p50_us, p99_us, worst_us = map(float, np.percentile(times_us, [50, 99, 100], method="higher"))
                right = sum(right for right, _ in turns) / len(turns)
                yield Turnaround(tags, len(turns), p50_us, p99_us, worst_us, right)

    def longest_round_trip_us(self) -> float:
        """What cut-through ACKs allow, less a lone tag's usual turnaround. 0 if that is unknown."""
        links = replace(self.settings, blf_hz=self.blf_hz).links()
        budget_s = max(Timing(link).cut_through_budget_s for link in links) - MARGIN_S
        return next((max(1e6 * budget_s - turn.p50_us, 0) for turn in self.turnarounds() if turn.tags == 1), 0)


def measure(settings: InventorySettings, room: RoomSettings, air_s: float, stop: threading.Event) -> Bench:
    """Runs real inventories in one room after another. `room` gives their latency, slowdown and air."""
    bench = Bench(settings, room, blf_hz=settings.blf_hz)
    rooms = max(round(air_s / _ROOM_AIR_S), 1)
    crowded = replace(settings, q=_CROWD_Q, fixed_q=True, duration_s=air_s / rooms)
    for seed in range(rooms):
        if stop.is_set() or bench.failure:
            break
        _time_loop(
            crowded, SimulatedRoom(replace(room, seed=seed, tags=_CROWD, noise_dbm_hz=_NOISE_DBM_HZ)), stop, bench
        )
    for name, what, samples in _stage_inputs(replace(settings, blf_hz=bench.blf_hz), stop):
        if not stop.is_set():
            bench.stages.append(Stage(name, what, len(samples) / _cpu_s(_decoding(settings, samples)) / room.slowdown))
    if bench.acks:
        loop_rate_hz = bench.air_s * settings.rate_hz / bench.busy_s / room.slowdown
        bench.stages.append(Stage("inventory", "the whole live loop, in a crowd", loop_rate_hz))
    return bench


def _time_loop(settings: InventorySettings, room: SimulatedRoom, stop: threading.Event, bench: Bench) -> None:
    try:
        for batch in run_inventory(settings, simulated_rig(room), stop):
            for tags, right, spent_s in room.stopwatch.take_turns():
                bench.turns[tags].append((right, spent_s))
            for record in batch.records[-1:]:
                if isinstance(record, Summary) and isinstance(link := record.fields.get("link"), dict):
                    bench.blf_hz = link["blf_hz"]
    except RadioError as error:
        bench.failure = str(error)
    truth = room.truth()
    bench.air_s += truth.air_s
    bench.busy_s += room.stopwatch.busy_s
    bench.acks += truth.commands["ACK"]
    bench.faults += int(sum(truth.faults.get(name, 0) for name in ("t2_too_late", "underflows")))


def _stage_inputs(settings: InventorySettings, stop: threading.Event) -> Iterator[tuple[str, str, NDArray[np.int16]]]:
    """Air on which one part of the passive receiver after another has the most to do."""
    carrier = np.random.default_rng(0).integers(9950, 10050, (1 << 19, settings.antennas, 2), np.int16)
    yield "carrier", "a bare carrier: front end and carrier loop", carrier
    yield "commands", "empty slots: also PIE and the preamble search", _recorded(settings, 0, 8, stop)
    yield "replies", "lone tags: also RN16s and EPCs", _recorded(settings, 1, 0, stop)
    yield "collisions", "a crowd: also joint detection, to the end", _recorded(settings, _CROWD, _CROWD_Q, stop)


def _recorded(settings: InventorySettings, tags: int, q: int, stop: threading.Event) -> NDArray[np.int16]:
    room = SimulatedRoom(RoomSettings(tags=tags, latency_us=10, noise_dbm_hz=_NOISE_DBM_HZ))
    with tempfile.TemporaryDirectory() as folder:
        stem = Path(folder, "air")
        recording = replace(settings, q=q, fixed_q=True, duration_s=_STAGE_AIR_S, record=str(stem))
        with contextlib.suppress(RadioError):  # the verdict tells of that
            for _ in run_inventory(recording, simulated_rig(room), stop):
                pass
        return np.fromfile(stem.with_suffix(".sigmf-data"), np.int16).reshape(-1, settings.antennas, 2)


def _decoding(settings: InventorySettings, samples: NDArray[np.int16]) -> Callable[[], None]:
    receiver = Receiver(settings.rate_hz, antennas=settings.antennas, detector=settings.detector)

    def decode() -> None:
        for first in range(0, len(samples), _BLOCK_SAMPLES):
            receiver.push(samples[first : first + _BLOCK_SAMPLES])
        receiver.skip(0)

    return decode


def _cpu_s(work: Callable[[], None]) -> float:
    """The mean of as many runs as fit a fixed time."""
    began_s, runs = time.thread_time(), 0
    while (spent_s := time.thread_time() - began_s) < _STAGE_CPU_S:
        work()
        runs += 1
    return spent_s / runs
