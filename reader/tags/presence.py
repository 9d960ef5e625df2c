"""Arrivals, departures and the reporting interval. All timing is air time, which no clock setting can move."""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from reader.records import Access, Batch, Read
from reader.tags.entries import Entry, Event, TagKey, Tally, format_time, read_values
from reader.tags.gs1 import is_iso


class LeftHere(NamedTuple):
    """A tag that had not departed when the last run ended."""

    key: TagKey
    last_seen: str | None
    emitters: frozenset[int] = frozenset()
    pc: str | None = None


class Presence:
    """Turns one run's reads into the entries to log and print. It remembers only the tags that are here.

    A tag departs once its timeout has run out and a whole search for it has ended since its last read.
    """

    def __init__(self, station: str, timeout_s: float, interval_s: float = 0.0) -> None:
        self._station = station
        self._timeout_s = timeout_s
        self._interval_s = interval_s
        self._interval_end_s = interval_s or math.inf
        # When each tag's timeout began, and what was last known of it. The longest unseen comes first.
        self._here: OrderedDict[TagKey, tuple[float, Read | LeftHere]] = OrderedDict()
        self._tids: dict[str, dict[str, None]] = {}  # of the tags that are here, by EPC
        self._held: dict[TagKey, dict[int, tuple[Read, int, float]]] = {}  # by emitter: last, count, peak
        self._latest: Read | None = None
        self._due_s = 0.0
        self._searched_s = math.inf  # a source that only listens makes no searches, and the timeout alone decides
        self._search_ended_s = 0.0
        self._idle_emitters: frozenset[int] = frozenset()

    def carry_over(self, tags: Iterable[LeftHere]) -> None:
        """These do not arrive again, and have one timeout to show up."""
        for tag in sorted(tags, key=lambda tag: not tag.key[1]):
            if tag.key[1] or tag.key[0] not in self._tids:
                self._admit(tag.key)
                self._here[tag.key] = (0.0, tag)

    def begin(self, batch: Batch) -> None:
        """Call before seeing a batch's reads, and `end` after."""
        self._idle_emitters = batch.idle_emitters
        if batch.searched_s is not None and self._searched_s == math.inf:
            self._searched_s = -math.inf

    def end(self, batch: Batch) -> list[Entry]:
        entries = self.advance(batch.air_s)
        if batch.searched_s is not None and batch.searched_s != self._searched_s:
            self._searched_s, self._search_ended_s = batch.searched_s, batch.air_s
            entries += self.advance(batch.air_s)
        if batch.complete:
            unread = [key for key, (_, last) in self._here.items() if isinstance(last, LeftHere)]
            for key in unread:
                entries += self._depart(key, batch.air_s) if self._is_lit(self._here[key][1]) else []
        return entries

    def see(self, read: Read) -> list[Entry]:
        entries = self.advance(read.t) if read.t >= self._due_s else []
        key = (read.epc, read.tid)
        for known in [key] if key in self._here else self._recognise(read, entries):
            self._here[known] = (read.t, read)
            self._here.move_to_end(known)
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

    def see_access(self, access: Access) -> list[Entry]:
        """A tag with a new EPC is not here twice. Without its TID it may have namesakes, so its timeout decides."""
        key = (access.epc or "", access.tid)
        is_gone = access.ok and (access.op == "kill" or access.new_epc not in (None, access.epc))
        if is_gone and access.tid and key in self._here and access.t > self._here[key][0]:
            return self._depart(key, access.t)
        return []

    def _recognise(self, read: Read, entries: list[Entry]) -> list[TagKey]:
        """The tags that a read stands for, when none here has just its key. A new one's arrival is added."""
        if not read.tid and read.epc in self._tids:
            return [(read.epc, tid) for tid in self._tids[read.epc]]
        if self._here.pop((read.epc, None), None) is None:  # or we have only now learnt its TID
            arrival = Event("arrival", read.t, read.time, read.epc, self._station, read.tid)
            arrival.emitter, arrival.pc = read.emitter, read.pc if is_iso(read.pc) else None
            entries.append(arrival)
        self._admit((read.epc, read.tid))
        return [(read.epc, read.tid)]

    def _admit(self, key: TagKey) -> None:
        if key[1]:
            self._tids.setdefault(key[0], {})[key[1]] = None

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
        timeout_ends_s = round(oldest_s + self._timeout_s, 9)
        # One that is overdue awaits a search, and only the end of a batch tells of that.
        self._due_s = min(timeout_ends_s if timeout_ends_s > air_s else math.inf, self._interval_end_s)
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
        for _ in range(len(self._here)):
            key, (since_s, last) = next(iter(self._here.items()))
            timeout_ends_s = round(since_s + self._timeout_s, 9)
            was_missed = since_s < self._searched_s or (since_s == self._searched_s and isinstance(last, LeftHere))
            if timeout_ends_s > air_s or not was_missed:
                break
            if self._is_lit(last):
                entries += self._depart(key, max(timeout_ends_s, self._search_ended_s))
            else:
                self._here[key] = (air_s, last)
                self._here.move_to_end(key)
        return entries

    def _is_lit(self, last: Read | LeftHere) -> bool:
        """Whether the emitter that reached it takes part in the searches."""
        return self._idle_emitters.isdisjoint(last.emitters if isinstance(last, LeftHere) else [last.emitter])

    def _depart(self, key: TagKey, air_s: float) -> list[Entry]:
        (epc, tid), (_, last) = key, self._here.pop(key)
        if tid:
            del self._tids[epc][tid]
            if not self._tids[epc]:
                del self._tids[epc]
        held = self._held.keys() & {key, (epc, None)}
        entries = self._release(held)
        for each in held:
            del self._held[each]
        departure = Event("departure", air_s, self._time_at(air_s), epc, self._station, tid)
        departure.last_seen, departure.emitter = (
            (last.time, last.emitter) if isinstance(last, Read) else (last.last_seen, None)
        )
        departure.pc = last.pc if is_iso(last.pc) else None
        return [*entries, departure]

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
