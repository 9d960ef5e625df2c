"""Fake radios in the simulated room, for the real drivers to find. Use it only in an `isolated` test."""

import contextlib
import io
import json
import os
import random
import subprocess
from ctypes import addressof, c_int, c_longlong, c_void_p
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from reader.cli.main import main
from reader.radio import dongle, priority, soapy
from reader.radio.simulated import SimulatedRoom
from reader.radio.tap import READ_CALL
from reader.sim.settings import RoomSettings
from tests.drivers.fakes.air import RxAntenna, TxAntenna
from tests.drivers.fakes.b210 import B210
from tests.drivers.fakes.dongle import Dongle
from tests.drivers.fakes.hackrf import HackRf
from tests.drivers.fakes.n210 import N210
from tests.drivers.fakes.usb import Bus
from tests.drivers.fakes.wires import PATIENCE_S, Wires
from tests.support.processes import wait_for
from tests.support.scripted import WRITE_CALL
from tests.support.standins import address_of


class Outcome(NamedTuple):
    status: int
    records: list
    notes: str

    @property
    def epcs(self):
        return {record["epc"] for record in self.records if record["type"] == "read"}

    @property
    def modes(self):
        return {record.get("mode") for record in self.records if record["type"] == "read"}

    @property
    def summary(self):
        return self.records[-1]


class Desk:
    """Air time moves in lockstep with the reader: the receiver sends a block only when the last one has been read.

    For that, each Port's calls are wrapped on their way to the driver. Nothing else in the reader is changed.
    """

    def __init__(self, **room):
        self.room = SimulatedRoom(RoomSettings(**{"tags": 6, "latency_us": 100} | room))
        self.wires = Wires()
        self._bus = Bus(self.wires)
        self._radio = self.room.open_radio()
        self.rx_antenna = RxAntenna(self._radio)
        self._emitters = map(self.room.open_emitter, range(self.room.settings.emitters))
        self.receiver = None
        self.patience_s = PATIENCE_S  # for a block to come through the driver; then another is sent
        self.before_step = self.rx_antenna.before_step
        self.overflow_before_first_read = False
        self._unread = 0
        self._callbacks = []
        seed = random.Random.seed  # a reader on real radios draws its order of channels afresh each time
        random.Random.seed = lambda rng, number=None: seed(rng, self.room.settings.seed if number is None else number)
        for kind in (soapy.SoapyRadio, dongle.Dongle):
            kind.start_rx = self._wrapping(kind.start_rx, self._gate_reads)
        soapy.SoapyRadio.start_tx = self._wrapping(soapy.SoapyRadio.start_tx, self._gate_writes)

    def dongle(self, antenna=None, **options):
        self.receiver = Dongle(self.wires, antenna or self.rx_antenna, **options)
        self._bus.devices.append(self.receiver)
        return self.receiver

    def hackrf(self, **options):
        self._bus.devices.append(self._playing(HackRf(self.wires, self._tx_antenna(), **options)))
        return self._bus.devices[-1]

    def b210(self):
        self._bus.devices.append(self._playing(B210(self.wires, self.rx_antenna, self._tx_antenna())))
        return self._bus.devices[-1]

    def n210(self, address="127.0.0.1"):
        return self._playing(N210(self.wires, address, self.rx_antenna, self._tx_antenna()))

    @contextlib.contextmanager
    def rtl_tcp(self):
        """Serves the dongle, and gives the --radio for it."""
        self.patience_s = 0.5  # it misses its own wake-up at times, and then sends a block only along with the next
        server = subprocess.Popen(["setpriv", "--pdeathsig", "KILL", "rtl_tcp", "-a", "127.0.0.1", "-p", "1234"])
        try:
            wait_for(lambda: f":{1234:04X} 00000000:0000 0A" in Path("/proc/net/tcp").read_text(), "rtl_tcp to listen")
            yield "rtl_tcp:127.0.0.1:1234"
        finally:
            server.kill()
            server.wait()

    def run(self, *words):
        """The command, in this process."""
        out, err = io.StringIO(), io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            status = main([*map(str, words), "--json"])
        print(err.getvalue(), out.getvalue()[-2000:])  # shown if the test fails
        return Outcome(status, [json.loads(line) for line in out.getvalue().splitlines()], err.getvalue())

    def step(self):
        """One block of air time. Returns its samples, or 0 if the receiver sends none."""
        with self.wires.lock:
            self.wires.pump()
            count = self.receiver.deliver()
        self._unread += count
        return count

    def overflow(self):
        """Lets the dongle send more than a ring of 1 MiB holds, while nobody reads."""
        while self._unread < 530_000:
            self.step()
        with self.wires.lock:
            self.receiver.settle()

    def _tx_antenna(self):
        return TxAntenna(next(self._emitters, self._radio))

    def _playing(self, device):
        self.before_step.append(device.play)
        self.receiver = self.receiver if self.room.settings.emitters else device
        return device

    def _wrapping(self, start, gate):
        return lambda *arguments: gate(start(*arguments))

    def _gate_reads(self, port):
        inner = READ_CALL(port.read)

        def read(device, stream, buffers, count, flags, time_ns, timeout_us):
            if self.overflow_before_first_read:
                self.overflow_before_first_read = False
                self.overflow()
            if self._unread > 0 or self.step():
                count, timeout_us = min(count, self._unread), round(self.patience_s * 1e6)
            got = inner(device, stream, buffers, count, flags, time_ns, timeout_us)
            self._unread = self._unread - got if got > 0 else 0
            return got

        # SoapyRTLSDR throws away whatever came before the first read.
        sample, self._unread = c_int(), 0
        inner(port.device, port.stream, (c_void_p * 2)(*[addressof(sample)] * 2), 1, c_int(), c_longlong(), 0)
        if isinstance(self.receiver, Dongle):  # rtl_tcp does not confirm its settings
            wait_for(lambda: self.receiver.rate_hz == port.rate_hz and not self.receiver.automatic_gain, "the settings")
        self._callbacks.append(READ_CALL(read))
        return replace(port, read=address_of(self._callbacks[-1]), clock=0, simulated=True)

    def _gate_writes(self, port):
        inner = WRITE_CALL(port.write)

        def write(*arguments):
            taken = inner(*arguments)
            self.wires.pump()  # or a long batch would overflow the socket
            return taken

        self._callbacks.append(WRITE_CALL(write))
        return replace(port, write=address_of(self._callbacks[-1]), simulated=True)


def watch_threads():
    """Gives a check that threads have begun since, and that they alone have the drivers' policy.

    A policy that anyone may ask for stands in for the real-time one.
    """
    priority.POLICY = os.SCHED_BATCH
    os.sched_param = lambda _, make=os.sched_param: make(0)
    before = set(os.listdir("/proc/self/task"))

    def check():
        threads = set(os.listdir("/proc/self/task"))
        raised = {each for each in threads if os.sched_getscheduler(int(each)) == os.SCHED_BATCH}
        return raised and raised == threads - before

    return check
