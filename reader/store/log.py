"""The log, open for writing."""

from __future__ import annotations

import contextlib
import secrets
import sqlite3
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Self

from reader.errors import LogError
from reader.store import queries, retention, tables
from reader.store.retention import LogClock, Retention
from reader.store.writer import Writer
from reader.tags.entries import Entry
from reader.tags.presence import LeftHere

COMMIT_S = 0.2
_SAVE_PUBLISHED_S = 5.0
_FINAL_TRIM_S = 2.0


class Log:
    """What a station's log and a collector's have in common: transactions, the clock and retention."""

    def __init__(self, path: str, keep: Retention, note: Callable[[str], None], *, merged: bool) -> None:
        self.counts: Counter[str] = Counter()
        self.published: tuple[int, int] | None = None  # the run and seq that a broker has taken, while publishing
        self._keep = keep
        self._note = note
        self._writer = Writer(path, merged, note)
        self.reading, self.failures_explained = self._writer.reading, self._writer.failures_explained
        try:
            with self.failures_explained():
                self.uid, clock_s, wall_s, run, seq = self.db.execute(
                    "SELECT uid, clock_s, wall_s, published_run, published_seq FROM log"
                ).fetchone()
            self.clock = LogClock(clock_s, wall_s)
            self.saved_published: tuple[int, int] = (run, seq)
            self._forget_at = 0
            with self.transaction():
                self.db.execute("UPDATE stations SET online = 0")
        except BaseException:
            self._writer.close()
            raise

    @property
    def db(self) -> sqlite3.Connection:
        return self._writer.db

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        # A last commit saves the clock and the publisher's place. Its failure must not hide an earlier one.
        with contextlib.closing(self._writer), contextlib.suppress(*[LogError] if kind else []), self.transaction():
            pass

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """All or nothing, and on the card when it ends."""
        with self.failures_explained(), self.db:
            self.db.execute("BEGIN IMMEDIATE")
            yield
            published = self.published or self.saved_published
            self.db.execute(
                "UPDATE log SET clock_s = ?, wall_s = ?, published_run = ?, published_seq = ?",
                (self.clock.now_s(), self.clock.latest_wall_s(), *published),
            )
        self.saved_published, self._saved_at = published, time.monotonic()
        self._writer.follow()

    def trim(self, added: int = 0) -> None:
        """One bounded step of retention, inside a transaction. It deletes faster than `added` entries fill the log."""
        goal = self.counts["deleted"] + added + tables.SPAN_ENTRIES
        while self.counts["deleted"] < goal and (span := self._due_span()):
            run, first, last = span
            retention.delete_span(self.db, self._keep, run, first, last)
            self.counts["deleted"] += last - first + 1
            if self.published is not None and (run, last) > self.published:
                sent = self.published[1] if run == self.published[0] else 0
                self._count_unpublished(last - max(first - 1, sent))
            if self.counts["deleted"] > self._forget_at:
                self._forget_at = self.counts["deleted"] + self._keep.gone_tags // 2
                retention.forget_old_tags(self.db, self._keep)

    def _count_unpublished(self, entries: int) -> None:
        if not self.counts["deleted_unpublished"]:
            self._note("the log is at its size limit, so reads are being deleted before the broker has them")
        self.counts["deleted_unpublished"] += entries

    def _due_span(self) -> tuple[int, int, int] | None:
        with self.failures_explained():
            return retention.due_span(self.db, self._keep, self.clock.now_s(), self.published)

    def tend(self) -> None:
        """Call a few times a second. It writes only when there is cause to."""
        self._writer.follow()
        jump_s = self.clock.take_jump_s()
        if jump_s:
            self._note(f"the clock was set by {jump_s:+.0f} s; times already logged stay as they were")
        unsaved = self.published not in (None, self.saved_published)
        if jump_s or self._due_span() or (unsaved and time.monotonic() - self._saved_at > _SAVE_PUBLISHED_S):
            with self.transaction():
                self.trim()

    def finish_trimming(self) -> None:
        """So that short runs apply retention too, without holding up the exit for long."""
        deadline = time.monotonic() + _FINAL_TRIM_S
        while self._due_span() and time.monotonic() < deadline:
            with self.transaction():
                self.trim(10 * tables.SPAN_ENTRIES)


class StationLog(Log):
    """One run of one reader. A run has a random name, so a cloned or restored card never repeats another's."""

    def __init__(self, path: str, station: str, keep: Retention, note: Callable[[str], None]) -> None:
        super().__init__(path, keep, note, merged=False)
        self.station = station
        self._run = 0  # made with its first entry, so that a service that keeps failing leaves no trace
        self._last_seq = 0
        try:
            with self.transaction():
                self.db.execute("INSERT OR REPLACE INTO stations VALUES (?, 1, 0)", (station,))
        except BaseException:
            self._writer.close()
            raise

    def tags_left_here(self) -> list[LeftHere]:
        with self.failures_explained():
            return queries.left_here(self.db, self.station)

    def append(self, entries: Sequence[Entry]) -> None:
        numbered = list(enumerate(entries, self._last_seq + 1))
        with self.transaction():
            run = self._run or self._begin_run()
            tables.add_entries(self.db, run, self.station, numbered, self.clock.now_s())
            self.db.execute("UPDATE runs SET last_seq = last_seq + ? WHERE id = ?", (len(entries), run))
            self.trim(len(entries))
        self._run = run
        self._last_seq += len(entries)

    def _begin_run(self) -> int:
        run = self.db.execute("INSERT INTO runs (uid, station) VALUES (?, ?)", (secrets.token_hex(8), self.station))
        self.db.execute("UPDATE stations SET run = ? WHERE name = ?", (run.lastrowid, self.station))
        return run.lastrowid or 0
