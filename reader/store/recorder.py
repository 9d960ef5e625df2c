"""The thread that commits records, and only then lets them be printed."""

from __future__ import annotations

import queue
import threading
import time
from collections.abc import Callable
from typing import Generic, TypeVar

from reader.records import Read
from reader.store.log import COMMIT_S, StationLog
from reader.tags.entries import Event

_QUEUED_BATCHES = 16
_COMMIT_RECORDS = 10_000

Item = TypeVar("Item")  # reads and events are logged, and anything else only keeps its place among them


class Recorder(Generic[Item]):
    """Takes batches from one thread. After a failure it sets `stop` and discards the rest; `close` then raises it."""

    def __init__(self, log: StationLog, show: Callable[[list[Item], float], None], stop: threading.Event) -> None:
        self._log = log
        self._show = show
        self._stop = stop
        self._queue: queue.Queue[tuple[list[Item], float] | None] = queue.Queue(_QUEUED_BATCHES)
        self._closed = False
        self._air_s = 0.0
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._run, name="log", daemon=True)
        self._thread.start()

    def put(self, records: list[Item], air_s: float) -> None:
        """Waits while the card is behind. A live source has a queue of its own, which counts what it drops."""
        self._queue.put((records, air_s))

    def close(self) -> None:
        self._queue.put(None)
        self._thread.join()
        if self._failure:
            raise self._failure

    def _run(self) -> None:
        try:
            started = time.monotonic()
            while not self._closed:
                records = self._gather(started + COMMIT_S)
                started = time.monotonic()
                if entries := [record for record in records if isinstance(record, Read | Event)]:
                    self._log.append(entries)
                self._show(records, self._air_s)
                self._log.tend()
            self._log.finish_trimming()
        except Exception as failure:
            self._failure = failure
            self._stop.set()
            while not self._closed:
                self._closed = self._queue.get() is None

    def _gather(self, deadline: float) -> list[Item]:
        """What arrives by the deadline, and whatever else is already waiting."""
        records: list[Item] = []
        late_batches = 0
        while len(records) < _COMMIT_RECORDS and late_batches <= _QUEUED_BATCHES:
            wait_s = deadline - time.monotonic()
            late_batches += wait_s <= 0
            try:
                batch = self._queue.get(timeout=max(0.0, wait_s))
            except queue.Empty:
                break
            if batch is None:
                self._closed = True
                break
            records += batch[0]
            self._air_s = batch[1]
        return records
