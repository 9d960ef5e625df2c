"""A station's log, read as messages."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterable, Iterator
from itertools import accumulate

from reader.outputs.mqtt.messages import MAX_BYTES, MAX_RECORDS, Position, Range, Records
from reader.records import Read
from reader.store import tables

_MAX_USER_DIGITS = MAX_BYTES // 4  # large User banks must not make a message that a collector would skip


class Outbox:
    """A place in the log is a run's number and a seq."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def after(self, place: tuple[int, int]) -> tuple[Records, tuple[int, int]] | None:
        """The next message, and the place where it ends."""
        row = self._db.execute(
            "SELECT id, last_seq FROM runs WHERE id >= :run AND (id > :run OR last_seq > :seq) ORDER BY id LIMIT 1",
            {"run": place[0], "seq": place[1]},
        ).fetchone()
        if row is None:
            return None
        run, last = row
        message = self._message(run, place[1] + 1 if run == place[0] else 1, last)
        return message, (run, message.covers.last)

    def again(self, ranges: Iterable[Range]) -> Iterator[Records]:
        """Messages for those of the ranges that this log ever held."""
        for uid, first, wanted_last in ranges:
            run, last = self._db.execute("SELECT id, last_seq FROM runs WHERE uid = ?", (uid,)).fetchone() or (0, 0)
            while first <= min(last, wanted_last):
                message = self._message(run, first, min(last, wanted_last))
                first = message.covers.last + 1
                yield message

    def _message(self, run: int, first: int, last: int) -> Records:
        this, *before = self._db.execute(
            "SELECT uid, last_seq, station FROM runs WHERE id <= ? ORDER BY id DESC LIMIT 2", (run,)
        ).fetchall()
        entries = tables.fetch_entries(self._db, run, this[2], first, last, MAX_RECORDS)
        digits = accumulate(len(entry.user or "") if isinstance(entry, Read) else 0 for _, entry in entries)
        sent = entries[: max(1, sum(total <= _MAX_USER_DIGITS for total in digits))]
        covers = Range(this[0], first, sent[-1][0] if len(sent) == MAX_RECORDS or len(sent) < len(entries) else last)
        return Records(this[2], covers, Position(*before[0][:2]) if before else None, sent)

    def position(self, place: tuple[int, int]) -> Position | None:
        row = self._db.execute("SELECT uid FROM runs WHERE id = ?", place[:1]).fetchone()
        return Position(row[0], place[1]) if row else None
