"""Where the page's tags come from: the log if there is one, so that it agrees with `report`, and else memory."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Iterable, Mapping
from typing import NamedTuple, Protocol

from reader.records import Read
from reader.store import queries
from reader.store.log import Log
from reader.store.queries import Station, Tag, TagFilter
from reader.tags.entries import Event, TagKey, count_and_peak
from reader.tags.keys import KeyIndex

GONE_KEPT = 10_000  # the latest to go; those on the user's list are kept beyond that


class Census(NamedTuple):
    """Tags that have not departed come first, and then those that have, the latest first."""

    stations: list[Station]
    tags: list[Tag]


class Tags(Protocol):
    def census(self) -> Census: ...


class LoggedTags:
    def __init__(self, log: Log, expected: Mapping[str, str]) -> None:
        self._log, self._expected = log, expected

    def census(self) -> Census:
        with self._log.reading() as db:
            tags = list(queries.tags(db, True, TagFilter(), gone=False))
            gone = list(queries.tags(db, True, TagFilter(), gone=True, limit=GONE_KEPT))
            if self._expected and len(gone) == GONE_KEPT:
                known = {(tag.station, tag.epc, tag.tid) for tag in gone}
                listed = queries.tags(db, True, TagFilter(None, (), self._expected), gone=True)
                gone += [tag for tag in listed if (tag.station, tag.epc, tag.tid) not in known]
            return Census(queries.stations(db, True), tags + gone)


class LiveTags:
    """One station's tags since this run began. One thread adds, and any may ask."""

    def __init__(self, station: str, expected: Mapping[str, str]) -> None:
        self._station, self._expected = station, KeyIndex(expected)
        self._here: dict[TagKey, Tag] = {}
        self._gone: OrderedDict[TagKey, Tag] = OrderedDict()
        self._long_gone: dict[TagKey, Tag] = {}
        self._tids: dict[str, str] = {}  # of the tags that are here, by EPC
        self._lock = threading.Lock()

    def add(self, entries: Iterable[object]) -> None:
        with self._lock:
            for entry in entries:
                if isinstance(entry, Read):
                    self._see(entry)
                elif isinstance(entry, Event) and entry.type == "departure":
                    self._depart(entry)

    def census(self) -> Census:
        with self._lock:
            tags = [*self._here.values(), *reversed(self._gone.values()), *self._long_gone.values()]
        return Census([Station(self._station, True, 0)], tags)

    def _see(self, read: Read) -> None:
        key = (read.epc, read.tid or self._tids.get(read.epc))
        tag = self._here.get(key) or self._arrive(key, read)
        count, peak = count_and_peak(read)
        tag.count, tag.last_seen, tag.pc = tag.count + count, read.time, read.pc
        if peak is not None and (tag.peak_rssi_dbfs is None or peak > tag.peak_rssi_dbfs):
            tag.peak_rssi_dbfs = peak
        if read.emitter not in tag.emitters:
            tag.emitters = sorted([*tag.emitters, read.emitter])

    def _arrive(self, key: TagKey, read: Read) -> Tag:
        """A listener may hear a tag's EPC before it hears its TID, and that is one tag."""
        epc, tid = key
        tag = self._here.pop((epc, None), None) or self._gone.pop(key, None) or self._long_gone.pop(key, None)
        self._here[key] = tag = tag or Tag(epc, tid, self._station, "here", read.time, None, 0, None, [])
        tag.state, tag.tid = "here", tid
        if tid:
            self._tids[epc] = tid
        return tag

    def _depart(self, event: Event) -> None:
        key = (event.epc, event.tid)
        if tag := self._here.pop(key, None):
            tag.state, self._gone[key] = "gone", tag
            if self._tids.get(event.epc) == event.tid:
                self._tids.pop(event.epc, None)
        if len(self._gone) > GONE_KEPT:
            key, tag = self._gone.popitem(last=False)
            if self._expected.find(tag.epc, tag.tid, tag.pc):
                self._long_gone[key] = tag
