"""Run with faults.c preloaded: does one job on a log again and again, with the fault one call later each time."""

import contextlib
import ctypes
import itertools
import os
import shutil
import sqlite3
import sys
from pathlib import Path

from reader.errors import LogError, UsageError
from reader.store import database, queries, tables
from reader.store.log import StationLog
from reader.store.retention import Retention
from tests.support.station import read

KINDS = {"kill": 1, "full": 2}
UNHARMED, COMMITTED = 7, "committed"
NEW = read(1e6)
tables.SPAN_ENTRIES = 30


def quiet(_):
    pass


def reads_in(path):
    with database.reading(str(path)) as (db, _):
        assert db.execute("PRAGMA main.integrity_check").fetchone() == ("ok",)
        return list(queries.entries(db, queries.TagFilter(), events=False, since=None, until=None))


def prepare(job, path):
    if job == "migrate":
        shutil.copyfile(Path(__file__).parent / "fixtures" / "format1-station.db", path)
    elif job != "create":
        with StationLog(str(path), "dock", Retention(), quiet) as log:
            log.append([read(n) for n in range(70)])


def work(job, path, keep):
    with StationLog(str(path), "dock", keep, quiet) as log:
        if job == "move":
            path.rename(path.with_name("moved.db"))
        log.append([NEW])
        path.with_name(COMMITTED).touch()
        log.finish_trimming()


def run_with_fault(job, path, keep, kind, call):
    """False if the job ended before that call."""
    if not (child := os.fork()):
        status = 1
        try:
            fault_kind, calls_left = (
                ctypes.c_int.in_dll(ctypes.CDLL(None), name) for name in ("fault_kind", "calls_left")
            )
            fault_kind.value, calls_left.value = KINDS[kind], call
            with contextlib.suppress(LogError):
                work(job, path, keep)
            status = UNHARMED if calls_left.value > 0 else 0
        finally:
            os._exit(status)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (UNHARMED, 0 if kind == "full" else -9), f"{status} at call {call}"
    return status != UNHARMED


def check(job, path, before):
    was_committed = path.with_name(COMMITTED).exists()
    path = next(path.parent.glob("moved.db"), path)
    try:
        found = reads_in(path)
    except UsageError as error:
        assert job == "create" and not was_committed and "no log yet" in str(error), error
        found = []
    old = [one for one in found if one != NEW]
    assert old == (before[len(before) - len(old) :] if job == "trim" else before)
    assert found == [*old, NEW] or not was_committed
    with StationLog(str(path), "dock", Retention(), quiet) as log:
        log.append([read(2e6)])
    assert reads_in(path) == [*found, read(2e6)]
    with contextlib.closing(sqlite3.connect(path)) as db:  # the spans, by which reads are found, cover them all
        assert db.execute("SELECT count(*) FROM reads").fetchone()[0] == len(found) + 1
    return len(old)


def main(folder, job, kind):
    start, path = Path(folder, "start.db"), Path(folder, "trial", "reads.db")
    prepare(job, start)
    before = reads_in(start) if start.exists() else []
    keep = Retention(size_bytes=1) if job == "trim" else Retention()
    for call in itertools.count(1):
        shutil.rmtree(path.parent, ignore_errors=True)
        path.parent.mkdir()
        if start.exists():
            shutil.copyfile(start, path)
        was_harmed = run_with_fault(job, path, keep, kind, call)
        try:
            left = check(job, path, before)
        except Exception as error:
            error.add_note(f"after a fault at call {call}")
            raise
        if not was_harmed:
            assert (left < len(before)) == (job == "trim")
            return call


if __name__ == "__main__":
    print(main(*sys.argv[1:]))
