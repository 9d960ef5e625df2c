"""A log's file, held for writing by one process: making it, migrating it, and following it when it is renamed."""

from __future__ import annotations

import contextlib
import fcntl
import os
import secrets
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator

from reader.errors import LogError, UsageError
from reader.store import database, schema
from reader.store.database import side_file

_WAL_BYTES = 4 << 20


class Writer:
    """`db` is the one connection that writes. `follow` may replace it, and change `path`."""

    def __init__(self, path: str, merged: bool, note: Callable[[str], None]) -> None:
        self.path = path
        self._merged = merged
        self._note = note
        self._reader: sqlite3.Connection | None = None
        self._reader_lock = threading.RLock()
        self._is_open = False
        with self.failures_explained():
            self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NONBLOCK, 0o644)
            try:
                self._claim()
                self._inspect()
                self._connect()
            except BaseException:
                self.close()
                raise

    def close(self) -> None:
        with self._reader_lock:
            self._disconnect()
        os.close(self._descriptor)  # last, since that drops every lock that SQLite holds on the file in this process

    @contextlib.contextmanager
    def failures_explained(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error) as error:
            raise _failure(self.path, error) from None

    @contextlib.contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """A connection for any other thread, one at a time. Keep it no longer than the block."""
        with self._reader_lock:
            if not self._is_open:
                raise sqlite3.OperationalError("the log is closed")
            if self._reader is None:
                if _identity(self._real_path) != _identity(self._descriptor):
                    raise sqlite3.OperationalError("the log has just been moved")
                self._reader = database.connect(self._real_path, "mode=ro")
            yield self._reader

    def follow(self) -> None:
        """Call between transactions. SQLite finds the WAL by the log's name, so a rename would strand its reads."""
        with self.failures_explained():
            ours, wal = _identity(self._descriptor), f"{self._real_path}-wal"
            if _identity(self._real_path) == ours and _identity(wal) == self._side_files["wal"]:
                return
            if not os.fstat(self._descriptor).st_nlink:
                raise LogError(
                    f"the log {self.path} was deleted or replaced while in use. If it went to another disk, "
                    f"put {wal} beside it, under its name plus -wal: the last reads are there."
                )
            with self._reader_lock:
                self._move_to(os.readlink(f"/proc/self/fd/{self._descriptor}"))

    def _move_to(self, path: str) -> None:
        is_found = _identity(path) == _identity(self._descriptor)
        if path == self._real_path:
            self._note(f"the -wal file of the log {self.path} was removed while in use; nothing was lost")
        elif is_found:
            self._note(f"the log {self.path} was renamed to {path}, where this run goes on writing")
            self.path = path
        for kind, identity in self._side_files.items():  # first, so that the log is whole if the checkpoint is cut
            old, new = f"{self._real_path}-{kind}", f"{path}-{kind}"
            if is_found and _identity(new) != identity:
                if kind == "wal":
                    self._set_aside_stray_wal()
                if _identity(old) == identity:
                    os.rename(old, new)
        if self.db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]:
            raise LogError(f"the log {self.path} was moved while another program held it. Close that, and start again.")
        if not is_found:
            raise LogError(f"the log {self.path} was moved, and has every read so far. Start again with its new name.")
        self._disconnect()
        self._connect()

    def _claim(self) -> None:
        for _ in range(10):  # `report` takes the lock for an instant, to see whether a reader runs
            if database.lock(self._descriptor, fcntl.LOCK_EX):
                return
            time.sleep(0.05)
        raise LogError(
            f"another gen2reader is writing the log {self.path}. Stop it, or give this one a log of its own."
        )

    def _inspect(self) -> None:
        if database.is_unfinished(self.path, self._descriptor):
            self._set_aside_stray_wal()
            os.ftruncate(self._descriptor, 0)
        else:
            database.require_ours(self.path, self._descriptor)
        if database.has_first_journal(self.path):  # it would empty a log that was restored over an unfinished one
            os.unlink(side_file(self.path, "journal"))
        if os.fstat(self._descriptor).st_size and database.has_wal(self.path):
            with contextlib.closing(database.connect(self.path, "mode=ro")) as peek:
                database.require_version(self.path, database.version_of(peek))

    def _set_aside_stray_wal(self) -> None:
        """SQLite would delete it, or play it into a log that it does not belong to."""
        wal = side_file(self.path, "wal")
        if os.path.exists(wal) and os.path.getsize(wal):
            os.rename(wal, kept := f"{wal}.{secrets.token_hex(4)}")
            self._note(
                f"{kept} holds the last reads of a log that was here before. "
                "To get them back, put it beside that log, under its name plus -wal, before anything writes to it."
            )

    def _connect(self) -> None:
        self._real_path = os.path.realpath(self.path)
        self.db = db = database.connect(self._real_path, "mode=rw")
        self._is_open = True
        db.execute("PRAGMA synchronous = FULL")
        if not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            _create(db, self._merged)
        if db.execute("SELECT merged FROM log").fetchone()[0] != self._merged:
            kind = (
                "one station's log, and `collect` needs" if self._merged else "a collector's log, and a station needs"
            )
            raise UsageError(f"{self.path} is {kind} a log of its own. Name another file.")
        if db.execute("PRAGMA journal_mode = WAL").fetchone()[0] != "wal":
            raise LogError(f"the file system under {self.path} cannot hold a write-ahead log. Put it on a local disk.")
        db.execute(f"PRAGMA journal_size_limit = {_WAL_BYTES}")
        db.execute("PRAGMA temp_store = MEMORY")
        _migrate(db)  # whose first query makes the side files
        self._side_files = {kind: _identity(f"{self._real_path}-{kind}") for kind in ("wal", "shm")}

    def _disconnect(self) -> None:
        if self._reader:
            self._reader.close()
        if self._is_open:
            self.db.close()
        self._reader, self._is_open = None, False


def _identity(file: str | int) -> tuple[int, int] | None:
    try:
        status = os.stat(file)
    except (FileNotFoundError, NotADirectoryError):
        return None
    return status.st_dev, status.st_ino


def _create(db: sqlite3.Connection, merged: bool) -> None:
    """Before the switch to WAL, so that the file itself is either unfinished or marked as ours."""
    db.executescript(
        f"PRAGMA auto_vacuum = INCREMENTAL; BEGIN; {schema.FIRST_TABLES}"
        f"PRAGMA application_id = {schema.APPLICATION_ID}; {_migration_from(1)}"
    )
    db.execute(
        "INSERT INTO log (uid, merged, clock_s, wall_s) VALUES (?, ?, 0, ?)",
        (secrets.token_hex(8), merged, time.time()),
    )
    db.execute("COMMIT")


def _migrate(db: sqlite3.Connection) -> None:
    """One transaction, so that a fault leaves the log whole in its old format."""
    db.execute("SELECT count(*) FROM log").fetchall()
    if (version := database.version_of(db)) < schema.VERSION:
        db.executescript(f"BEGIN IMMEDIATE; {_migration_from(version)} COMMIT;")


def _migration_from(version: int) -> str:
    steps = (
        f"ALTER TABLE {table} ADD COLUMN {name} {kind};" for table, name, kind in schema.columns_added_since(version)
    )
    return f"{''.join(steps)} PRAGMA user_version = {schema.VERSION};"


def _failure(path: str, error: Exception) -> LogError:
    name = getattr(error, "sqlite_errorname", "")
    cause = getattr(error, "strerror", None) or str(error)
    if name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
        remedy = "Move it aside to start a new log; `sqlite3 FILE .recover` saves what it can."
    elif name.startswith("SQLITE_BUSY"):
        remedy = "Close the program that is changing it."
    elif name.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
        remedy = (
            "The disk is full or failing; every read printed so far is kept. "
            "Free some space, and set --keep-size or --interval."
        )
    else:
        remedy = "Check that its folder exists, has room and is writable."
    return LogError(f"cannot write the log {path}: {cause}. {remedy}")
