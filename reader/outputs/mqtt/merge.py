"""A collector's log. It takes each entry once, in whatever order and however often messages come.

Of each run it holds every seq up to `last_seq` that is in no gap, so it knows what to ask for again, and still knows
a repeat after retention has deleted the first copy.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from reader.outputs.mqtt.messages import MAX_RANGES, Position, Range, Records, Status
from reader.records import Read
from reader.store import tables
from reader.store.log import Log
from reader.store.retention import Retention
from reader.tags.entries import Entry, Numbered

# Runs are numbered in the order in which they happened, without trusting any clock. One that a station announces is
# its newest; the numbers below it are left for earlier runs, which come to light one by one.
_RUN_STEP = 1 << 20
SILENCE_S = 45.0  # four statuses missed: it has gone, even if the broker has lost its will


class Added(NamedTuple):
    entries: list[Entry]  # those that were new
    shows_gap: bool


class MergedLog(Log):
    """Call `add` and `set_status` inside a transaction. A publisher is the station that a topic names."""

    def __init__(self, path: str, keep: Retention, note: Callable[[str], None]) -> None:
        super().__init__(path, keep, note, merged=True)
        self._heard_at: dict[tuple[str, int], float] = {}  # each station's live runs; 0 stands for one with no entries
        self.forget_statuses()

    def add(self, publisher: str, message: Records, *, live: bool = False) -> Added:
        """A `live` message is one that its station sends in order, not one that we asked for."""
        uid, first, last = message.covers
        run, known_last = self._find_run(uid, publisher)
        self.db.execute("UPDATE runs SET station = ? WHERE id = ? AND station != ?1", (message.station, run))
        self.db.execute("INSERT OR IGNORE INTO stations VALUES (?, 0, ?)", (message.station, run))
        opened = self._announce(run, known_last, first - 1)
        if message.previous:
            opened |= self._learn(message.previous, publisher, before=run)
        fresh = self._fill_gaps(run, first, last) if first <= known_last else []
        if last > known_last:
            fresh.append((max(first, known_last + 1), last))
            self.db.execute("UPDATE runs SET last_seq = ? WHERE id = ?", (last, run))
        if live and last > known_last:
            self._hear_entries(message.station, run, [each for each in message.entries if each[0] > known_last])
        added: list[Entry] = []
        for low, high in fresh:
            entries = [numbered for numbered in message.entries if low <= numbered[0] <= high]
            tables.add_entries(self.db, run, message.station, entries, self.clock.now_s())
            reads = sum(isinstance(entry, Read) for _, entry in entries)
            self.counts.update(reads=reads, events=len(entries) - reads, lost=high - low + 1 - len(entries))
            added += (entry for _, entry in entries)
        self.counts["repeats"] += len(message.entries) - len(added)
        return Added(added, opened)

    def set_status(self, publisher: str, status: Status) -> None:
        self.db.execute(
            "INSERT INTO stations VALUES (?, ?, 0) ON CONFLICT (name) DO UPDATE SET online = ?2 WHERE online != ?2",
            (publisher, status.online),
        )
        if status.sent:
            self._learn(status.sent, publisher)
        if status.online:  # with nothing sent it is a new card, and what the old one saw is no longer being watched
            self._hear(publisher, self._find_run(status.sent.run, publisher)[0] if status.sent else 0)
        else:
            self._end_runs(publisher)  # a will does not say whose it is, so any namesake must speak again

    def forget_statuses(self) -> None:
        """Without the broker we know of nobody who is online. Its retained messages will tell us again."""
        self._heard_at.clear()
        with self.transaction():
            self.db.execute("UPDATE stations SET online = 0 WHERE online")
            self.db.execute("UPDATE runs SET live = NULL WHERE live")

    def tend(self) -> None:
        super().tend()
        if silent := [key for key, heard_at in self._heard_at.items() if time.monotonic() - heard_at > SILENCE_S]:
            with self.transaction():
                for station, run in silent:
                    self._end_run(station, run)
                for station in {station for station, _ in silent} - {station for station, _ in self._heard_at}:
                    self.db.execute("UPDATE stations SET online = 0 WHERE name = ?", (station,))

    def _hear(self, station: str, run: int) -> None:
        """A run is live while it speaks, even if a newer one has the same station's name, as a cloned card's has."""
        if (station, run) not in self._heard_at:
            self.db.execute("UPDATE runs SET live = 1 WHERE id = ?", (run,))
        self._heard_at[station, run] = time.monotonic()
        self.db.execute("UPDATE stations SET run = ? WHERE name = ? AND run != ?1", (run, station))

    def _hear_entries(self, station: str, run: int, entries: Sequence[Numbered]) -> None:
        """Summaries trust the newest run. When an older one still has news, the latest word must count instead."""
        self._hear(station, run)
        if not self.db.execute("SELECT 1 FROM runs WHERE id > ? AND station = ? LIMIT 1", (run, station)).fetchone():
            return
        self.db.execute("UPDATE stations SET online = 1 WHERE name = ? AND NOT online", (station,))
        tags = {(entry.epc, entry.tid or "") for _, entry in entries}
        rows = [{"station": station, "epc": epc, "tid": tid, "run": run} for epc, tid in tags]
        tag = "WHERE station = :station AND epc = :epc AND (tid = :tid OR '' IN (tid, :tid))"
        self.db.executemany(f"UPDATE tags SET last_run = :run, last_t = 0 {tag} AND last_run > :run", rows)
        self.db.executemany(f"UPDATE tags SET left_run = 0, left_clock_s = NULL {tag} AND left_run > :run", rows)

    def _end_runs(self, station: str) -> None:
        for key in [key for key in self._heard_at if key[0] == station]:
            self._end_run(*key)

    def _end_run(self, station: str, run: int) -> None:
        del self._heard_at[station, run]
        self.db.execute("UPDATE runs SET live = NULL WHERE id = ?", (run,))

    def missing(self, publisher: str) -> list[Range]:
        """The newest runs' first, because older ones may have died with a card."""
        rows = self.db.execute(
            "SELECT uid, first_seq, gaps.last_seq FROM gaps CROSS JOIN runs ON id = run WHERE publisher = ? "
            "ORDER BY run DESC, first_seq LIMIT ?",
            (publisher, MAX_RANGES),
        )
        return [Range(*row) for row in rows]

    def _find_run(self, uid: str, publisher: str, before: int | None = None) -> tuple[int, int]:
        """A run's number and last known seq. It is made if it is new."""
        row = self.db.execute("SELECT id, last_seq, publisher FROM runs WHERE uid = ?", (uid,)).fetchone()
        if row:
            if row[2] != publisher:  # the station was renamed
                self.db.execute("UPDATE runs SET publisher = ? WHERE id = ?", (publisher, row[0]))
            return row[0], row[1]
        if before is None or self.db.execute("SELECT 1 FROM runs WHERE id = ?", (before - 1,)).fetchone():
            newest = self.db.execute("SELECT coalesce(max(id), 0) FROM runs").fetchone()[0]
            run = (newest // _RUN_STEP + 1) * _RUN_STEP
            if before is None:
                self._end_runs(publisher)  # most likely it has restarted
        else:
            run = before - 1
        self.db.execute("INSERT INTO runs (id, uid, station, publisher) VALUES (?, ?, ?, ?3)", (run, uid, publisher))
        return run, 0

    def _learn(self, position: Position, publisher: str, before: int | None = None) -> bool:
        return self._announce(*self._find_run(position.run, publisher, before), position.seq)

    def _announce(self, run: int, known_last: int, last: int) -> bool:
        """Entries up to `last` exist. Those that we had not heard of are a gap."""
        if last <= known_last:
            return False
        self.db.execute("INSERT INTO gaps VALUES (?, ?, ?)", (run, known_last + 1, last))
        self.db.execute("UPDATE runs SET last_seq = ? WHERE id = ?", (last, run))
        return True

    def _fill_gaps(self, run: int, first: int, last: int) -> list[tuple[int, int]]:
        """Take this range out of the gaps, and return the parts of it that were in one."""
        overlap = "FROM gaps WHERE run = ? AND first_seq <= ? AND last_seq >= ?"
        gaps = self.db.execute(f"SELECT first_seq, last_seq {overlap} ORDER BY 1", (run, last, first)).fetchall()
        if gaps:
            self.db.execute(f"DELETE {overlap}", (run, last, first))
            ends = ((gaps[0][0], first - 1), (last + 1, gaps[-1][1]))
            self.db.executemany("INSERT INTO gaps VALUES (?, ?, ?)", [(run, *end) for end in ends if end[0] <= end[1]])
        return [(max(low, first), min(high, last)) for low, high in gaps]
