"""Opening a log: to write, by one process at a time, or to read. A file that is not ours is never changed."""

from __future__ import annotations

import contextlib
import fcntl
import os
import secrets
import sqlite3
import stat
import time
from collections.abc import Iterator
from pathlib import Path

from reader.errors import LogError, UsageError
from reader.store import schema

_BUSY_S = 10.0
_WAL_BYTES = 4 << 20


def _connect(path: str, options: str) -> sqlite3.Connection:
    # As a URI, so that a name such as ":memory:" or "a?b" is only a name.
    uri = f"{Path(path).resolve().as_uri()}?{options}"
    return sqlite3.connect(uri, uri=True, timeout=_BUSY_S, isolation_level=None, check_same_thread=False)


def _require_ours(path: str, descriptor: int) -> None:
    """Judge by the header alone, because SQLite may change any file that it opens."""
    header = os.pread(descriptor, 100, 0) if stat.S_ISREG(os.fstat(descriptor).st_mode) else b""
    if not header.startswith(b"SQLite format 3\0") or int.from_bytes(header[68:72]) != schema.APPLICATION_ID:
        raise UsageError(f"{path} is not a gen2reader log, and was left as it is. Name another file.")
    _require_version(path, int.from_bytes(header[60:64]))


def _require_version(path: str, version: int) -> None:
    if version > schema.VERSION:
        raise UsageError(
            f"{path} was written by a newer gen2reader (log format {version}; this one knows {schema.VERSION}), "
            "and was left as it is. Upgrade gen2reader, or name another file."
        )


def _has_wal(path: str) -> bool:
    return os.path.exists(os.path.realpath(path) + "-wal")


def _version(db: sqlite3.Connection) -> int:
    return int(db.execute("PRAGMA user_version").fetchone()[0])


def _require_version_in_wal(path: str, db: sqlite3.Connection) -> None:
    _require_version(path, _version(db))


def write_failure(path: str, error: Exception) -> LogError:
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


def _lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _claim(path: str, descriptor: int) -> None:
    for _ in range(10):  # `report` takes the lock for an instant, to see whether a reader runs
        if _lock(descriptor, fcntl.LOCK_EX):
            return
        time.sleep(0.05)
    raise LogError(f"another gen2reader is writing the log {path}. Stop it, or give this one a log of its own.")


def _create(db: sqlite3.Connection, merged: bool) -> None:
    """One transaction, before the switch to WAL, so that the file is either empty or marked as ours."""
    db.executescript(
        f"PRAGMA auto_vacuum = INCREMENTAL; BEGIN; {schema.FIRST_TABLES}"
        f"PRAGMA application_id = {schema.APPLICATION_ID}; PRAGMA user_version = 1;"
    )
    db.execute(
        "INSERT INTO log (uid, merged, clock_s, wall_s) VALUES (?, ?, 0, ?)",
        (secrets.token_hex(8), merged, time.time()),
    )
    db.execute("COMMIT")


def _migrate(db: sqlite3.Connection) -> None:
    """One transaction, so that a fault leaves the log whole in its old format."""
    if columns := schema.columns_added_since(_version(db)):
        steps = "".join(f"ALTER TABLE {table} ADD COLUMN {name} {kind};" for table, name, kind in columns)
        db.executescript(f"BEGIN IMMEDIATE; {steps} PRAGMA user_version = {schema.VERSION}; COMMIT;")


def _view_as_newest(db: sqlite3.Connection) -> None:
    """An old log is read unchanged, since an old gen2reader may still be writing it. Private views hide its age."""
    nulls: dict[str, str] = {}
    for table, name, _ in schema.columns_added_since(_version(db)):
        nulls[table] = nulls.get(table, "") + f", NULL AS {name}"
    db.execute("PRAGMA query_only = OFF")
    for table, columns in nulls.items():
        db.execute(f"CREATE TEMP VIEW {table} AS SELECT *{columns} FROM main.{table}")
    db.execute("PRAGMA query_only = ON")


def _prepare(path: str, db: sqlite3.Connection, merged: bool) -> None:
    db.execute("PRAGMA synchronous = FULL")
    if not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
        _create(db, merged)
    if db.execute("SELECT merged FROM log").fetchone()[0] != merged:
        kind = "one station's log, and `collect` needs" if merged else "a collector's log, and a station needs"
        raise UsageError(f"{path} is {kind} a log of its own. Name another file.")
    _migrate(db)
    if db.execute("PRAGMA journal_mode = WAL").fetchone()[0] != "wal":
        raise LogError(f"the file system under {path} cannot hold a write-ahead log. Put the log on a local disk.")
    db.execute(f"PRAGMA journal_size_limit = {_WAL_BYTES}")
    db.execute("PRAGMA temp_store = MEMORY")


@contextlib.contextmanager
def writing(path: str, merged: bool) -> Iterator[tuple[sqlite3.Connection, int]]:
    """The one connection that writes this log, and the descriptor that holds the lock."""
    # The descriptor must close last: closing it drops every lock that SQLite holds on the file in this process.
    with contextlib.ExitStack() as stack:
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NONBLOCK, 0o644)
            stack.callback(os.close, descriptor)
            _claim(path, descriptor)
            status = os.fstat(descriptor)
            if status.st_size or not stat.S_ISREG(status.st_mode):
                _require_ours(path, descriptor)
                if _has_wal(path):
                    with contextlib.closing(_connect(path, "mode=ro")) as peek:
                        _require_version_in_wal(path, peek)
            db = stack.enter_context(contextlib.closing(_connect(path, "mode=rw")))
            _prepare(path, db, merged)
        except (OSError, sqlite3.Error) as error:
            raise write_failure(path, error) from None
        yield db, descriptor


def second_connection(path: str) -> sqlite3.Connection:
    """For another thread of the process that is writing."""
    return _connect(path, "mode=ro")


def _connect_to_read(path: str) -> sqlite3.Connection:
    """Leaves no side files behind, since a stranger's would lock the service out of its own log."""
    if _has_wal(path):
        choices = ["mode=ro"]
    elif os.geteuid() in (0, os.stat(path).st_uid) and os.access(path, os.W_OK):
        choices = ["mode=rw"]
    else:
        choices = []
    for options in choices:
        db = _connect(path, options)
        try:
            db.execute("PRAGMA query_only = ON")
            db.execute("SELECT count(*) FROM sqlite_master")
        except sqlite3.OperationalError:  # a full or read-only disk
            db.close()
            if _has_wal(path) and os.path.getsize(os.path.realpath(path) + "-wal"):
                raise
        else:
            return db
    return _connect(path, "immutable=1")


@contextlib.contextmanager
def reading(path: str) -> Iterator[tuple[sqlite3.Connection, bool]]:
    """A connection that only reads, and whether a reader or collector is running on this log."""
    with contextlib.ExitStack() as stack:
        try:
            descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        except OSError as error:
            raise UsageError(f"cannot read the log {path}: {error.strerror}. Check its name and permissions.") from None
        stack.callback(os.close, descriptor)
        _require_ours(path, descriptor)
        running = not _lock(descriptor, fcntl.LOCK_SH)
        fcntl.flock(descriptor, fcntl.LOCK_UN)
        try:
            db = stack.enter_context(contextlib.closing(_connect_to_read(path)))
            _require_version_in_wal(path, db)
            _view_as_newest(db)
            yield db, running
        except sqlite3.Error as error:
            raise UsageError(
                f"cannot read the log {path}: {error}. Try a copy of it, with its -wal file, on a disk with room; "
                "if it is damaged, `sqlite3 FILE .recover` saves what it can."
            ) from None
