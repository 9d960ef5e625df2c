"""Whole inventories through the real SoapySDR binding: the stand-in module forwards its streams to the simulator."""

import threading

import pytest

from reader.live.inventory import run_inventory
from reader.live.rig import Rig
from reader.live.settings import InventorySettings
from reader.radio.opening import RadioSettings, open_radio
from reader.radio.simulated import SimulatedRoom
from reader.records import Read
from reader.sim.settings import Fault, RoomSettings
from tests.support.standins import forwarding, soapy_args

SETTINGS = InventorySettings(region="lab", frequency_hz=866.3e6, once=True, duration_s=5)


def read_all(room, **args):
    simulated = room.open_radio()
    ports = simulated.start_rx(SETTINGS.rate_hz, 866.3e6, 1), simulated.start_tx(SETTINGS.rate_hz, 866.3e6)
    device = soapy_args(**forwarding(*ports), **args)
    rig = Rig(lambda: open_radio(device, RadioSettings()), automatic_gain=False)
    records = [record for batch in run_inventory(SETTINGS, rig, threading.Event()) for record in batch.records]
    assert {record.epc for record in records if isinstance(record, Read)} == set(room.epcs)
    return records[-1]


@pytest.mark.parametrize("most", [10**6, 23])
def test_every_tag_is_read_in_time_however_partial_the_reads_and_writes(most):
    room = SimulatedRoom(RoomSettings(tags=12, latency_us=300))
    summary = read_all(room, most=most)
    assert room.truth().faults == {}
    assert summary.fields["round_trip_us"] == pytest.approx(300, abs=30)


@pytest.mark.parametrize(("fault", "count"), [(Fault.OVERFLOW, "overflows"), (Fault.HOST_STALL, "underflows")])
def test_a_stream_fault_is_counted_and_survived(fault, count):
    room = SimulatedRoom(RoomSettings(tags=12))
    room.inject(fault, 0.08)
    assert read_all(room).fields[count] >= 1
