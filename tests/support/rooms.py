"""Whole inventories in the simulated room."""

import ctypes
import threading
from dataclasses import dataclass, field, replace

import numpy as np

from reader.live.inventory import run_inventory
from reader.live.rig import simulated_rig
from reader.live.settings import InventorySettings
from reader.radio.simulated import SimulatedRoom
from reader.radio.tap import READ_CALL
from reader.records import Command, Read
from reader.sim.settings import RoomSettings
from tests.support.standins import address_of


def room(tags=12, **settings):
    return SimulatedRoom(RoomSettings(tags=tags, **settings))


def lab(**settings):
    """Reads every tag once, unless a duration is given."""
    usual = {"once": "duration_s" not in settings}
    if "region" not in settings:
        usual |= {"region": "lab", "frequency_hz": 866.3e6}
    return InventorySettings(**usual | settings)


@dataclass
class Outcome:
    room: SimulatedRoom
    records: list = field(default_factory=list)
    notes: list = field(default_factory=list)

    @property
    def reads(self):
        return [record for record in self.records if isinstance(record, Read)]

    @property
    def epcs(self):
        return {read.epc for read in self.reads}

    @property
    def complete(self):
        return self.epcs == set(self.room.epcs)

    @property
    def summary(self):
        return self.records[-1]

    @property
    def figures(self):
        return self.summary.fields

    @property
    def faults(self):
        """What the tags had to complain of, less the odd missed T2, as when a slot is wrongly taken for empty."""
        truth = self.room.truth()
        missed = truth.faults.get("t2_too_early", 0) + truth.faults.get("t2_too_late", 0)
        excused = missed <= max(1, 0.02 * truth.commands["ACK"])
        return {name: count for name, count in truth.faults.items() if not (excused and name.startswith("t2"))}

    def commands(self, name):
        return [record for record in self.records if isinstance(record, Command) and record.name == name]

    def take(self, batches):
        for batch in batches:
            self.records += batch.records
            self.notes += batch.notes
        return self


def inventory(room, rig=None, **settings):
    return Outcome(room).take(run_inventory(lab(**settings), rig or simulated_rig(room), threading.Event()))


def with_ports(room, rx=lambda port: port, tx=lambda port: port, rig=None):
    """A rig for a room with one radio, whose ports pass through these functions."""
    rig = rig or simulated_rig(room)

    def open_receiver():
        radio = rig.open_receiver()
        start_rx, start_tx = radio.start_rx, radio.start_tx
        radio.start_rx, radio.start_tx = lambda *args: rx(start_rx(*args)), lambda *args: tx(start_tx(*args))
        return radio

    return replace(rig, open_receiver=open_receiver)


def samples_at(buffers, count):
    return np.ctypeslib.as_array(ctypes.cast(buffers[0], ctypes.POINTER(ctypes.c_int16)), (count, 2))


def jammed(room, from_s, until_s):
    """A rig whose receiver hears a burst of noise: it drowns a tag, but not the carrier."""
    noise = np.random.default_rng(1).integers(-1500, 1500, (99, 2), np.int16)

    def burst(times_s):
        hit = (from_s <= times_s) & (times_s < until_s)
        return noise[np.arange(len(times_s)) // 25 % len(noise)] * hit[:, None]

    return disturbed(room, burst)


def disturbed(room, interference):
    """A rig whose receiver also hears `interference(times_s)`, which has the shape (n, 2)."""
    keep = []

    def jam(port):
        def read(device, stream, buffers, count, flags, time_ns, timeout_us):
            got = READ_CALL(port.read)(device, stream, buffers, count, flags, time_ns, timeout_us)
            times_s = (keep[1] + np.arange(got)) / port.rate_hz
            samples_at(buffers, got)[:] += interference(times_s).astype(np.int16)
            keep[1] += got
            return got

        keep[:] = READ_CALL(read), 0
        return replace(port, read=address_of(keep[0]))

    return with_ports(room, rx=jam)
