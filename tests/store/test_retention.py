from types import SimpleNamespace

import pytest

from reader.store import retention
from reader.store.log import StationLog
from reader.store.retention import Retention
from reader.tags.entries import Event
from tests.support.logs import ask, exported, reported
from tests.support.station import epc, read

DAY_S = 86400
WEEK = Retention(age_s=7 * DAY_S)


@pytest.fixture
def clock(monkeypatch):
    now = SimpleNamespace(wall_s=1.8e9, monotonic_s=50.0)

    def run_for(seconds):
        now.wall_s += seconds
        now.monotonic_s += seconds

    now.run_for = run_for
    monkeypatch.setattr(retention, "time", SimpleNamespace(time=lambda: now.wall_s, monotonic=lambda: now.monotonic_s))
    return now


def opened(db, keep, notes=None):
    return StationLog(str(db), "dock", keep, [].append if notes is None else notes.append)


def kept(db):
    return [record["t"] for record in exported(db)]


def test_nothing_is_deleted_unasked(db, clock):
    with opened(db, Retention()) as log:
        log.append([read(1)])
        clock.run_for(9999 * DAY_S)
        log.append([read(2)])
    assert kept(db) == [1, 2]


def test_old_reads_go_and_their_summary_stays(db, clock):
    with opened(db, WEEK) as log:
        for day in range(10):
            log.append([read(day, day)])
            clock.run_for(DAY_S + 1)
        log.tend()
    assert kept(db) == [4, 5, 6, 7, 8, 9]
    assert len(reported(db)) == 10


def test_time_between_runs_counts(db, clock):
    with opened(db, WEEK) as log:
        log.append([read(1)])
    clock.wall_s += 8 * DAY_S
    with opened(db, WEEK) as log:
        log.append([read(2)])
    assert kept(db) == [2]


def test_a_start_in_1970_and_the_jump_after_it_delete_nothing(db, clock):
    notes = []
    with opened(db, WEEK) as log:
        log.append([read(1)])
    true_s, clock.wall_s = clock.wall_s, 0
    with opened(db, WEEK) as log:  # a run that never sees the network
        log.append([read(2)])
    with opened(db, WEEK, notes) as log:
        log.append([read(3)])
        clock.wall_s = true_s + 3000 * DAY_S
        log.tend()
    with opened(db, WEEK) as log:
        log.append([read(4)])
    assert kept(db) == [1, 2, 3, 4]
    assert ["clock was set" in note for note in notes] == [True]


def test_age_spares_what_is_not_yet_published(db, clock):
    with opened(db, WEEK) as log:
        log.published = (0, 0)
        log.append([read(1)])
        clock.run_for(30 * DAY_S)
        log.tend()
        assert ask(db, "SELECT count(*) FROM reads") == 1
        log.published = (1, 1)
        log.tend()
    assert kept(db) == []


def test_size_keeps_the_newest_and_counts_what_was_never_published(db):
    notes = []
    with opened(db, Retention(size_bytes=1e6), notes) as log:
        log.published = (1, 500)
        for start in range(0, 20_000, 1000):
            log.append([read(n) for n in range(start, start + 1000)])
    left = kept(db)
    assert left == list(range(20_000 - len(left), 20_000))
    assert 0.6e6 < db.stat().st_size <= 1.06e6
    assert log.counts == {"deleted": 20_000 - len(left), "deleted_unpublished": 20_000 - len(left) - 500}
    assert len(notes) == 1


def test_a_lower_limit_gives_the_space_back(db):
    with opened(db, Retention()) as log:
        log.append([read(n) for n in range(20_000)])
    assert db.stat().st_size > 2e6
    with opened(db, Retention(size_bytes=1e6)) as log:
        log.finish_trimming()
    assert db.stat().st_size <= 1.06e6


def test_endless_new_tags_do_not_crowd_out_the_reads(db):
    with opened(db, Retention(size_bytes=1e6)) as log:
        for start in range(0, 12_000, 500):
            tags = range(start, start + 500)
            log.append([read(n, n) for n in tags] + [Event("departure", n + 1, None, epc(n), "dock") for n in tags])
    assert len(kept(db)) >= 2000
    assert ask(db, "SELECT count(*) FROM tags") < 3000
    assert reported(db)[0]["epc"] == epc(11_999)
