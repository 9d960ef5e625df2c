"""Entries into rows and back, and the two tables derived from them: each tag's summary, and the spans."""

from __future__ import annotations

import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from operator import attrgetter, itemgetter

from reader.records import Read
from reader.tags.entries import Event, Numbered, TagKey, Tally, count_and_peak

# A span is the unit of retention and of search by time. It needs far fewer writes to the card than an index would.
SPAN_ENTRIES = 2000
SPAN_S = 600

_MAX_PARAMETERS = 999
_EPCS_A_QUERY = 256
_EMITTER_BITS = (1 << 63) - 1  # what a SQLite integer holds; only a strange recording names more emitters
_READ_COLUMNS = "t time epc pc rssi_dbfs phase_rad snr_db blf_hz encoding frequency_hz emitter tid xpc".split()  # noqa: SIM905
_EVENT_COLUMNS = "type t time epc tid last_seen emitter pc".split()  # noqa: SIM905
_read_row, _event_row = attrgetter(*_READ_COLUMNS), attrgetter(*_EVENT_COLUMNS)

_IS_FIRST = "(count = 0 OR (excluded.first_run, excluded.first_t) < (first_run, first_t))"
_IS_LAST = "(excluded.last_run, excluded.last_t) >= (last_run, last_t)"
_SEEN = (
    "tags (station, epc, tid, count, peak_rssi_dbfs, emitters, "
    "first_run, first_t, first_seen, last_run, last_t, last_seen, pc)",
    "ON CONFLICT (station, epc, tid) DO UPDATE SET count = count + excluded.count, "
    f"emitters = emitters | excluded.emitters, pc = iif({_IS_LAST}, excluded.pc, pc), "
    "peak_rssi_dbfs = coalesce(max(peak_rssi_dbfs, excluded.peak_rssi_dbfs), peak_rssi_dbfs, excluded.peak_rssi_dbfs), "
    + ", ".join(
        f"{end}_{name} = iif({applies}, excluded.{end}_{name}, {end}_{name})"
        for end, applies in (("first", _IS_FIRST), ("last", _IS_LAST))
        for name in ("run", "t", "seen")
    ),
)
_LEFT = (
    "tags (station, epc, tid, left_run, left_t, left_clock_s)",
    "ON CONFLICT (station, epc, tid) DO UPDATE SET left_run = excluded.left_run, left_t = excluded.left_t, "
    "left_clock_s = excluded.left_clock_s WHERE (excluded.left_run, excluded.left_t) > (left_run, left_t)",
)

_BARE = "station = :station AND epc = :epc AND tid = ''"
_JOIN_ONLY_TID = (
    *(
        f"INSERT INTO {table} SELECT station, epc, :tid, {table.partition('tid, ')[2][:-1]} FROM tags "
        f"WHERE {_BARE} AND {has_any} {on_conflict}"
        for (table, on_conflict), has_any in ((_SEEN, "count"), (_LEFT, "left_run"))
    ),
    f"DELETE FROM tags WHERE {_BARE}",
)
# Where tags share an EPC, reads without a TID keep a row of their own, which is gone when the last of those tags is.
_LEAVE_WITH_TIDS = (
    "UPDATE tags SET (left_run, left_t, left_clock_s) = (SELECT left_run, left_t, left_clock_s FROM tags "
    f"WHERE station = :station AND epc = :epc ORDER BY left_run DESC, left_t DESC LIMIT 1) WHERE {_BARE}"
)


@dataclass(slots=True)
class _Seen:
    first: Read
    last: Read
    count: int = 0
    peak_rssi_dbfs: float | None = None
    emitters: int = 0


def _insert(db: sqlite3.Connection, rows: Sequence[tuple[object, ...]], table: str, on_conflict: str = "") -> None:
    """Many rows a statement: each statement gives up the GIL, and may wait milliseconds to get it back."""
    if not rows:
        return
    marks = f"({','.join('?' * len(rows[0]))})"
    done = 0
    while done < len(rows):
        # Powers of two keep the distinct statements few enough to stay compiled.
        count = 1 << min(len(rows) - done, _MAX_PARAMETERS // len(rows[0])).bit_length() - 1
        values = list(chain.from_iterable(rows[done : done + count]))
        db.execute(f"INSERT INTO {table} VALUES {','.join([marks] * count)} {on_conflict}", values)
        done += count


def add_entries(db: sqlite3.Connection, run: int, station: str, entries: Sequence[Numbered], clock_s: float) -> None:
    """Add entries of one run, in order, with none of that run's already lying between them."""
    reads, events, left = [], [], []
    for seq, entry in entries:
        if isinstance(entry, Event):
            events.append((run, seq, *_event_row(entry)))
            if entry.type == "departure":
                left.append((station, entry.epc, entry.tid or "", run, entry.t, clock_s))
        elif isinstance(entry, Tally):
            reads.append((run, seq, *_read_row(entry), entry.count, entry.peak_rssi_dbfs, entry.user, entry.mode))
        else:
            reads.append((run, seq, *_read_row(entry), None, None, entry.user, entry.mode))
    _insert(db, reads, "reads")
    _insert(db, events, "events")
    seen = _summaries(run, station, entries)
    _insert(db, seen, *_SEEN)
    _insert(db, left, *_LEFT)
    _join_tids(db, station, list({row[1] for row in chain(seen, left)}))
    for start in range(0, len(entries), SPAN_ENTRIES):
        _add_span(db, run, entries[start : start + SPAN_ENTRIES], clock_s)


def _summaries(run: int, station: str, entries: Sequence[Numbered]) -> list[tuple[object, ...]]:
    tags: dict[TagKey, _Seen] = {}
    for _, read in entries:
        if isinstance(read, Event):
            continue
        seen = tags.get((read.epc, read.tid))
        if seen is None:
            seen = tags[read.epc, read.tid] = _Seen(read, read)
        elif read.t >= seen.last.t:
            seen.last = read
        elif read.t < seen.first.t:
            seen.first = read
        count, peak = count_and_peak(read)
        seen.count += count
        seen.emitters |= 1 << read.emitter & _EMITTER_BITS
        if peak is not None and (seen.peak_rssi_dbfs is None or peak > seen.peak_rssi_dbfs):
            seen.peak_rssi_dbfs = peak
    return [
        (
            *(station, epc, tid or "", seen.count, seen.peak_rssi_dbfs, seen.emitters),
            *(run, seen.first.t, seen.first.time, run, seen.last.t, seen.last.time, seen.last.pc),
        )
        for (epc, tid), seen in tags.items()
    ]


def _join_tids(db: sqlite3.Connection, station: str, epcs: Sequence[object]) -> None:
    """A tag that is read both with and without its TID has one summary, as it has one arrival and one departure."""
    for start in range(0, len(epcs), _EPCS_A_QUERY):
        some = epcs[start : start + _EPCS_A_QUERY]
        some = [*some, *[None] * (-len(some) % 16)]  # few distinct statements, as in `_insert`
        groups = db.execute(
            "SELECT station, epc, max(tid), count(*) FROM tags "
            f"WHERE station = ? AND epc IN ({','.join('?' * len(some))}) "
            "GROUP BY epc HAVING count(*) > 1 AND min(tid) = ''",
            (station, *some),
        ).fetchall()
        for *tag, rows in groups:
            for statement in _JOIN_ONLY_TID if rows == 2 else [_LEAVE_WITH_TIDS]:
                db.execute(statement, dict(zip(("station", "epc", "tid"), tag, strict=True)))


def _add_span(db: sqlite3.Connection, run: int, entries: Sequence[Numbered], clock_s: float) -> None:
    first, last = entries[0][0], entries[-1][0]
    times = [entry.time for _, entry in entries if entry.time]
    before = db.execute(
        "SELECT id, first_seq, last_seq, clock_s, earliest, latest FROM spans WHERE run = ? AND first_seq < ? "
        "ORDER BY first_seq DESC LIMIT 1",
        (run, first),
    ).fetchone()
    if (
        before
        and before[2] + 1 == first
        and last - before[1] < SPAN_ENTRIES
        and before[3] // SPAN_S == clock_s // SPAN_S
    ):
        times += filter(None, before[4:])
        db.execute(
            "UPDATE spans SET last_seq = ?, clock_s = ?, earliest = ?, latest = ? WHERE id = ?",
            (last, clock_s, min(times, default=None), max(times, default=None), before[0]),
        )
    else:
        db.execute(
            "INSERT INTO spans VALUES (NULL, ?, ?, ?, ?, ?, ?)",
            (run, first, last, clock_s, min(times, default=None), max(times, default=None)),
        )


_SELECT_READS = (
    f"SELECT seq, count, peak_rssi_dbfs, {', '.join(_READ_COLUMNS[:-2])}, ?, tid, xpc, user, mode FROM reads"
)
_SELECT_EVENTS = "SELECT seq, type, t, time, epc, ?, tid, last_seen, emitter, pc FROM events"
_PAGE = " WHERE run = ? AND seq BETWEEN ? AND ? AND {} ORDER BY seq LIMIT ?"


def fetch_reads(
    db: sqlite3.Connection, run: int, station: str, first: int, last: int, limit: int, condition: str = "1"
) -> list[Numbered]:
    reads: list[Numbered] = []
    for row in db.execute(_SELECT_READS + _PAGE.format(condition), (station, run, first, last, limit)).fetchall():
        reads.append((row[0], Read(*row[3:]) if row[1] is None else Tally(*(row[3:] + row[1:3]))))
    return reads


def fetch_events(
    db: sqlite3.Connection, run: int, station: str, first: int, last: int, limit: int, condition: str = "1"
) -> list[Numbered]:
    rows = db.execute(_SELECT_EVENTS + _PAGE.format(condition), (station, run, first, last, limit))
    return [(row[0], Event(*row[1:])) for row in rows]


def fetch_entries(db: sqlite3.Connection, run: int, station: str, first: int, last: int, limit: int) -> list[Numbered]:
    """The first `limit` entries in this range that retention has left."""
    both = fetch_reads(db, run, station, first, last, limit) + fetch_events(db, run, station, first, last, limit)
    return sorted(both, key=itemgetter(0))[:limit]
