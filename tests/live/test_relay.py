import gc
import os
import sys
import threading

import numpy as np
import pytest

from reader.errors import RadioError
from reader.live import realtime, sample_ring
from reader.live.inventory import run_inventory
from reader.live.relay import CAPACITY, Relay, report_drops
from reader.live.rig import simulated_rig
from reader.records import Batch, Rn16, Summary
from tests.support.processes import wait_for
from tests.support.rooms import Outcome, lab, room


def test_a_blocked_consumer_loses_the_oldest_records_and_is_told():
    taken, done = threading.Event(), threading.Event()

    def source(_stop):
        yield Batch([], 0)
        taken.wait()
        for k in range(CAPACITY + 9):
            yield Batch([Rn16(k, []), Rn16(k, [])], k)
        yield Batch([Summary(0, 0, 0, {}, {}, 0)], 0)
        done.set()

    relay = Relay(source, threading.Event(), lambda batch: len(batch.records))
    batches = report_drops(iter(relay), lambda: relay.dropped)
    next(batches)
    taken.set()
    assert done.wait(30)
    rest = list(batches)
    assert rest[0].air_s == 10 and "20 records were dropped" in rest[0].notes[0]
    assert rest[-1].records[0].fields["dropped_records"] == 20


def test_an_error_comes_after_the_items_before_it():
    def source(_stop):
        yield from (1, 2)
        raise RadioError("gone")

    items = []
    with pytest.raises(RadioError):
        items.extend(Relay(source, threading.Event(), lambda _: 1))
    assert items == [1, 2]


def test_the_radio_goes_on_while_the_consumer_does_nothing():
    outcome = Outcome(room(realtime=True))
    batches = run_inventory(lab(duration_s=0.4), simulated_rig(outcome.room), threading.Event())
    outcome.take([next(batches)])
    wait_for(lambda: all(thread.name != "radio" for thread in threading.enumerate()), "the radio's thread")
    assert outcome.take(batches).complete and outcome.figures["dropped_records"] == 0


def test_a_disk_that_falls_behind_leaves_a_counted_gap(tmp_path, monkeypatch):
    monkeypatch.setattr(sample_ring, "RING_BYTES", 4 << 18)
    recording = sample_ring.SampleRing(str(tmp_path / "air"), 2e6, 866.3e6, 1)
    recording.samples[:] = 7
    recording.save(500_000, 866.3e6, 0, lambda: 500_000)
    recording.close()
    kept = np.fromfile(tmp_path / "air.sigmf-data", np.int16)
    assert len(kept) // 2 + recording.dropped_samples == 500_000 and 0 < len(kept) // 2 < 1 << 18


def test_without_real_time_priority_it_carries_on_and_restores_everything(monkeypatch):
    def refuse(*_):
        raise PermissionError

    monkeypatch.setattr(os, "sched_setscheduler", refuse)
    before = sys.getswitchinterval(), gc.get_freeze_count()
    with realtime.urgent() as granted:
        assert not granted.priority and sys.getswitchinterval() < before[0]
    assert (sys.getswitchinterval(), gc.get_freeze_count()) == (pytest.approx(before[0]), 0)


def test_idling_behind_a_blocked_consumer_pushes_nothing_out():
    finished = threading.Event()

    def source(_):
        yield from [0, *range(1, 6), *[0] * 5000, 7, *[0] * 5000]
        finished.set()

    relay = Relay(source, threading.Event(), bool, repeats=lambda item, _: not item)
    items = iter(relay)
    first = next(items)
    assert finished.wait(30)
    rest = list(items)
    assert [item for item in (first, *rest) if item] == [1, 2, 3, 4, 5, 7] and rest[-1] == 0 and not relay.dropped
