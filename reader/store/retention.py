"""Deleting the oldest entries, by age or by size, and the clock that tells their age."""

from __future__ import annotations

import math
import sqlite3
import time
from dataclasses import dataclass

from reader.store.schema import IS_GONE

_JUMP_S = 2.0
_MAX_GONE_TAGS = 100_000
_BYTES_PER_GONE_TAG = 1000  # so that summaries take about a tenth of a log that is limited by size
_STEP_PAGES = 256


class LogClock:
    """Seconds since the log was made. Setting the host's clock while we run does not move it, and it never goes back.

    It follows the monotonic clock, and adds the time between runs by the wall clock, measured from the latest time
    that the log has ever seen: a Pi that starts in 1970 adds nothing.
    """

    def __init__(self, saved_clock_s: float, saved_wall_s: float) -> None:
        wall_s, monotonic_s = time.time(), time.monotonic()
        self._base_s = saved_clock_s + max(0.0, wall_s - saved_wall_s) - monotonic_s
        self._wall_offset_s = wall_s - monotonic_s
        self._latest_wall_s = saved_wall_s

    def now_s(self) -> float:
        return self._base_s + time.monotonic()

    def latest_wall_s(self) -> float:
        self._latest_wall_s = max(self._latest_wall_s, time.time())
        return self._latest_wall_s

    def take_jump_s(self) -> float:
        """How far the wall clock has been set since the last call."""
        before, self._wall_offset_s = self._wall_offset_s, time.time() - time.monotonic()
        jump_s = self._wall_offset_s - before
        return jump_s if abs(jump_s) > _JUMP_S else 0.0


@dataclass(frozen=True)
class Retention:
    """How much to keep. With neither limit, nothing is ever deleted."""

    age_s: float = math.inf
    size_bytes: float = math.inf

    @property
    def gone_tags(self) -> int:
        """How many departed tags keep their summaries."""
        return int(min(_MAX_GONE_TAGS, self.size_bytes / _BYTES_PER_GONE_TAG))


def _bytes(db: sqlite3.Connection) -> tuple[int, int]:
    """The file's size, and how much of it is in use."""
    size, pages, free = (
        db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_size", "page_count", "freelist_count")
    )
    return pages * size, (pages - free) * size


def due_span(
    db: sqlite3.Connection, keep: Retention, clock_s: float, published: tuple[int, int] | None
) -> tuple[int, int, int] | None:
    """The oldest span's run and range, if it must go. Age spares what is not yet published; size cannot."""
    if keep == Retention():
        return None
    oldest = db.execute("SELECT run, first_seq, last_seq, clock_s FROM spans ORDER BY id LIMIT 2").fetchall()
    if not oldest:
        return None
    run, first, last, written_s = oldest[0]
    too_old = clock_s - written_s > keep.age_s
    too_big = len(oldest) > 1 and _bytes(db)[1] > keep.size_bytes
    return (run, first, last) if too_big or (too_old and (published is None or (run, last) <= published)) else None


def delete_span(db: sqlite3.Connection, keep: Retention, run: int, first: int, last: int) -> None:
    db.execute("DELETE FROM reads WHERE run = ? AND seq BETWEEN ? AND ?", (run, first, last))
    db.execute("DELETE FROM events WHERE run = ? AND seq BETWEEN ? AND ?", (run, first, last))
    db.execute("DELETE FROM spans WHERE run = ? AND first_seq = ?", (run, first))
    # Freed pages are simply used again, unless the limit was lowered and the file has to shrink.
    for _ in range(_STEP_PAGES):
        file_bytes, used_bytes = _bytes(db)
        if file_bytes <= max(keep.size_bytes * 1.05, used_bytes):
            break
        db.execute("PRAGMA incremental_vacuum(1)").fetchall()


def forget_old_tags(db: sqlite3.Connection, keep: Retention) -> None:
    """Summaries outlive reads, but a conveyor's endless new tags must not crowd the reads out."""
    excess = db.execute(f"SELECT count(*) FROM tags WHERE {IS_GONE}").fetchone()[0] - keep.gone_tags
    if excess > 0:
        db.execute(
            "DELETE FROM tags WHERE (station, epc, tid) IN (SELECT station, epc, tid FROM tags "
            f"WHERE {IS_GONE} AND left_clock_s IS NOT NULL ORDER BY left_clock_s, left_t LIMIT ?)",
            (min(excess, _MAX_GONE_TAGS),),
        )
