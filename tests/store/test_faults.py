"""A kill or a full disk in every call that changes a log; and a log that is moved about."""

import itertools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from reader.errors import LogError
from reader.store import schema
from reader.store.log import Log, StationLog
from reader.store.retention import Retention
from tests.support.logs import ask, delivered, exported, reported
from tests.support.processes import ROOT, installed
from tests.support.station import read

HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def preload(tmp_path_factory):
    library = tmp_path_factory.mktemp("faults") / "faults.so"
    subprocess.run([installed("cc", "gcc"), "-shared", "-fPIC", "-o", library, HERE / "faults.c"], check=True)
    return library


@pytest.mark.parametrize(
    ("job", "kind"), [*itertools.product(["create", "migrate", "trim"], ["kill", "full"]), ("move", "kill")]
)
def test_a_fault_at_any_step_leaves_a_log_that_opens_with_all_that_was_committed(preload, tmp_path, job, kind):
    command = [sys.executable, "-m", "tests.store.faults", tmp_path, job, kind]
    done = subprocess.run(
        command, cwd=ROOT, env=os.environ | {"LD_PRELOAD": str(preload)}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert int(done.stdout) > 30  # so the faults did reach SQLite


def opened(path, notes):
    return StationLog(str(path), "dock", Retention(), notes.append)


def times(path):
    return [record["t"] for record in exported(path)]


def rename_the_file(db):
    return db.rename(db.with_name("old.db"))


def rename_all_three(db):
    for file in list(db.parent.iterdir()):
        file.rename(file.with_name(file.name.replace("reads", "old")))
    return db.with_name("old.db")


def rename_the_folder(db):
    return db.parent.rename(db.parent.with_name("elsewhere")) / db.name


def rename_onto_another_logs_wal(db):
    with opened(db.with_name("other.db"), []) as other:
        other.append([read(9)])
        shutil.copy(db.with_name("other.db-wal"), db.with_name("old.db-wal"))
    return rename_the_file(db)


def delete_the_wal(db):
    db.with_name("reads.db-wal").unlink()
    return db


@pytest.mark.parametrize(
    "move", [rename_the_file, rename_all_three, rename_the_folder, rename_onto_another_logs_wal, delete_the_wal]
)
def test_a_live_log_is_followed(tmp_path, move):
    (tmp_path / "logs").mkdir()
    db, notes = tmp_path / "logs" / "reads.db", []
    with opened(db, notes) as log:
        log.append([read(1)])
        with log.reading() as other:
            assert other.execute("SELECT count(*) FROM reads").fetchone() == (1,)
        moved = move(db)
        log.append([read(2)])
        log.append([read(3)])
        with log.reading() as other:
            assert other.execute("SELECT count(*) FROM reads").fetchone() == (3,)
        shutil.copytree(moved.parent, tmp_path / "at a power cut")
    assert times(moved) == times(tmp_path / "at a power cut" / moved.name) == [1, 2, 3]
    assert str(moved) in notes[0]
    assert not [*tmp_path.glob("logs/*-wal"), *tmp_path.glob("logs/*-shm")]


def test_the_last_reads_of_a_log_that_went_to_another_disk_can_be_put_back(tmp_path, db):
    copy, notes = tmp_path / "copy.db", []
    with pytest.raises(LogError, match="-wal beside it"), opened(db, notes) as log:
        log.append([read(1)])
        subprocess.run(["cp", db, copy], check=True)  # not in this process, whose locks would go with the descriptor
        db.unlink()
        log.tend()
    with opened(db, notes) as log:  # as the service starts again
        log.append([read(2)])
    Path(notes[0].split()[0]).rename(f"{copy}-wal")
    assert (times(copy), times(db)) == ([1], [2])


def test_a_log_restored_over_an_unfinished_one_is_not_undone_by_its_journal(db):
    delivered([read(1)], "--db", db)
    head = bytes.fromhex("d9d505f920a163d7 00000000 00000000 00000000 00000200 00001000")
    Path(f"{db}-journal").write_bytes(head.ljust(512, b"\0"))
    assert times(db) == [1]
    delivered([read(2)], "--db", db)
    assert times(db) == [1, 2]


@pytest.mark.parametrize("name", ["station", "merged"])
def test_an_old_log_is_read_unchanged_and_migrated_only_by_a_writer(db, tmp_path, name):
    shutil.copyfile(HERE / "fixtures" / f"format1-{name}.db", db)
    stored, before = db.read_bytes(), (exported(db), exported(db, "--events"), reported(db))
    assert db.read_bytes() == stored
    with Log(str(db), Retention(), print, merged=name == "merged"):
        pass
    assert (exported(db), exported(db, "--events"), reported(db)) == before
    delivered([], "--db", tmp_path / "new.db")
    tables = "SELECT group_concat(sql) FROM sqlite_master"
    assert (ask(db, "PRAGMA user_version"), ask(db, tables)) == (schema.VERSION, ask(tmp_path / "new.db", tables))
