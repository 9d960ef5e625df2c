"""Whole walks in the simulated room, through radios that are too slow for T2."""

import math
import threading
from contextlib import closing

import numpy as np
import pytest

from reader.errors import RadioError
from reader.live.inventory import run_inventory
from reader.live.rig import simulated_rig
from reader.live.tasks import Control, Task
from reader.mac.commands import Filter
from reader.sim.settings import Fault
from tests.support.rooms import Outcome, inventory, lab, room

UNANSWERED = {"t2_too_late", "underflows"}  # no tag is acknowledged, and a HackRF knows no end of a burst


def shelf(tags=3, **settings):
    """Short EPCs, which take little air."""
    return room(tags, **{"epc_words": (1,), "radio": "pluto"} | settings)


def walk(hall, **settings):
    return inventory(hall, **{"mode": "walk"} | settings)


def faults(hall):
    return {name: count for name, count in hall.truth().faults.items() if name not in UNANSWERED}


def carrier_s(hall):
    return sum(dwell.total_s for dwell in hall.truth().dwells.values())


@pytest.mark.parametrize("radio", ["pluto", "hackrf"])
def test_each_tag_is_read_once_and_the_standard_is_kept(radio):
    hall = shelf(5, radio=radio, epc_words=(1, 6, 8, 2, 1))
    outcome = walk(hall)
    assert outcome.complete and len(outcome.reads) == 5 and faults(hall) == {} and outcome.notes == []
    assert {read.mode for read in outcome.reads} == {outcome.figures["mode"]} == {"walk"}
    assert hall.truth().commands["ACK"] == 0
    counted_s = sum(each["carrier_s"] for each in outcome.figures["carriers"])
    assert counted_s == pytest.approx(carrier_s(hall), rel=0.02)


def test_a_round_trip_of_a_second_on_hopping_channels():
    hall = shelf(1, radio="hackrf", latency_us=1e6)
    outcome = walk(hall, region="fcc", rate_hz=5e5, known_tags=((hall.epcs[0], None),))
    assert outcome.complete and faults(hall) == {}


def test_levels_and_phases_are_those_that_acks_give():
    walked, acknowledged = walk(shelf(radio="usrp")).reads, inventory(shelf(radio="usrp")).reads
    assert len(walked) == 3
    for read in walked:
        other = next(each for each in acknowledged if each.epc == read.epc)
        assert read.pc == other.pc and read.rssi_dbfs == pytest.approx(other.rssi_dbfs, abs=1.5)
        assert abs(np.angle(np.exp(1j * (read.phase_rad - other.phase_rad)))) < 0.2


def test_tags_with_one_epc_are_told_apart_by_tid():
    hall = shelf(2, clones=1)
    assert {read.tid for read in walk(hall, read_tid=True).reads} == set(hall.tids)
    hall = shelf(4, clones=3)
    assert [read.epc for read in walk(hall).reads] == hall.epcs[:1]


def test_select_leaves_the_others_out():
    hall = shelf()
    assert walk(hall, select=hall.epcs[1]).epcs == {hall.epcs[1]}


def test_weak_tags_get_a_slower_link():
    outcome = walk(shelf(2, noise_dbm_hz=-116))
    assert outcome.complete and {read.encoding for read in outcome.reads} & {"m4", "m8"}


def test_a_transmitter_in_the_band_is_avoided_and_waited_out():
    outcome = walk(shelf(2, air="lora"))
    assert outcome.complete and outcome.figures["link"]["blf_hz"] < 150e3


def test_a_tag_that_has_left_is_not_read_and_a_newcomer_is():
    hall = shelf(deaf=0.02)
    hall.move(2, 0.0, present=False)
    hall.move(2, 0.6, present=True)
    hall.move(0, 0.6, present=False)
    batches = list(run_inventory(lab(mode="walk", duration_s=1.6), simulated_rig(hall), threading.Event()))
    reads = Outcome(hall).take(batches).reads
    assert {read.epc for read in reads if read.t < 0.6} == set(hall.epcs[:2])
    assert {read.epc for read in reads if read.t > 0.61} == set(hall.epcs[1:])
    assert batches[0].searched_s == -math.inf and 0.6 < batches[-1].searched_s < 1.6


@pytest.mark.parametrize("fault", [Fault.HOST_STALL, Fault.SILENT_LOSS, Fault.OVERFLOW])
def test_breaks_in_the_streams_cost_only_time(fault):
    hall = shelf()
    for at_s in (0.09, 0.3, 0.7):
        hall.inject(fault, at_s, seconds=0.09)
    outcome = walk(hall, duration_s=1.4)
    assert outcome.complete and outcome.notes == [] and outcome.reads[-1].t > 1.2
    stages = outcome.figures["stages"]
    assert outcome.figures["underflows"] or stages["commands_heard"] < stages["commands_sent"]


def test_dwell_limits_count_what_is_queued():
    hall = shelf(1, radio="hackrf")
    assert walk(hall, region="fcc", duration_s=2.2, rate_hz=1e6).complete and faults(hall) == {}
    assert 0.3 < max(dwell.total_s for dwell in hall.truth().dwells.values()) <= 0.4


def test_a_single_channel_is_rested():
    hall = shelf(1, latency_us=20e3)
    times_s = np.array(
        [read.t for read in walk(hall, region="etsi", frequency_hz=866.3e6, duration_s=5.6, rate_hz=5e5).reads]
    )
    assert 3 < max(dwell.longest_s for dwell in hall.truth().dwells.values()) <= 4
    assert np.diff(times_s[times_s > 3]).max() > 0.1 and times_s[-1] > 5


def test_emitters_take_turns_and_a_dead_one_is_left_out():
    hall = shelf(1, radio="usrp", emitters=3)
    hall.inject(Fault.DEAD_EMITTER, 0.3, emitter=1)
    outcome = walk(hall, duration_s=1.8, rate_hz=1e6, turn_s=0.05)
    assert {read.emitter for read in outcome.reads if read.t > 1.5} == {0, 2}
    assert "two_emitters_s" not in faults(hall) and "Emitter 1 is left out" in outcome.notes[0]


@pytest.mark.parametrize("radio", ["pluto", "hackrf"])
@pytest.mark.parametrize("leaving", ["stop", "close"])
def test_every_exit_turns_the_carrier_off_promptly(radio, leaving):
    hall, stop = shelf(1, radio=radio), threading.Event()
    settings = lab(mode="walk", duration_s=100, known_tags=((hall.epcs[0], None),))
    with closing(run_inventory(settings, simulated_rig(hall), stop)) as batches:
        left_s = [batch for _, batch in zip(range(4), filter(lambda each: each.records, batches), strict=False)][
            -1
        ].air_s
        if leaving == "stop":
            stop.set()
            assert list(batches)[-1].air_s < left_s + 0.1
    assert hall.truth().air_s < left_s + 0.1 and carrier_s(hall) < left_s + 0.1


def test_a_walk_follows_its_tasks():
    hall, control = shelf(), Control(None)
    one = Task(filters=(Filter("epc", 32, f"{int(hall.epcs[2], 16):016b}"),), once=True)
    with closing(
        run_inventory(lab(mode="walk", once=False), simulated_rig(hall), threading.Event(), control=control)
    ) as batches:

        def until(done):
            outcome = Outcome(hall)
            for batch in batches:
                if done(outcome.take([batch]) and batch):
                    return outcome

        assert until(lambda batch: batch.air_s > 0.3).reads == [] and carrier_s(hall) < 0.03
        for task, epcs in ((one, hall.epcs[2:]), (Task(once=True), hall.epcs)):
            control.task = task
            assert until(lambda batch, task=task: batch.task is task and batch.complete).epcs == set(epcs)
        assert not control.can_access


def test_auto_takes_acks_where_they_work_and_else_walks():
    quick, slow = walk(shelf(radio="usrp"), mode="auto"), walk(shelf(), mode="auto")
    assert quick.complete and quick.figures["mode"] == "ack" and quick.notes == []
    assert slow.complete and slow.figures["mode"] == "walk" and "Walking instead" in slow.notes[0]
    with pytest.raises(RadioError, match=r"too slow.*--mode walk"):
        inventory(shelf(radio="hackrf"))
    with pytest.raises(RadioError, match="Leave out --read user"):
        walk(shelf(), mode="auto", read_user=True)


def test_auto_walks_while_the_host_stalls_and_then_goes_back(monkeypatch):
    monkeypatch.setattr("reader.live.walk.auto.RETRY_S", (1.5, 1.5))
    hall = shelf(2, radio="usrp")
    settings, outcome = lab(mode="auto", duration_s=4.8, rate_hz=1e6), Outcome(hall)
    for batch in run_inventory(settings, simulated_rig(hall), threading.Event()):
        outcome.take([batch])
        hall._room.mishaps.stall_at_random(5000, 3e-3 * (0.2 < batch.air_s < 2.1), 1)
    modes = [read.mode for read in outcome.reads]
    assert modes[0] is None and "walk" in modes and modes[-1] is None
    assert ["Walking instead" in outcome.notes[0], "ACKs work again" in outcome.notes[-1]] == [True, True]
