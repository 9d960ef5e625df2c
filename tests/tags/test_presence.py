from collections import Counter
from dataclasses import replace

from hypothesis import given
from hypothesis import strategies as st

from reader.tags.entries import Event, Tally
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
