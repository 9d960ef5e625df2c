"""A collector's log. It takes each entry once, in whatever order and however often messages come.

Of each run it holds every seq up to `last_seq` that is in no gap, so it knows what to ask for again, and still knows
a repeat after retention has deleted the first copy.
"""

from __future__ import annotations

from collections.abc import Callable

from reader.outputs.mqtt.messages import MAX_RANGES, Position, Range, Records, Status
from reader.records import Read
from reader.store import tables
from reader.store.log import Log
from reader.store.retention import Retention

# Runs are numbered in the order in which they happened, without trusting any clock. One that a station announces is
# its newest; the numbers below it are left for earlier runs, which come to light one by one.
_RUN_STEP = 1 << 20


class MergedLog(Log):
    """Call `add` and `set_status` inside a transaction. A publisher is the station that a topic names."""

    def __init__(self, path: str, keep: Retention, note: Callable[[str], None]) -> None:
        super().__init__(path, keep, note, merged=True)

    def add(self, publisher: str, message: Records) -> bool:
        """True if the message shows that something before it is missing."""
        uid, first, last = message.covers
        run, known_last = self._find_run(uid, publisher)
        self.db.execute("UPDATE runs SET station = ? WHERE id = ? AND station != ?1", (message.station, run))
        self.db.execute(
            "INSERT INTO stations VALUES (?, 0, ?) ON CONFLICT (name) DO UPDATE SET run = ?2 WHERE run < ?2",
            (message.station, run),
        )
        opened = self._announce(run, known_last, first - 1)
        if message.previous:
            opened |= self._learn(message.previous, publisher, before=run)
        fresh = self._fill_gaps(run, first, last) if first <= known_last else []
        if last > known_last:
            fresh.append((max(first, known_last + 1), last))
            self.db.execute("UPDATE runs SET last_seq = ? WHERE id = ?", (last, run))
        repeats = len(message.entries)
        for low, high in fresh:
            entries = [numbered for numbered in message.entries if low <= numbered[0] <= high]
            tables.add_entries(self.db, run, message.station, entries, self.clock.now_s())
            reads = sum(isinstance(entry, Read) for _, entry in entries)
            self.counts.update(reads=reads, events=len(entries) - reads, lost=high - low + 1 - len(entries))
            repeats -= len(entries)
        self.counts["repeats"] += repeats
        return opened

    def set_status(self, publisher: str, status: Status) -> None:
        self.db.execute(
            "INSERT INTO stations VALUES (?, ?, 0) ON CONFLICT (name) DO UPDATE SET online = ?2 WHERE online != ?2",
            (publisher, status.online),
        )
        if status.sent:
            self._learn(status.sent, publisher)
        elif status.online:  # a new card: what the old one saw is no longer being watched
            self.db.execute("UPDATE stations SET run = 0 WHERE name = ? AND run", (publisher,))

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
