"""--mode auto: ACKs while they work, and a walk while they do not."""

from __future__ import annotations

import math
import threading
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import NamedTuple, cast

from reader.live.ack_scheduler import AckScheduler
from reader.live.batching import EventBatcher
from reader.live.failures import MissesT2, Unfit
from reader.live.settings import InventorySettings
from reader.live.tasks import Control
from reader.live.transceiver import SLOW_TRIP_S, Transceiver
from reader.live.walk.scheduler import WalkScheduler

# ACKs have stopped working once a spell has held this many failures, and less than one read for so many of them.
JUDGED_S, LEAST_FAILURES, FAILURES_PER_READ = 1.0, 20, 10
RETRY_S = (30.0, 900.0)  # a busy host may recover, so ACKs are tried again, less and less often


class _Tally(NamedTuple):
    air_s: float
    failures: int
    reads: int


class AutoScheduler:
    def __init__(
        self,
        settings: InventorySettings,
        transceiver: Transceiver,
        batcher: EventBatcher,
        stop: threading.Event,
        control: Control,
    ) -> None:
        self._settings, self._transceiver, self._stop, self._control = settings, transceiver, stop, control
        self._acks = AckScheduler(settings, transceiver, batcher, stop, control)
        self._walk = WalkScheduler(settings, transceiver, batcher, stop, control)
        self._used: AckScheduler | WalkScheduler = self._acks
        self._retry_s = RETRY_S[0]
        transceiver.may_walk = not settings.read_user

    @property
    def started(self) -> bool:
        return self._acks.started or self._walk.started

    def figures(self) -> dict[str, object]:
        return {"mode": "ack"} | self._used.figures()

    def failures(self) -> dict[str, int]:
        acks, walk = self._acks.failures(), self._walk.failures()
        return {name: acks.get(name, 0) + walk.get(name, 0) for name in acks | walk}

    def closing_notes(self) -> list[str]:
        return self._used.closing_notes()

    def work(self) -> Iterator[None]:
        transceiver = self._transceiver
        while cause := (yield from self._acknowledge()):
            if self._used is self._acks:
                transceiver.notes.append(f"The radio misses T2: {cause}. Walking instead, which needs no ACK.")
            self._used = self._walk
            hopeless = any(emitter.trip_s + transceiver.block_s > SLOW_TRIP_S for emitter in transceiver.working)
            once = not self._control.lasting and self._settings.once
            self._walk.pause_s = math.inf if hopeless or once else transceiver.now_s + self._retry_s
            self._retry_s = min(2 * self._retry_s, RETRY_S[1])
            yield from self._walk.work()
            end_s = self._settings.duration_s or math.inf
            if self._stop.is_set() or not self._walk.pause_s <= transceiver.now_s < end_s:
                return
            for emitter in transceiver.working:
                emitter.trips_s.clear()
                emitter.failed_runs = 0
                transceiver.remeasure(emitter)

    def _acknowledge(self) -> Generator[None, None, str | None]:
        """Why ACKs do not work, or None if the inventory is over."""
        transceiver = self._transceiver
        last = self._tally()
        try:
            with closing(cast(Generator[None, None, None], self._acks.work())) as steps:
                for _ in steps:
                    yield
                    if transceiver.now_s < last.air_s + JUDGED_S or not transceiver.may_walk:
                        continue
                    now = self._tally()
                    failures, reads, last = now.failures - last.failures, now.reads - last.reads, now
                    if failures >= max(LEAST_FAILURES, FAILURES_PER_READ * reads):
                        break
                    self._back_to_acks()
                else:
                    return None
        except MissesT2 as error:
            if transceiver.may_walk:
                return error.cause
            raise Unfit(f"The radio misses T2: {error.cause}. Leave out --read user, and it will walk.") from None
        transceiver.end_ack_burst()
        return f"{failures} ACKs or bursts failed in a second, and {reads} tags were read"

    def _tally(self) -> _Tally:
        failures = self._acks.handshake.deadlines_missed + sum(self._acks.faults.values())
        return _Tally(self._transceiver.now_s, failures, self._transceiver.receiver.good_epcs)

    def _back_to_acks(self) -> None:
        if self._used is self._walk:
            self._transceiver.notes.append("ACKs work again, so the walk is over.")
            self._used, self._control.can_access, self._retry_s = self._acks, True, RETRY_S[0]
