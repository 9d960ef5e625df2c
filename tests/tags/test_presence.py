import math
from collections import Counter
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from reader.records import Access, Batch
from reader.tags.entries import Event, Tally, count_and_peak
from reader.tags.presence import LeftHere, Presence
from tests.support.station import epc, read, time_at


def run(presence, reads, end_s):
    return [entry for one in reads for entry in presence.see(one)] + presence.advance(end_s) + presence.flush()


def events(entries):
    return [(entry.type, entry.t, entry.epc) for entry in entries if isinstance(entry, Event)]


def test_a_tag_arrives_departs_after_the_timeout_and_arrives_again():
    entries = run(Presence("dock", 5), [read(1), read(5.9), read(20)], 24.9)
    assert events(entries) == [("arrival", 1, epc(0)), ("departure", 10.9, epc(0)), ("arrival", 20, epc(0))]
    assert (entries[3].time, entries[3].last_seen) == (time_at(10.9), time_at(5.9))


def test_clock_jumps_make_and_hide_no_event():
    reads = [replace(read(t), time=time_at(wall_s)) for t, wall_s in [(1, 0), (2, 1e8), (3, -1e9), (30, -1e9)]]
    assert [event[:2] for event in events(run(Presence("dock", 5), reads, 31))] == [
        ("arrival", 1),
        ("departure", 8),
        ("arrival", 30),
    ]


def test_tags_that_share_an_epc_are_told_apart_by_tid():
    entries = run(Presence("dock", 5), [replace(read(1), tid="E201"), replace(read(2), tid="E202")], 6.5)
    assert [(entry.type, entry.tid) for entry in entries if isinstance(entry, Event)] == [
        ("arrival", "E201"),
        ("arrival", "E202"),
        ("departure", "E201"),
    ]


def test_a_restart_repeats_no_arrival_and_misses_no_departure():
    presence = Presence("dock", 5)
    presence.carry_over([LeftHere((epc(0), None), time_at(-9)), LeftHere((epc(1), None), time_at(-8))])
    entries = run(presence, [read(1), read(4)], 6)
    assert events(entries) == [("departure", 5, epc(1))]
    assert entries[-1].last_seen == time_at(-8)


def test_a_tag_sitting_still_is_reported_once_an_interval():
    reads = [read(n / 10, rssi_dbfs=-30 if n == 70 else -50) for n in range(150)]
    tallies = run(Presence("dock", 2, interval_s=5), reads, 15)[1:]
    assert [(tally.t, tally.count, tally.peak_rssi_dbfs) for tally in tallies] == [
        (0, 1, -50),
        (4.9, 49, -50),
        (9.9, 50, -30),
        (14.9, 50, -50),
    ]


def fed(presence, batches):
    entries = []
    for batch in batches:
        presence.begin(batch)
        entries += [entry for one in batch.records for entry in presence.see(one)] + presence.end(batch)
    return entries


def test_a_tag_departs_only_when_its_timeout_has_run_out_and_a_search_has_missed_it():
    batches = [
        Batch([read(1, 0), read(2, 1), read(3, 2)], 3, searched_s=-math.inf),
        Batch([read(19, 0), read(20, 2)], 20, searched_s=0.5),  # a slow search, which began before they were read
        Batch([read(21, 0)], 21, searched_s=4),
        Batch([], 22, searched_s=20.5),
        Batch([], 99, searched_s=20.5),  # the carrier is off
    ]
    assert events(fed(Presence("dock", 5), batches))[3:] == [("departure", 21, epc(1)), ("departure", 25, epc(2))]


def test_the_tags_of_a_broken_emitter_are_not_said_to_have_gone():
    presence = Presence("dock", 5)
    presence.carry_over([LeftHere((epc(2), None), None, frozenset({0, 1}))])
    batches = [Batch([read(1, 0), read(1, 1, emitter=1)], 1, searched_s=-math.inf, idle_emitters=frozenset({1}))]
    batches += [Batch([], t, searched_s=t - 1, idle_emitters=frozenset({1})) for t in range(2, 30)]
    assert events(fed(presence, batches))[2:] == [("departure", 6, epc(0))]
    mended = fed(presence, [Batch([], t, searched_s=t - 1) for t in range(30, 40)])
    assert {event[2] for event in events(mended)} == {epc(1), epc(2)}


@pytest.mark.parametrize("complete", [True, False])
def test_a_stock_take_that_ran_to_its_end_shows_what_has_gone(complete):
    presence = Presence("dock", 10)
    presence.carry_over([LeftHere((epc(n), None), None) for n in (0, 1)])
    batches = [Batch([read(0.1, 0)], 0.2, searched_s=-math.inf), Batch([], 0.3, searched_s=0, complete=complete)]
    assert events(fed(presence, batches)) == [("departure", 0.3, epc(1))] * complete


@given(st.lists(st.booleans(), min_size=1, max_size=12), st.sampled_from([0, 4]))
def test_a_tag_is_the_same_with_and_without_its_tid(with_tid, interval_s):
    reads = [replace(read(3 * n), tid="E201" if has else None) for n, has in enumerate(with_tid)]
    entries = run(Presence("dock", 5, interval_s), reads, 99)
    assert events(entries) == [("arrival", 0, epc(0)), ("departure", reads[-1].t + 5, epc(0))]
    assert sum(count_and_peak(entry)[0] for entry in entries[1:-1]) == len(reads)


def test_a_tag_that_gets_a_new_epc_is_not_here_twice():
    presence = Presence("dock", 5)
    run(presence, [replace(read(1), tid=tid) for tid in ("E201", "E202")], 1)
    assert not presence.see_access(Access(2, "write", epc(0), "E202", False, new_epc=epc(1)))
    (departure,) = presence.see_access(Access(2, "write", epc(0), "E201", True, new_epc=epc(1)))
    assert (departure.type, departure.epc, departure.tid) == ("departure", epc(0), "E201")
    assert events(run(presence, [replace(read(3, 1), tid="E201")], 5)) == [("arrival", 3, epc(1))]


sightings = st.lists(st.tuples(st.integers(1, 40), st.integers(0, 3), st.integers(0, 2)), max_size=60)


def reads_from(steps):
    t = 0
    return [read((t := t + step) / 10, tag, emitter=emitter) for step, tag, emitter in steps]


@given(sightings, st.sampled_from([0.5, 3, 100]))
def test_an_interval_loses_no_count_and_changes_no_event(steps, interval_s):
    reads = reads_from(steps)
    entries = run(Presence("dock", 3, interval_s), reads, 1000)
    counts = Counter()
    for entry in entries:
        if isinstance(entry, Tally):
            counts[entry.epc, entry.emitter] += entry.count
    assert counts == Counter((one.epc, one.emitter) for one in reads)
    assert events(entries) == events(run(Presence("dock", 3), reads, 1000))


@given(sightings)
def test_entries_do_not_depend_on_where_batches_end(steps):
    reads, often, entries = reads_from(steps), Presence("dock", 3, 2), []
    for one in reads:
        entries += often.advance(one.t - 0.05) + often.see(one)
    assert entries + often.advance(1000) == run(Presence("dock", 3, 2), reads, 1000)
