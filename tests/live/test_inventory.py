import json
import threading
from collections import Counter
from dataclasses import replace

import pytest

from reader.cli.main import main
from reader.errors import UsageError
from reader.live.inventory import run_inventory
from reader.live.rig import simulated_rig
from tests.support.rooms import inventory, lab, room


@pytest.mark.parametrize(
    "link",
    [
        {},
        {"encoding": "m2"},
        {"encoding": "m4", "blf_hz": 80e3},
        {"encoding": "m8"},
        {"tari_us": 25},
        {"rate_hz": 1e6},
        {"rate_hz": 2.4e6, "tx_rate_hz": 1e6},
        {"antennas": 2},
        {"detector": "single"},
        {"session": 0},
        {"session": 1},
        {"session": 3},
    ],
    ids=str,
)
def test_every_tag_is_read_and_the_standard_kept(link):
    outcome = inventory(room(), **link)
    assert outcome.complete and outcome.faults == {}
    assert {read.encoding for read in outcome.reads} == {link.get("encoding", "fm0")}


@pytest.mark.parametrize(
    ("latency_us", "mode"), [(30, "whole-reply"), (450, "whole-reply"), (650, "cut-through"), (900, "cut-through")]
)
def test_the_round_trip_is_measured_and_chooses_the_ack(latency_us, mode):
    outcome = inventory(room(20, latency_us=latency_us, clock_error=0.04))
    assert outcome.complete and outcome.faults == {}
    assert outcome.figures["round_trip_us"] == pytest.approx(latency_us, abs=2)
    assert outcome.figures["ack_mode"] == mode
    assert (outcome.figures["whole_reply_acks"] > outcome.figures["stages"]["acks"] / 2) == (mode == "whole-reply")


def test_blf_auto_goes_as_fast_as_the_round_trip_allows():
    outcomes = [inventory(room(latency_us=latency_us), blf_hz=None) for latency_us in (50, 200, 500, 900)]
    assert all(outcome.complete and outcome.faults == {} for outcome in outcomes)
    blfs_hz = [outcome.figures["link"]["blf_hz"] for outcome in outcomes]
    assert blfs_hz[0] >= 256e3 > blfs_hz[1] > blfs_hz[2] > blfs_hz[3] == 40e3


@pytest.mark.parametrize(("latency_us", "encoding", "blf_hz"), [(50, "m8", 256e3), (200, "m4", None)])
def test_tags_with_clocks_at_the_limit_of_a_fast_link_are_read(latency_us, encoding, blf_hz):
    hall = room(40, latency_us=latency_us, clock_error=0.1, clock_drift=0)
    outcome = inventory(hall, encoding=encoding, blf_hz=blf_hz, q=9, fixed_q=True)  # no ACK suits two such tags
    assert outcome.complete and outcome.faults == {}
    assert max(read.blf_hz for read in outcome.reads) > 1.09 * outcome.figures["link"]["blf_hz"]


def test_the_fastest_link_works_on_a_radio_that_is_quick_enough():
    outcome = inventory(room(latency_us=10), blf_hz=640e3, rate_hz=8e6, encoding="m2")
    assert outcome.complete and outcome.faults == {}


@pytest.mark.parametrize("latency_us", [200, 900])
def test_epcs_of_every_length(latency_us):
    outcome = inventory(room(5, epc_words=(0, 1, 6, 8, 31), latency_us=latency_us))
    assert outcome.complete and outcome.faults == {}


def test_an_empty_room_ends_at_once():
    outcome = inventory(room(0))
    assert outcome.summary.reads == 0 and outcome.summary.air_s < 0.1 and outcome.faults == {}


@pytest.mark.parametrize(("tags", "q"), [(200, 0), (3, 15)])
def test_q_finds_the_population_from_any_start(tags, q):
    outcome = inventory(room(tags), q=q, frames=True)
    assert outcome.complete
    assert outcome.commands("Query")[0].fields["q"] == q
    assert sum(outcome.summary.slots.values()) < 2 * (1.6 * tags + 60)  # two passes


def test_a_fixed_q_stays():
    outcome = inventory(room(), q=5, fixed_q=True, frames=True)
    assert outcome.complete
    assert {query.fields["q"] for query in outcome.commands("Query")} <= {5, 15}  # 15 only ends a round
    assert {adjust.fields["q_step"] for adjust in outcome.commands("QueryAdjust")} <= {0}


def test_collided_slots_give_reads():
    outcome = inventory(room(150))
    truth = outcome.room.truth()
    assert truth.slots[2] > 20 and truth.slots_acked[2] >= 0.9 * truth.slots[2]


def test_tags_are_read_again_and_fairly():
    outcome = inventory(room(), duration_s=0.8, frames=True)
    counts = Counter(read.epc for read in outcome.reads)
    assert outcome.complete and min(counts.values()) >= max(6, max(counts.values()) - 2)
    assert {query.fields["target"] for query in outcome.commands("Query")} == {"A", "B"}
    assert outcome.summary.air_s == pytest.approx(0.8, abs=0.005) and outcome.faults == {}


def test_flags_left_by_an_earlier_run_hide_no_tag():
    shared = room()
    assert inventory(shared).complete and inventory(shared).complete
    assert inventory(shared, region="etsi").complete


def test_select_keeps_the_other_tags_silent():
    crowd = room(40)
    prefix = next(
        epc[:digits]
        for digits in range(1, 25)
        for epc in crowd.epcs
        if sum(other.startswith(epc[:digits]) for other in crowd.epcs) < 40
    )
    outcome = inventory(crowd, select=prefix.lower())
    answered = {epc for epc, replies in zip(crowd.epcs, crowd.truth().epc_replies, strict=True) if replies}
    assert outcome.epcs == answered == {epc for epc in crowd.epcs if epc.startswith(prefix)}


@pytest.mark.parametrize("latency_us", [200, 900])
def test_tids_tell_clones_apart(latency_us):
    outcome = inventory(room(8, clones=3, latency_us=latency_us), read_tid=True)
    assert {(read.epc, read.tid) for read in outcome.reads} == set(
        zip(outcome.room.epcs, outcome.room.tids, strict=True)
    )
    assert outcome.summary.unique == 8 and len(outcome.epcs) == 5 and outcome.faults == {}


def test_a_seeded_run_repeats_exactly():
    first, second = (inventory(room(30, emitters=2), region="fcc", frames=True) for _ in range(2))
    for outcome in (first, second):
        outcome.records = [replace(each, time=None) if each.type == "read" else each for each in outcome.records]
    assert first.records == second.records


def test_batches_come_steadily_and_in_order():
    batches = list(run_inventory(lab(duration_s=1), simulated_rig(room(1)), threading.Event()))
    assert 8 <= len(batches) <= 20
    times_s = [0.0] + [batch.air_s for batch in batches]
    for batch, from_s in zip(batches[:-1], times_s, strict=False):
        assert all(from_s <= read.t <= batch.air_s for read in batch.records)


def test_a_recording_decodes_to_the_same_reads(tmp_path, capsys):
    outcome = inventory(room(emitters=2), region="etsi", record=str(tmp_path / "air"))
    assert main(["decode", str(tmp_path / "air.sigmf-meta"), "--json"]) == 0
    decoded = [record for record in map(json.loads, capsys.readouterr().out.splitlines()) if record["type"] == "read"]
    first = {read["epc"]: read for read in reversed(decoded)}.values()  # the checking pass reads each again
    heard = {(read["epc"], read["emitter"], read["frequency_hz"], round(read["t"], 2)) for read in first}
    assert heard == {(read.epc, read.emitter, read.frequency_hz, round(read.t, 2)) for read in outcome.reads}


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"region": None}, "without a region"),
        ({"region": "lab"}, "give --freq"),
        ({"region": "fcc", "frequency_hz": 915.25e6}, "must hop"),
        ({"region": "etsi", "frequency_hz": 866e6}, "not a channel"),
        ({"region": "mars"}, "no region"),
        ({"blf_hz": 640e3, "rate_hz": 1e6}, "--rate"),
        ({"tari_us": 6.25}, "needs a Tari"),
        ({"amplitude": float("nan")}, "--amplitude"),
        ({"record": ""}, "such as air"),
        ({"record": "captures/"}, "such as captures/air"),
        ({"select": "30G"}, "hex digits"),
        ({"select": "3" * 64}, "hex digits"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, cause):
    with pytest.raises(UsageError, match=cause):
        lab(**settings)
