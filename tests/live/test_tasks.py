"""Steering a running inventory, and what its batches say has been searched."""

import contextlib
import math
import threading

import pytest

from reader.gen2.bits import hex_to_bits
from reader.live.inventory import run_inventory
from reader.live.rig import simulated_rig
from reader.live.runs import Runner
from reader.live.tasks import Control, Task
from reader.mac.commands import Filter
from reader.records import Read
from reader.sim.settings import Fault
from tests.support.rooms import lab, room


@contextlib.contextmanager
def steered(hall, **settings):
    """A function that runs a task to its end, or for so long, and returns its batches."""
    control = Control()
    with contextlib.closing(
        run_inventory(lab(rate_hz=1e6, **settings), simulated_rig(hall), threading.Event(), control=control)
    ) as batches:

        def run(task, seconds=math.inf):
            control.task, own = task, []
            for batch in batches:
                own += [batch] * (batch.task is task)
                if own and (own[-1].complete or own[-1].air_s > own[0].air_s + seconds):
                    return own
            raise AssertionError("the inventory ended")

        yield run


def reads_in(batches):
    return [record for batch in batches for record in batch.records if isinstance(record, Read)]


def test_each_task_reads_only_what_it_asks_for_and_none_turns_the_carrier_off():
    hall = room(6, emitters=2)
    with steered(hall, region="etsi") as run:
        one = run(Task(filters=(Filter("tid", 0, hex_to_bits(hall.tids[2])),), once=True))
        assert [read.epc for read in reads_in(one)] == [hall.epcs[2]] and one[-1].searched_s == -math.inf
        second = run(Task(emitters=(1,), frequency_hz=866.9e6, once=True))
        assert {(read.emitter, read.frequency_hz) for read in reads_in(second)} == {(1, 866.9e6)}
        assert second[-1].idle_emitters == {0}
        run(None, 0.05)
        dwells = hall.truth().dwells
        assert not reads_in(run(None, 0.3)) and hall.truth().dwells == dwells


def test_attenuation_lowers_the_power_and_never_raises_it():
    with steered(room(1)) as run:
        levels = [reads_in(run(Task(attenuation_db={0: db}, once=True)))[0].rssi_dbfs for db in (0, 3, -10)]
    assert levels[0] - levels[1] == pytest.approx(3, abs=0.5) and levels[2] == pytest.approx(levels[0], abs=0.5)


@pytest.mark.parametrize(("emitters", "settings"), [(0, {}), (2, {}), (0, {"session": 0, "region": "fcc"})])
def test_every_tag_has_been_read_since_the_time_that_is_said_to_be_searched(emitters, settings):
    hall, last_s = room(25, emitters=emitters), {}
    hall.inject(Fault.HOST_STALL, 0.3)
    for batch in run_inventory(lab(duration_s=1.8, rate_hz=1e6, **settings), simulated_rig(hall), threading.Event()):
        last_s |= {read.epc: read.t for read in reads_in([batch])}
        assert batch.searched_s <= min(last_s.get(epc, -math.inf) for epc in hall.epcs)
    assert batch.searched_s > 0 and not batch.complete


@pytest.mark.parametrize("late_by_runs", [0, 1, 2])
def test_word_of_a_new_task_may_come_after_it_has_begun(monkeypatch, late_by_runs):
    hall, control, runs, run = room(30), Control(Task(once=True), lasting=False), [], Runner.run

    def counted(*arguments):
        if len(runs) == late_by_runs:
            control.on_change()
        runs.append(arguments)
        assert len(runs) < 100, "the runs make no progress"
        return run(*arguments)

    monkeypatch.setattr(Runner, "run", counted)
    batches = list(run_inventory(lab(rate_hz=1e6), simulated_rig(hall), threading.Event(), control=control))
    assert batches[-1].complete and {read.epc for read in reads_in(batches)} == set(hall.epcs)
