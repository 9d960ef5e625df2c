"""Telling a log from other files, and opening one to read. A file that is not ours is never changed."""

from __future__ import annotations

import contextlib
import fcntl
import os
import sqlite3
import stat
from collections.abc import Iterator
from pathlib import Path

from reader.errors import UsageError
from reader.store import schema

_BUSY_S = 10.0
_MAGIC = b"SQLite format 3\0"
_JOURNAL_MAGIC = bytes.fromhex("d9d505f920a163d7")
_MAX_PAGE_BYTES = 65536


def connect(path: str, options: str) -> sqlite3.Connection:
    # As a URI, so that a name such as ":memory:" or "a?b" is only a name.
    uri = f"{Path(path).resolve().as_uri()}?{options}"
    return sqlite3.connect(uri, uri=True, timeout=_BUSY_S, isolation_level=None, check_same_thread=False)


def side_file(path: str, kind: str) -> str:
    """Where SQLite keeps the "wal", "shm" or "journal"."""
    return f"{os.path.realpath(path)}-{kind}"


def has_wal(path: str) -> bool:
    return os.path.exists(side_file(path, "wal"))


def has_first_journal(path: str) -> bool:
    """Whether there is a journal that would take the file back to before its first table."""
    try:
        with open(side_file(path, "journal"), "rb") as journal:
            head = journal.read(20)
    except OSError:
        return False
    return head.startswith(_JOURNAL_MAGIC) and int.from_bytes(head[16:]) <= 1  # the pages that there were


def is_unfinished(path: str, descriptor: int) -> bool:
    """Whether the file is empty, or is what a fault leaves while a log is being made. Either way it holds nothing."""
    status = os.fstat(descriptor)
    if not stat.S_ISREG(status.st_mode) or not status.st_size:
        return stat.S_ISREG(status.st_mode)
    head = os.pread(descriptor, 108, 0).ljust(108, b"\0")
    owner, is_in_wal_mode = int.from_bytes(head[68:72]), head[18] == 2
    if is_in_wal_mode or owner not in (0, schema.APPLICATION_ID) or not _MAGIC.startswith(head[:16].rstrip(b"\0")):
        return False
    has_our_vacuum_mode, has_tables = any(head[64:68]), any(head[103:105])
    return has_first_journal(path) or (has_our_vacuum_mode and not has_tables and status.st_size <= _MAX_PAGE_BYTES)


def require_ours(path: str, descriptor: int) -> None:
    """Judge by the header alone, because SQLite may change any file that it opens."""
    header = os.pread(descriptor, 100, 0) if stat.S_ISREG(os.fstat(descriptor).st_mode) else b""
    if not header.startswith(_MAGIC) or int.from_bytes(header[68:72]) != schema.APPLICATION_ID:
        raise UsageError(f"{path} is not a gen2reader log, and was left as it is. Name another file.")
    require_version(path, int.from_bytes(header[60:64]))


def require_version(path: str, version: int) -> None:
    if version > schema.VERSION:
        raise UsageError(
            f"{path} was written by a newer gen2reader (log format {version}; this one knows {schema.VERSION}), "
            "and was left as it is. Upgrade gen2reader, or name another file."
        )


def version_of(db: sqlite3.Connection) -> int:
    """It may be newer in the WAL than in the file's header."""
    return int(db.execute("PRAGMA user_version").fetchone()[0])


def lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


def _connect_to_read(path: str) -> sqlite3.Connection:
    """Leaves no side files behind, since a stranger's would lock the service out of its own log."""
    if has_wal(path) or has_first_journal(path):
        choices = ["mode=ro"]
    elif os.geteuid() in (0, os.stat(path).st_uid) and os.access(path, os.W_OK):
        choices = ["mode=rw"]
    else:
        choices = []
    for options in choices:
        db = connect(path, options)
        try:
            db.execute("PRAGMA query_only = ON")
            db.execute("SELECT count(*) FROM sqlite_master")
        except sqlite3.OperationalError:  # a full or read-only disk
            db.close()
            if has_wal(path) and os.path.getsize(side_file(path, "wal")):
                raise
        else:
            return db
    return connect(path, "immutable=1")


def _view_as_newest(db: sqlite3.Connection) -> None:
    """An old log is read unchanged, since an old gen2reader may still be writing it. Private views hide its age."""
    nulls: dict[str, str] = {}
    for table, name, _ in schema.columns_added_since(version_of(db)):
        nulls[table] = nulls.get(table, "") + f", NULL AS {name}"
    db.execute("PRAGMA query_only = OFF")
    for table, added in nulls.items():
        columns = ", ".join(row[1] for row in db.execute(f"PRAGMA table_info({table})"))
        db.execute(f"CREATE TEMP VIEW {table} AS SELECT {columns}{added} FROM main.{table}")
    db.execute("PRAGMA query_only = ON")


@contextlib.contextmanager
def reading(path: str) -> Iterator[tuple[sqlite3.Connection, bool]]:
    """A connection that only reads, and whether a reader or collector is running on this log.

    Not for the process that is writing it, whose locks would go with our descriptor. That has `Log.reading`.
    """
    with contextlib.ExitStack() as stack:
        try:
            descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
        except OSError as error:
            raise UsageError(f"cannot read the log {path}: {error.strerror}. Check its name and permissions.") from None
        stack.callback(os.close, descriptor)
        if is_unfinished(path, descriptor):
            raise UsageError(f"{path} holds no log yet. A reader that is started with it as --db makes one.")
        require_ours(path, descriptor)
        running = not lock(descriptor, fcntl.LOCK_SH)
        fcntl.flock(descriptor, fcntl.LOCK_UN)
        try:
            db = stack.enter_context(contextlib.closing(_connect_to_read(path)))
            require_version(path, version_of(db))
            _view_as_newest(db)
            yield db, running
        except sqlite3.Error as error:
            raise UsageError(
                f"cannot read the log {path}: {error}. Try a copy of it, with its -wal file, on a disk with room; "
                "if it is damaged, `sqlite3 FILE .recover` saves what it can."
            ) from None
