"""Several emitters, and the regions' channel plans."""

import threading
from collections import Counter
from random import Random

import pytest

from reader.errors import RadioError
from reader.gen2.regions import REGIONS
from reader.live import emitter
from reader.live.inventory import run_inventory
from reader.live.rig import simulated_rig
from reader.sim.settings import Fault
from tests.support.rooms import inventory, lab, room


@pytest.mark.parametrize("emitters", [1, 3, 16])
def test_a_dongle_reads_every_tag_and_no_two_emitters_overlap(emitters):
    outcome = inventory(room(emitters=emitters, latency_us=500))
    assert outcome.complete and outcome.summary.reads == 12 and outcome.faults == {}
    assert outcome.figures["stages"]["carriers"] == outcome.figures["stages"]["bursts"]
    for each in outcome.figures["emitters"]:
        assert each["round_trip_us"] == pytest.approx(500 + 128, abs=3)  # with a block of 256 samples
        assert each["reads"] == sum(read.emitter == each["emitter"] for read in outcome.reads)
    assert len({each["carrier_offset_hz"] for each in outcome.figures["emitters"]}) == emitters


def test_round_robin_gives_equal_turns_and_adaptive_favours_those_with_tags():
    def turns(schedule):
        hall = room(1, emitters=4, size_m=25, seed=2)
        emitters = inventory(hall, duration_s=1.2, schedule=schedule).figures["emitters"]
        return [[each["turns"] for each in emitters if bool(each["reads"]) == busy] for busy in (True, False)]

    busy, idle = turns("round-robin")
    assert max(busy + idle) - min(busy + idle) <= 1
    busy, idle = turns("adaptive")
    assert min(busy) > 1.3 * max(idle) and min(idle) >= 3


@pytest.mark.parametrize("at_s", [0, 0.25])
@pytest.mark.parametrize("fault", [Fault.DEAD_EMITTER, Fault.UNPLUG_EMITTER])
def test_one_dead_emitter_does_not_stop_the_rest(fault, at_s):
    hall = room(6, emitters=3)
    hall.inject(fault, at_s, emitter=1)
    outcome = inventory(hall, duration_s=2.0, rate_hz=1e6)
    assert {read.emitter for read in outcome.reads if read.t > 1.6} == {0, 2}
    assert sum("Emitter 1 is left out" in note for note in outcome.notes) == 1
    assert [bool(each["trouble"]) for each in outcome.figures["emitters"]] == [False, True, False]
    assert outcome.figures["stages"]["carriers"] < outcome.figures["stages"]["bursts"] or fault != Fault.DEAD_EMITTER
    assert "two_emitters_s" not in outcome.faults


def test_an_emitter_that_is_plugged_in_again_is_used_again(monkeypatch):
    monkeypatch.setattr(emitter, "RETRY_S", (0.1, 1.0))
    hall = room(4, emitters=2)
    hall.inject(Fault.UNPLUG_EMITTER, 0.15, emitter=0, refusals=1)
    outcome = inventory(hall, duration_s=0.9)
    assert {read.emitter for read in outcome.reads if read.t > 0.6} == {0, 1}
    assert "Emitter 0 works again." in outcome.notes


def test_with_no_emitter_heard_it_says_so():
    hall = room(emitters=1)
    hall.inject(Fault.DEAD_EMITTER, 0)
    with pytest.raises(RadioError, match="does not hear the reader's own commands"):
        inventory(hall, rate_hz=1e6)


def test_an_only_emitter_that_cannot_be_opened_is_one_message():
    hall = room(emitters=1)
    hall.inject(Fault.UNPLUG_EMITTER, 0, refusals=99)
    with pytest.raises(RadioError, match=r"unplugged$"):
        inventory(hall)


def test_fcc_hops_within_its_dwell_limit():
    outcome = inventory(room(6, emitters=2), region="fcc", duration_s=1.7, encoding="m8", rate_hz=1e6)
    seconds = Counter()
    for (_, frequency_hz), dwell in outcome.room.truth().dwells.items():
        seconds[frequency_hz] += dwell.total_s
    assert len(seconds) == 5 and set(seconds) <= set(REGIONS["fcc"].channels_hz) and max(seconds.values()) <= 0.4
    assert {read.frequency_hz for read in outcome.reads} == set(seconds) and outcome.faults == {}


def test_a_long_epc_is_cut_off_before_a_dwell_ends():
    outcome = inventory(room(3, epc_words=(31,)), region="fcc", duration_s=1.2, encoding="m8", rate_hz=1e6)
    assert outcome.complete and max(dwell.total_s for dwell in outcome.room.truth().dwells.values()) <= 0.4


def test_a_short_turn_does_not_cut_a_long_epc_off():
    outcome = inventory(room(3, emitters=2, epc_words=(31,)), turn_s=0.01, encoding="m4", rate_hz=1e6)
    assert outcome.complete and outcome.faults == {}


def test_one_etsi_channel_rests_after_four_seconds():
    outcome = inventory(room(1), region="etsi", frequency_hz=866.9e6, duration_s=4.3, rate_hz=1e6)
    (dwell,) = outcome.room.truth().dwells.values()
    times_s = [read.t for read in outcome.reads]
    assert 3.9 < dwell.longest_s <= 4 and dwell.total_s < 4.2 and times_s[-1] > 4.2


def test_a_shared_hopper_carries_on_from_the_last_inventory():
    hall, settings = room(1), lab(region="fcc", duration_s=0.3)
    hopper = settings.hopper(Random(1))
    for _ in range(2):
        list(run_inventory(settings, simulated_rig(hall), threading.Event(), hopper))
    assert [dwell.total_s < 0.4 for dwell in hall.truth().dwells.values()] == [True, True]


@pytest.mark.parametrize("session", [0, 2])
def test_once_ends_although_hops_reset_the_flags(session):
    outcome = inventory(room(90), region="fcc", session=session, rate_hz=1e6)
    assert outcome.complete and (outcome.summary.reads < 100) == (session == 2)


def test_a_channel_list_and_dwell_of_the_users_own():
    hall, channels_hz = room(3), (920.25e6, 920.75e6)
    outcome = inventory(hall, region="custom", channels_hz=channels_hz, dwell_s=0.1, duration_s=0.6, rate_hz=1e6)
    dwells = hall.truth().dwells
    assert outcome.complete and {frequency_hz for _, frequency_hz in dwells} == set(channels_hz)
    assert 0.08 < max(dwell.longest_s for dwell in dwells.values()) <= 0.1
