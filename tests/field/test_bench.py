"""How fast this host is never decides a test here."""

import json
import threading
import time

import numpy as np
import pytest

from reader.cli.main import main
from reader.field import bench
from reader.live.settings import InventorySettings
from reader.sim.settings import RoomSettings
from tests.support.scripted import ScriptedReader, write

SETTINGS = InventorySettings(region="lab", frequency_hz=866.3e6)


@pytest.fixture(autouse=True)
def brief(monkeypatch):
    monkeypatch.setattr(bench, "_STAGE_AIR_S", 0.06)
    monkeypatch.setattr(bench, "_STAGE_CPU_S", 0.001)


def test_a_host_that_is_quick_enough_meets_t2_and_a_slow_one_does_not():
    quick, slow = (bench.measure(SETTINGS, RoomSettings(slowdown=each), 2, threading.Event()) for each in (1e-6, 1000))
    turns = list(quick.turnarounds())
    assert [turn.tags for turn in turns] == [1, 2, 3, 4, 5]
    assert all(0 <= turn.p50_us <= turn.p99_us <= turn.worst_us for turn in turns)
    assert turns[0].right > 0.9 and 900 < quick.longest_round_trip_us() < 1100
    assert (quick.meets_t2, slow.meets_t2) == (True, False)


def test_the_stopwatch_counts_computing_after_a_reply_and_not_sleep():
    def turn(delay, wrong=0):
        reader = ScriptedReader(slowdown=1e-3, latency_us=0.1)
        rn16 = int(reader.query(), 16)
        delay()
        write(reader.tx, np.zeros(0))
        reader.ack(rn16 ^ wrong)
        (only,) = reader.room.stopwatch.take_turns()
        return only

    def compute():
        until_s = time.thread_time() + 0.01
        while time.thread_time() < until_s:
            pass

    busy, asleep = turn(compute), turn(lambda: time.sleep(0.2), wrong=1)
    assert busy[:2] == (1, True) and busy[2] >= 0.009e-3
    assert asleep[:2] == (1, False) and asleep[2] < 0.1e-3


def test_json_has_the_promised_names(capsys):
    assert main(["bench", "--json", "--air", "1"]) == 0
    records = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert {record["type"] for record in records} == {"bench"}
    assert {"throughput_replies_msps", "meets_t2"} <= {record["name"] for record in records}


def test_figures_are_named_by_the_number_of_tags():
    from reader.cli.bench import _figures

    measured = bench.Bench(SETTINGS, RoomSettings())
    measured.turns[1] = [(True, k * 1e-6) for k in range(1, 201)]
    measured.turns[2] = [(True, 5e-6), (False, 9e-6), (False, None), (True, 7e-6)]
    figures = dict(_figures(measured))
    assert [figures[f"turnaround_1_tag_{name}_us"] for name in ("p50", "p99", "worst")] == [101, 199, 200]
    assert (figures["turnaround_2_tags_p99_us"], figures["turnaround_2_tags_right_share"]) == (9, 0.5)
    assert figures["meets_t2"] is None


def test_a_radio_too_slow_is_named_as_the_cause(capsys):
    assert main(["bench", "--latency", "3000", "--air", "1"]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "does not meet T2" in text and "radio is too slow" in text


def test_rough_air_reaches_the_timed_room(monkeypatch):
    rooms = []
    monkeypatch.setattr(bench, "_time_loop", lambda _, room, *rest: rooms.append(room.settings))
    monkeypatch.setattr(bench, "_stage_inputs", lambda *_: ())
    assert main(["bench", "--json", "--air", "1", "--sim-air", "neighbour=20"]) == 0
    assert [room.air for room in rooms] == ["neighbour=20"]
