import threading
from dataclasses import replace

import numpy as np
import pytest

from reader.errors import RadioError, UsageError
from reader.live.failures import TooSlow
from reader.live.inventory import run_inventory
from reader.live.rig import simulated_rig
from reader.radio import reopening
from reader.sim.settings import Fault
from tests.support.rooms import Outcome, disturbed, inventory, jammed, lab, room, with_ports
from tests.support.scripted import STATUS_CALL
from tests.support.standins import address_of


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(reopening, "PAUSES_S", (0, 0, 0))


@pytest.mark.parametrize(
    ("latency_us", "settings", "remedy"),
    [(1100, {}, "smaller buffers"), (20_000, {}, "smaller buffers"), (400, {"blf_hz": 250e3}, "--blf auto")],
)
def test_a_radio_too_slow_for_t2_says_so(latency_us, settings, remedy):
    slow = room(latency_us=latency_us)
    with pytest.raises(TooSlow, match=f"T2.*{latency_us} us.*{remedy}") as caught:
        inventory(slow, **settings)
    assert caught.value.round_trip_us == pytest.approx(latency_us, abs=2) and caught.value.exit_status == 3
    assert slow.truth().faults == {}


def test_a_radio_too_slow_for_a_published_receiver_says_so():
    with pytest.raises(RadioError, match=r"iq-zf needs the whole reply.*800 us.*--detector auto"):
        inventory(room(latency_us=800), detector="iq-zf")


@pytest.mark.parametrize("emitters", [0, 1])
@pytest.mark.parametrize("fault", [Fault.OVERFLOW, Fault.SILENT_LOSS, Fault.HOST_STALL])
@pytest.mark.parametrize("seconds", [128e-6, 5e-3])
def test_a_hiccup_anywhere_in_a_slot_loses_no_tag(fault, seconds, emitters):
    hall = room(30, emitters=emitters)
    for k in range(8):
        hall.inject(fault, 0.06 + 0.0217 * k, seconds=seconds)
    outcome = inventory(hall)
    assert outcome.complete and outcome.figures["reopenings"] == 0
    assert "closed_with_carrier" not in outcome.faults


def test_overflows_are_counted_and_time_stays_true():
    hall = room()
    hall.inject(Fault.OVERFLOW, 0.1, seconds=0.01)
    outcome = inventory(hall, duration_s=0.3)
    assert outcome.figures["overflows"] == 1 and outcome.summary.lost_samples == pytest.approx(20_000, abs=300)
    assert outcome.summary.air_s == pytest.approx(hall.truth().air_s, abs=0.002)


def test_a_dongles_silent_loss_is_found_from_our_own_commands():
    hall = room(emitters=1)
    hall.inject(Fault.SILENT_LOSS, inventory(room(emitters=1)).reads[3].t + 1e-3, seconds=128e-6)
    assert 0 < inventory(hall).summary.lost_samples <= 260


def test_an_underflow_that_garbles_a_command_is_not_taken_for_lost_samples():
    ack_s = inventory(room(4), frames=True).commands("ACK")[1].t
    for k in range(30):
        hall = room(4)
        hall.inject(Fault.HOST_STALL, ack_s + 0.9e-3 + 7e-6 * k, seconds=100e-6)
        assert inventory(hall, duration_s=0.055).summary.lost_samples == 0


@pytest.mark.parametrize("seconds", [250e-6, 400e-6])
def test_a_short_underflow_does_not_end_the_burst(seconds):
    hall = room(60)
    for k in range(30):
        hall.inject(Fault.HOST_STALL, 0.07 + 0.0117 * k, seconds=seconds)
    outcome = inventory(hall)
    assert outcome.complete and outcome.figures["underflows"] >= 2 and "starved" not in outcome.figures["restarts"]


def test_underflows_widen_the_margin_until_they_stop():
    hall = room()
    for k in range(250):
        hall.inject(Fault.HOST_STALL, 0.05 + 0.0013 * k, seconds=200e-6)
    outcome = inventory(hall, duration_s=0.4)
    assert 1 <= outcome.figures["underflows"] <= 10 and outcome.figures["emitters"][0]["margin_us"] > 140
    assert outcome.summary.reads > 30


def test_a_radio_that_never_gets_through_a_slot_is_a_failure():
    hall = room()
    always_starved = STATUS_CALL(lambda *_: -7)
    with pytest.raises(RadioError, match=r"cannot finish one slot.*runs out of samples"):
        inventory(hall, with_ports(hall, tx=lambda port: replace(port, status=address_of(always_starved))), rate_hz=1e6)


def test_underflows_are_noticed_on_a_radio_that_does_not_report_them():
    hall = room()
    hall.inject(Fault.HOST_STALL, 0.08)
    outcome = inventory(
        hall, with_ports(hall, lambda port: replace(port, clock=0), lambda port: replace(port, status=0))
    )
    assert outcome.complete and sum(outcome.figures["restarts"].values()) >= 1


@pytest.mark.parametrize("fault", [Fault.RADIO_STALL, Fault.UNPLUG])
def test_a_failed_radio_is_reopened(fault):
    hall = room(40)
    hall.inject(fault, 0.15, refusals=2)
    outcome = inventory(hall)
    times_s = [read.t for read in outcome.reads]
    assert outcome.complete and times_s == sorted(times_s) and outcome.figures["reopenings"] == 3
    assert "stopped giving samples" in outcome.notes[0]


@pytest.mark.parametrize("emitters", [0, 1])
def test_a_radio_that_refuses_its_settings_as_it_comes_back_is_tried_again(emitters):
    hall, openings = room(40, emitters=emitters), []
    hall.inject(Fault.UNPLUG, 0.15)

    def flaky(opener):
        openings.append(opener)
        if len(openings) == 2:
            raise UsageError("It cannot run at 2 MS/s.")
        return opener()

    rig = simulated_rig(hall)
    if emitters:
        rig = replace(rig, open_emitters=[lambda: flaky(lambda: hall.open_emitter(0))])
    else:
        rig = replace(rig, open_receiver=lambda: flaky(hall.open_radio))
    outcome = inventory(hall, rig)
    assert outcome.complete and outcome.figures["reopenings"] == 2


def test_a_radio_that_stays_away_ends_the_run_after_its_reads():
    outcome = Outcome(room(40))
    outcome.room.inject(Fault.UNPLUG, 0.15, refusals=99)
    with pytest.raises(RadioError, match="did not help"):
        outcome.take(run_inventory(lab(), simulated_rig(outcome.room), threading.Event()))
    assert len(outcome.reads) >= sum(outcome.room.truth().epc_replies) - 1 > 10


@pytest.mark.parametrize("latency_us", [200, 900])
def test_no_tag_is_lost_to_a_bad_crc(latency_us):
    first = inventory(room(latency_us=latency_us)).reads[3]
    hall = room(latency_us=latency_us)
    outcome = inventory(hall, jammed(hall, first.t + 1e-3, first.t + 1.6e-3))
    assert outcome.summary.failures["epc_crc"] == 1 and outcome.complete
    # A quick radio answers it with NAK. A slow one cannot wait for the CRC, and makes a second pass.
    assert (outcome.figures["naks"], outcome.summary.reads) == ((1, 12) if latency_us == 200 else (0, 12))


def test_once_ends_when_tags_answer_but_cannot_be_read():
    outcome = inventory(room(6, noise_dbm_hz=-105))
    assert outcome.figures["stages"]["preambles"] > 10 and not outcome.complete and outcome.summary.air_s < 2


@pytest.mark.parametrize("stalls_per_s", [0, 150])
def test_a_search_that_the_host_spoils_is_no_stock_take(stalls_per_s):
    hall = room(30, noise_dbm_hz=-105, stalls_per_s=stalls_per_s, stall_s=0.9e-3)
    batches = list(run_inventory(lab(), simulated_rig(hall), threading.Event()))
    warned = any("tags may be missing" in note for note in Outcome(hall).take(batches).notes)
    assert warned == bool(stalls_per_s) != any(batch.complete for batch in batches)


def test_once_ends_although_a_spur_passes_for_a_reply_in_every_slot():
    hall = room(latency_us=50)
    spur = disturbed(hall, lambda times_s: 60 * np.cos(2 * np.pi * 256e3 * times_s)[:, None])
    outcome = inventory(hall, spur, encoding="m8", blf_hz=256e3, once=True, duration_s=8)
    assert outcome.complete and outcome.summary.air_s < 7


@pytest.mark.parametrize("first_db", [0, 50])
def test_the_gain_sets_itself(first_db):
    hall = room()
    hall.open_radio().set_rx_gain_db(first_db)
    outcome = inventory(hall)
    assert outcome.complete and 0.3 <= outcome.figures["peak"] <= 0.85 and outcome.figures["clipped_share"] == 0


def test_a_gain_that_the_user_set_stays_and_clipping_is_reported():
    hall = room()
    outcome = inventory(hall, simulated_rig(hall, gain_db=30), duration_s=0.2)
    assert outcome.figures["gain_db"] == 30 and outcome.figures["clipped_share"] > 0.5
    assert sum("clips" in note for note in outcome.notes) == 1


@pytest.mark.parametrize("realtime", [False, True])
@pytest.mark.parametrize("how", ["stop", "close", "error"])
def test_every_exit_turns_the_carrier_off(how, realtime):
    hall, stop = room(realtime=realtime), threading.Event()
    batches = run_inventory(lab(once=False), simulated_rig(hall), stop)
    next(batches)
    if how == "stop":
        stop.set()
        assert list(batches)[-1].records[-1].type == "summary"
    elif how == "close":
        batches.close()
    else:
        with pytest.raises(KeyboardInterrupt):
            batches.throw(KeyboardInterrupt)
    assert "closed_with_carrier" not in hall.truth().faults and hall.truth().dwells
    assert not any(thread.name == "radio" for thread in threading.enumerate())


def test_a_stop_before_the_start_sends_nothing():
    hall, stop = room(), threading.Event()
    stop.set()
    assert Outcome(hall).take(run_inventory(lab(), simulated_rig(hall), stop)).summary.reads == 0
    assert not hall.truth().dwells
