"""The log's promises, against real processes and real files."""

import contextlib
import json
import random
import resource
import shutil
import sqlite3
import threading
import time
from pathlib import Path

import pytest

from reader.cli.main import main
from reader.errors import LogError, RadioError, UsageError
from reader.records import Batch
from reader.store import schema
from reader.store.log import StationLog
from reader.store.recorder import Recorder
from reader.store.retention import Retention
from tests.support import station
from tests.support.logs import ask, delivered, exported, parsed, printed, reported
from tests.support.processes import STATION, wait_for
from tests.support.station import read

FIXTURES = Path(__file__).parent / "fixtures"


def test_killing_at_random_moments_loses_no_printed_read(processes, db):
    rng, before = random.Random(5), 0
    for _ in range(8):
        # At this rate much of the time goes into commits, so kills land inside them.
        process = processes.start(*STATION, "--db", db, "--json", "--rate", 8000, "--batch", 0.02)
        if rng.random() < 0.75:
            wait_for(lambda: process.out, "a read")  # noqa: B023
        time.sleep(rng.uniform(0, 0.3))
        process.kill()
        process.wait()
        shown = parsed(process.out)
        if shown:
            run = ask(db, "SELECT max(id) FROM runs")
            assert ask(db, "PRAGMA integrity_check") == "ok"
            assert ask(db, f"SELECT count(*) FROM reads WHERE run = {run}") >= len(shown)
            assert ask(db, "SELECT sum(count) FROM tags") == ask(db, "SELECT count(*) FROM reads")
            before, last = ask(db, f"SELECT count(*) FROM reads WHERE run < {run}"), shown
    assert exported(db)[before : before + len(last)] == last


def test_a_read_is_on_the_card_before_it_is_shown(db):
    visible = []

    def show(records, _air_s):
        visible.extend(ask(db, f"SELECT count(*) FROM reads WHERE t = {record.t}") for record in records)

    with StationLog(str(db), "dock", Retention(), print) as log:
        assert [log.db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("journal_mode", "synchronous")] == [
            "wal",
            2,
        ]
        recorder = Recorder(log, show, threading.Event())
        recorder.put([read(1), read(2)], 2)
        wait_for(lambda: visible, "a commit, though no further batch comes")
        recorder.close()
    assert visible == [1, 1]


def test_a_full_disk_exits_4_with_earlier_reads_intact(processes, db):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (600_000, 600_000))

    command = (*STATION, "--db", db, "--json", "--rate", 5000)
    process = processes.start(*command, preexec_fn=limit, stdout=-1)
    shown = parsed(process.communicate(timeout=60)[0].decode())
    assert process.returncode == 4
    assert "disk is full" in process.err
    assert process.err.count("\n") == 1
    assert shown
    assert exported(db) == shown
    assert ask(db, "PRAGMA integrity_check") == "ok"


def test_sqlite_out_of_pages_is_a_full_disk_too(db):
    with StationLog(str(db), "dock", Retention(), print) as log:
        log.append([read(0)])
        log.db.execute("PRAGMA max_page_count = 20")
        with pytest.raises(LogError, match="disk is full"):
            log.append([read(n) for n in range(1, 2000)])
    assert len(exported(db)) == 1


def foreign_database(path):
    ask(path, "PRAGMA journal_mode = WAL")
    ask(path, "CREATE TABLE reads (x)")


def newer_log(path):
    delivered([read(1)], "--db", path)
    ask(path, f"PRAGMA user_version = {schema.VERSION + 1}")


def newer_only_in_its_wal(path):
    """As a newer version leaves a log if power fails right after it has migrated it."""
    live = path.parent / "live"
    live.mkdir()
    delivered([read(1)], "--db", live / path.name)
    with contextlib.closing(sqlite3.connect(live / path.name, isolation_level=None)) as connection:
        connection.execute(f"PRAGMA user_version = {schema.VERSION + 1}")
        for file in live.iterdir():
            shutil.copy(file, path.parent)
    shutil.rmtree(live)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (foreign_database, "not a gen2reader log"),
        (lambda path: path.write_text("my notes\n"), "not a gen2reader log"),
        (newer_log, "newer gen2reader"),
        (newer_only_in_its_wal, "newer gen2reader"),
    ],
)
def test_a_foreign_or_newer_database_is_refused_untouched(db, capsys, make, cause):
    def state():
        return {
            file: (file.read_bytes(), file.stat().st_mtime_ns) for file in db.parent.iterdir() if "shm" not in file.name
        }

    make(db)
    before = state()
    assert station.main(["--db", str(db)]) == main(["report", str(db)]) == main(["export", str(db)]) == 2
    assert capsys.readouterr().err.count(cause) == 3
    assert state() == before


def test_a_second_writer_is_refused_and_the_first_goes_on(processes, db):
    with StationLog(str(db), "dock", Retention(), print) as log:
        second = processes.start(*STATION, "--db", db)
        assert second.wait(60) == 4
        assert "another gen2reader" in second.err
        log.append([read(1)])
    assert len(exported(db)) == 1


def test_a_log_that_cannot_be_made_or_is_deleted_is_an_error(tmp_path, db):
    with pytest.raises(LogError, match="folder"):
        delivered([], "--db", tmp_path / "missing" / "reads.db")
    with pytest.raises(UsageError, match="not a gen2reader log"):
        delivered([], "--db", "/dev/null")
    with pytest.raises(LogError, match="deleted"), StationLog(str(db), "dock", Retention(), print) as log:
        db.unlink()
        log.append([read(1)])


def test_a_damaged_log_gets_a_message(db, capsys):
    delivered([read(n) for n in range(100)], "--db", db)
    db.write_bytes(db.read_bytes()[:4096] + b"\xff" * (db.stat().st_size - 4096))
    assert (station.main(["--db", str(db)]), main(["export", str(db)])) == (4, 2)
    assert capsys.readouterr().err.count(".recover") == 2


def test_odd_file_names_are_only_names(tmp_path):
    path = tmp_path / "a?mode=ro#%41 é.db"
    delivered([read(1)], "--db", path)
    assert len(exported(path)) == 1
    assert list(tmp_path.iterdir()) == [path]


def test_reads_before_a_radio_fault_are_kept_and_printed(db, capsys):
    def source(_stop):
        yield Batch([read(1), read(2), read(3)], 3)
        raise RadioError("unplugged")

    with pytest.raises(RadioError):
        station.deliver(source, station.parser().parse_args(["--db", str(db), "--json", "--interval", "60"]))
    assert [record["count"] for record in parsed(capsys.readouterr().out)] == [1, 2]
    assert reported(db)[0]["count"] == 3


@pytest.mark.parametrize("name", ["station", "merged"])
def test_the_first_format_still_opens(db, name):
    """These files are never to be made again: they stand for the logs on people's cards."""
    shutil.copy(FIXTURES / f"format1-{name}.db", db)
    expected = json.loads((FIXTURES / f"format1-{name}.json").read_text())
    for found, wanted in zip((exported(db), exported(db, "--events"), reported(db)), expected.values(), strict=True):
        assert [{key: record[key] for key in old} for record, old in zip(found, wanted, strict=True)] == wanted
    if name == "station":
        delivered([read(1, 77)], "--db", db)
        assert len(exported(db)) == len(expected["reads"]) + 1
        assert station.epc(77) in printed("report", db)
