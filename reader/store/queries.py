"""Questions to a log. None holds a transaction open while its caller prints, which would make the WAL grow."""

from __future__ import annotations

import functools
import heapq
import sqlite3
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import ClassVar

from reader.errors import UsageError
from reader.store import database, tables
from reader.store.schema import IS_GONE
from reader.tags.entries import Entry, TagKey
from reader.tags.keys import KeyIndex
from reader.tags.presence import LeftHere

_PAGE_ROWS = 250
_CACHED_TAGS = 4096
_WATCHED_RUNS = (
    "SELECT name, run FROM stations WHERE online "
    "UNION SELECT name, id FROM runs JOIN stations ON name = station WHERE live AND online"
)


@dataclass(slots=True)
class Tag:
    """What one station knows of one tag. `state` is "here", "gone", or "unknown" where nobody is watching now."""

    type: ClassVar[str] = "tag"
    epc: str
    tid: str | None
    station: str
    state: str
    first_seen: str | None
    last_seen: str | None
    count: int
    peak_rssi_dbfs: float | None
    emitters: list[int]
    pc: str | None = None  # for its labels, and no part of the record


@dataclass(slots=True)
class Station:
    """`missing` counts the entries that a collector knows of but has not received yet."""

    type: ClassVar[str] = "station"
    station: str
    online: bool
    missing: int


@dataclass(frozen=True)
class TagFilter:
    station: str | None = None
    prefixes: Collection[str] | None = None  # in hex, of the EPC or the TID
    keys: Collection[str] = ()  # a list's, for more tags besides those


def stations(db: sqlite3.Connection, running: bool) -> list[Station]:
    missing = dict(
        db.execute(
            "SELECT station, total(gaps.last_seq - first_seq + 1) FROM gaps JOIN runs ON id = run GROUP BY station"
        )
    )
    rows = db.execute("SELECT name, online FROM stations ORDER BY name")
    return [Station(name, bool(online) and running, int(missing.get(name, 0))) for name, online in rows]


def tags(db: sqlite3.Connection, running: bool, wanted: TagFilter, *, gone: bool, limit: int = -1) -> Iterator[Tag]:
    """The tags that have not departed, by station and EPC; or those that have, the latest first."""
    watched = set(db.execute(_WATCHED_RUNS)) if running else set()
    if not gone:
        which = f"NOT {IS_GONE} AND count ORDER BY station, epc, tid"
    elif wanted == TagFilter() and limit >= 0:
        which = f"{IS_GONE} AND count AND left_clock_s IS NOT NULL ORDER BY left_clock_s DESC, left_t DESC"
    else:  # without the index, through which a search of every tag would jump about the card
        which = f"{IS_GONE} AND count ORDER BY left_clock_s DESC, left_t DESC"
    # The answer is parked in a private table, so that the log is let go before the first row is printed.
    db.execute("PRAGMA query_only = OFF")
    db.execute("DROP TABLE IF EXISTS temp.answer")
    db.execute(
        "CREATE TEMP TABLE answer AS "
        "SELECT epc, tid, station, last_run, first_seen, last_seen, count, peak_rssi_dbfs, emitters, pc FROM tags "
        f"WHERE {_condition(db, wanted)} AND (:station IS NULL OR station = :station) AND {which} LIMIT :limit",
        {"station": wanted.station, "limit": limit},
    )
    for epc, tid, station, run, first, last, count, peak, mask, pc in db.execute("SELECT * FROM answer ORDER BY rowid"):
        state = "gone" if gone else "here" if (station, run) in watched else "unknown"
        yield Tag(epc, tid or None, station, state, first, last, count, peak, _emitters(mask), pc)


def _emitters(mask: int) -> list[int]:
    return [number for number in range(mask.bit_length()) if mask >> number & 1]


def left_here(db: sqlite3.Connection, station: str) -> list[LeftHere]:
    rows = db.execute(
        f"SELECT epc, tid, last_seen, emitters, pc FROM tags WHERE station = ? AND NOT {IS_GONE}", (station,)
    )
    return [LeftHere((epc, tid or None), seen, frozenset(_emitters(mask)), pc) for epc, tid, seen, mask, pc in rows]


def tags_left_here(path: str, station: str) -> list[TagKey]:
    """Where a search may start. Call it before this process opens the log to write, which explains any failure."""
    try:
        with database.reading(path) as (db, _):
            return [tag.key for tag in left_here(db, station)]
    except UsageError:
        return []


def _condition(db: sqlite3.Connection, wanted: TagFilter) -> str:
    """SQL that holds for a row of one of these tags, at any station."""
    if wanted.prefixes is None:
        return "1"
    db.execute("PRAGMA query_only = OFF")
    db.execute("CREATE TEMP TABLE IF NOT EXISTS prefixes (prefix TEXT PRIMARY KEY) WITHOUT ROWID")
    db.execute("DELETE FROM prefixes")
    db.executemany("INSERT OR IGNORE INTO prefixes VALUES (?)", [(prefix,) for prefix in wanted.prefixes])
    low, high = db.execute("SELECT quote(min(prefix)), quote(max(prefix || 'G')) FROM prefixes").fetchone()
    tests = [  # the range is only a quick first test
        f"(+{column} >= {low} AND +{column} < {high} AND substr({column}, 1, {length}) IN prefixes)"
        for length in {len(prefix) for prefix in wanted.prefixes}
        for column in ("epc", "tid")
    ]
    if wanted.keys:
        index = KeyIndex(wanted.keys)
        db.create_function("is_listed", 3, functools.lru_cache(_CACHED_TAGS)(lambda *tag: bool(index.find(*tag))))
        tests.append("is_listed(epc, tid, pc)")
    return f"({' OR '.join(tests) or 0})"


def entries(
    db: sqlite3.Connection, wanted: TagFilter, *, events: bool, since: str | None, until: str | None
) -> Iterator[Entry]:
    """Reads or events from `since` up to, but not at, `until`.

    Each station's come in the order in which they happened, whatever its clock did. A collector's stations are
    interleaved by time.
    """
    merged = db.execute("SELECT merged FROM log").fetchone()[0]
    spans = db.execute(
        "SELECT run, station, first_seq, spans.last_seq FROM spans JOIN runs ON runs.id = run "
        "WHERE (:station IS NULL OR station = :station) AND (:since IS NULL OR latest >= :since) "
        "AND (:until IS NULL OR earliest < :until) ORDER BY run, first_seq",
        {"station": wanted.station, "since": since, "until": until},
    )
    chains: dict[str, list[tuple[int, str, int, int]]] = {}
    for run, name, first, last in spans:
        chain = chains.setdefault(name if merged else "", [])
        if chain and chain[-1][0] == run and chain[-1][3] + 1 == first:
            first = chain.pop()[2]
        chain.append((run, name, first, last))
    condition = _condition(db, wanted)
    walks = [_walk(db, chain, events, condition) for chain in chains.values()]
    found = heapq.merge(*walks, key=lambda entry: entry.time or "")
    if since is None and until is None:
        return iter(found)
    return (entry for entry in found if entry.time and (since or "") <= entry.time < (until or "~"))


def _walk(
    db: sqlite3.Connection, ranges: list[tuple[int, str, int, int]], events: bool, condition: str
) -> Iterator[Entry]:
    fetch = tables.fetch_events if events else tables.fetch_reads
    for run, station, first, last in ranges:
        while page := fetch(db, run, station, first, last, _PAGE_ROWS, condition):
            first = page[-1][0] + 1
            for _, entry in page:
                yield entry


def has_untimed_entries(db: sqlite3.Connection) -> bool:
    return db.execute("SELECT 1 FROM spans WHERE earliest IS NULL LIMIT 1").fetchone() is not None


def require_station(db: sqlite3.Connection, name: str | None) -> None:
    """A misspelt name would otherwise look like a station that has read nothing."""
    names = [row[0] for row in db.execute("SELECT name FROM stations")]
    if name is not None and name not in names:
        import difflib

        nearest = "".join(f" The nearest is {one!r}." for one in difflib.get_close_matches(name, names, 1, 0))
        raise UsageError(f"this log has no station named {name!r}.{nearest}")
