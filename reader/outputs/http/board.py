"""What a running reader or collector tells the status page. The writing side never waits for a client."""

from __future__ import annotations

import math
import secrets
import threading
import time
from collections import Counter, deque
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from itertools import islice
from typing import Any

from reader.outputs.http.tags import LiveTags
from reader.records import Batch, Read
from reader.tags.entries import Entry, Event, count_and_peak, format_time

HISTORY_S = 300
_STATION_HISTORY_S = 10
_EVENTS_KEPT = 20_000
_NOTES_KEPT = 5
_MAX_STATIONS = 10_000


class Rate:
    """Reads in each whole second, for a while back."""

    def __init__(self, kept_s: int) -> None:
        self.total = 0
        self._counts = deque([0], maxlen=kept_s + 1)  # the last is the second that is running
        self._second, self._kept_s = 0, kept_s

    def add(self, reads: int, now_s: float) -> None:
        if (passed := int(now_s) - self._second) > 0:
            self._counts.extend([0] * min(passed, self._kept_s + 1))
            self._second += passed
        self._counts[-1] += reads
        self.total += reads

    def history(self, now_s: float) -> list[int]:
        self.add(0, now_s)
        return list(self._counts)[:-1]


class EventFeed:
    """The latest arrivals and departures, numbered from 1, so that a client can go on where it broke off."""

    def __init__(self) -> None:
        self.run = secrets.token_hex(4)
        self.last = 0
        self.closed = False
        self._events: deque[Event] = deque(maxlen=_EVENTS_KEPT)
        self._news = threading.Condition()

    def add(self, events: Sequence[Event]) -> None:
        with self._news:
            self._events.extend(events)
            self.last += len(events)
            self._news.notify_all()

    def close(self) -> None:
        with self._news:
            self.closed = True
            self._news.notify_all()

    def after(self, number: int, most: int, wait_s: float) -> list[tuple[int, Event]]:
        with self._news:
            self._news.wait_for(lambda: self.last > number or self.closed, wait_s)
            oldest = self.last - len(self._events) + 1
            first = max(number + 1, oldest)
            return list(enumerate(islice(self._events, first - oldest, first - oldest + most), first))


class Board:
    """A reader calls `show` for each batch, and a collector calls `collected`. `live` is given where there is no log.

    A reader's rates go by air time, and a collector's by the host's clock.
    """

    def __init__(self, live: LiveTags | None, *, collector: bool = False) -> None:
        self.collector = collector
        self.feed = EventFeed()
        self.health: Mapping[str, Any] = {}
        self.air_s = 0.0
        self.searching = False  # the first search has not ended, so a tag that is not here may only be unread
        self.idle = False  # it could search, but has no task
        self.event_counts: Counter[str] = Counter(arrival=0, departure=0)
        self._live = live
        self._latest: Read | None = None
        self._lock = threading.Lock()
        self._rate = Rate(HISTORY_S)
        self._stations: dict[str, Rate] = {}
        self._notes: deque[dict[str, str]] = deque(maxlen=_NOTES_KEPT)
        self._started_s = self._heard_s = time.monotonic()

    def show(self, batch: Batch, entries: Sequence[object]) -> None:
        """`entries` is what presence made of the batch."""
        reads = [record for record in batch.records if isinstance(record, Read)]
        self._latest = reads[-1] if reads else self._latest
        with self._lock:
            self._rate.add(len(reads), batch.air_s)
            self._notes.extend({"time": format_time(self.now()), "text": text} for text in batch.notes)
            if batch.air_s > self.air_s:
                self.air_s, self._heard_s = batch.air_s, time.monotonic()
        self.health, self.searching = batch.health or self.health, batch.searched_s == -math.inf
        self.idle = bool(self.health) and batch.searched_s is not None and batch.task is None
        if self._live:
            self._live.add(entries)
        self._announce(entries)

    def collected(self, entries: Sequence[Entry]) -> None:
        reads: Counter[str] = Counter()
        for entry in entries:
            if isinstance(entry, Read):
                reads[entry.station] += count_and_peak(entry)[0]
        with self._lock:
            self._rate.add(reads.total(), self._now_s())
            for station, count in reads.items():
                if station in self._stations or len(self._stations) < _MAX_STATIONS:
                    self._stations.setdefault(station, Rate(_STATION_HISTORY_S)).add(count, self._now_s())
        self._announce(entries)

    @property
    def reads(self) -> int:
        return self._rate.total

    @property
    def silent_s(self) -> float:
        """How long no samples have come."""
        return 0.0 if self.collector else time.monotonic() - self._heard_s

    def now(self) -> datetime:
        """By the clock that stamps the reads. A simulator's may run ahead of the host's."""
        now, read = datetime.now(UTC), self._latest
        if read and read.time:
            return max(now, datetime.fromisoformat(read.time) + timedelta(seconds=self.air_s - read.t))
        return now

    def history(self) -> list[int]:
        with self._lock:
            return self._rate.history(self._now_s())

    def station_reads(self, station: str) -> tuple[int, float]:
        """In all since this run began, and a second of late."""
        with self._lock:
            rate = self._stations.get(station) if self.collector else self._rate
            latest = rate.history(self._now_s())[-_STATION_HISTORY_S:] if rate else []
            return rate.total if rate else 0, sum(latest) / max(len(latest), 1)

    def notes(self) -> list[dict[str, str]]:
        with self._lock:
            return list(self._notes)

    def _now_s(self) -> float:
        return time.monotonic() - self._started_s if self.collector else self.air_s

    def _announce(self, entries: Iterable[object]) -> None:
        if events := [entry for entry in entries if isinstance(entry, Event)]:
            self.event_counts.update(event.type for event in events)
            self.feed.add(events)
