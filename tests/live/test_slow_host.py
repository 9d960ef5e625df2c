"""A host whose every write takes a fixed time, so that these runs repeat exactly."""

import itertools
import math
from ctypes import byref, c_int, c_longlong
from dataclasses import replace

import pytest

from reader.mac.plan import LinkPlan
from reader.radio.tap import READ_CALL
from reader.sim.settings import Fault
from tests.support.rooms import inventory, jammed, room, with_ports
from tests.support.scripted import WRITE_CALL
from tests.support.standins import address_of


def slow_host(hall, write_s, rig=None, slow_writes=math.inf):
    keep, receivers, writes = [], [], itertools.count()

    def slowed(port):
        def write(*arguments):
            if next(writes) < slow_writes:
                hall.inject(Fault.HOST_STALL, 0, seconds=write_s)
            rx = receivers[-1]  # a fault takes effect in a read, so here is an empty one
            READ_CALL(rx.read)(rx.device, rx.stream, arguments[2], 0, byref(c_int()), byref(c_longlong()), 0)
            return WRITE_CALL(port.write)(*arguments)

        keep.append(WRITE_CALL(write))
        return replace(port, write=address_of(keep[-1]))

    return with_ports(hall, lambda port: receivers.append(port) or port, slowed, rig)


@pytest.fixture
def frugal_runs(monkeypatch):
    runs, loads = [], LinkPlan.loads
    monkeypatch.setattr(LinkPlan, "loads", lambda *arguments: runs.append(arguments[-1]) or loads(*arguments))
    return runs


@pytest.mark.parametrize(
    ("write_us", "settings", "frugal", "least_per_s"),
    [
        (5, {}, False, 150),
        (100, {}, True, 135),
        (100, {"detector": "single"}, True, 135),
        (100, {"read_tid": True}, True, 55),
        (30, {"blf_hz": None}, True, 240),
        (70, {"blf_hz": 80e3, "encoding": "m2"}, True, 140),
    ],
)
def test_a_slow_host_is_frugal_and_reads_every_tag(write_us, settings, frugal, least_per_s, frugal_runs):
    hall = room(80)
    outcome = inventory(hall, slow_host(hall, write_us * 1e-6), **settings)
    assert outcome.complete and frugal_runs[-1] == frugal
    assert 70 / (outcome.reads[70].t - outcome.reads[0].t) > least_per_s
    assert outcome.faults == {} and outcome.figures["underflows"] == 0


@pytest.mark.parametrize("jam_s", [0.3e-3, 1.6e-3])
@pytest.mark.parametrize("read", range(20, 26))
def test_a_slow_host_loses_no_tag_to_a_bad_crc(read, jam_s):
    hall = room(40)
    start_s = inventory(hall, slow_host(hall, 100e-6)).reads[read].t + 3.3e-3 - jam_s
    hall = room(40)
    assert inventory(hall, slow_host(hall, 100e-6, jammed(hall, start_s, start_s + jam_s))).complete


def test_stalls_that_cut_the_first_probes_are_not_blamed_on_the_antennas():
    hall = room(5)
    assert inventory(hall, slow_host(hall, 2e-3, slow_writes=20)).complete
