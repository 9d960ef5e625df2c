"""Arrivals, departures and the reporting interval. All timing is air time, which no clock setting can move."""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

from reader.records import Read
from reader.tags.entries import Entry, Event, TagKey, Tally, format_time, read_values


class Presence:
    """Turns one run's reads into the entries to log and print. It remembers only the tags that are here."""

    def __init__(self, station: str, timeout_s: float, interval_s: float = 0.0) -> None:
        self._station = station
        self._timeout_s = timeout_s
        self._interval_s = interval_s
        self._interval_end_s = interval_s or math.inf
        self._here: OrderedDict[TagKey, tuple[float, str | None]] = OrderedDict()  # longest unseen first
        self._held: dict[TagKey, dict[int, tuple[Read, int, float]]] = {}  # by emitter: last, count, peak
        self._latest: Read | None = None
        self._due_s = 0.0

    def carry_over(self, tags: Iterable[tuple[TagKey, str | None]]) -> None:
        """Tags that were here when the last run ended. They do not arrive again, and have one timeout to show up."""
        for key, last_seen in tags:
            self._here[key] = (0.0, last_seen)

    def see(self, read: Read) -> list[Entry]:
        entries = self.advance(read.t) if read.t >= self._due_s else []
        key = (read.epc, read.tid)
        if key not in self._here:
            entries.append(Event("arrival", read.t, read.time, read.epc, self._station, read.tid))
        self._here[key] = (read.t, read.time)
        self._here.move_to_end(key)
        self._latest = read
        if not self._interval_s:
            entries.append(read)
        elif key not in self._held:
            self._held[key] = {}
            entries.append(_tally(read, 1, read.rssi_dbfs))
        else:
            _, count, peak = self._held[key].get(read.emitter, (read, 0, read.rssi_dbfs))
            self._held[key][read.emitter] = (read, count + 1, max(peak, read.rssi_dbfs))
        return entries

    def advance(self, air_s: float) -> list[Entry]:
        """What falls due up to this air time."""
        entries: list[Entry] = []
        if air_s >= self._interval_end_s:
            # Every tag reports at the same moment, so that the card is written once an interval.
            entries += self._expire(self._interval_end_s)
            entries += self.flush()
            self._interval_end_s = (air_s // self._interval_s + 1) * self._interval_s
        entries += self._expire(air_s)
        oldest_s = next(iter(self._here.values()))[0] if self._here else air_s
        self._due_s = min(round(oldest_s + self._timeout_s, 9), self._interval_end_s)
        return entries

    def flush(self) -> list[Entry]:
        """The reads that the interval is holding back."""
        return self._release(self._held)

    def _release(self, keys: Iterable[TagKey]) -> list[Entry]:
        tallies = []
        for key in keys:
            tallies += [_tally(*held) for held in self._held[key].values()]
            self._held[key].clear()
        return sorted(tallies, key=lambda tally: tally.t)

    def _expire(self, air_s: float) -> list[Entry]:
        entries: list[Entry] = []
        while self._here:
            key, (last_s, last_seen) = next(iter(self._here.items()))
            left_s = round(last_s + self._timeout_s, 9)
            if left_s > air_s:
                break
            del self._here[key]
            if key in self._held:
                entries += self._release([key])
                del self._held[key]
            entries.append(Event("departure", left_s, self._time_at(left_s), key[0], self._station, key[1], last_seen))
        return entries

    def _time_at(self, air_s: float) -> str | None:
        """The time of day by the newest read's clock, which for a recording is not this host's."""
        if self._latest is None:
            return format_time(datetime.now(UTC))
        if self._latest.time is None:
            return None
        try:
            return format_time(datetime.fromisoformat(self._latest.time) + timedelta(seconds=air_s - self._latest.t))
        except OverflowError:
            return None


def _tally(read: Read, count: int, peak_rssi_dbfs: float) -> Tally:
    tally = Tally(*read_values(read))
    tally.count, tally.peak_rssi_dbfs = count, peak_rssi_dbfs
    return tally
