"""A reader that tests work one command at a time, through the simulated room's C calls."""

import ctypes
from ctypes import POINTER, byref, c_int, c_long, c_longlong, c_size_t, c_void_p

import numpy as np

from reader.gen2.commands import build_command
from reader.gen2.linecode import preamble_chips, reply_chips
from reader.gen2.replies import parse_reply
from reader.radio.simulated import SimulatedRoom
from reader.radio.tap import READ_CALL
from reader.sim.settings import RoomSettings
from tests.support.air import Scene, modulate

WRITE_CALL = ctypes.CFUNCTYPE(
    c_int, c_void_p, c_void_p, POINTER(c_void_p), c_size_t, POINTER(c_int), c_longlong, c_long
)
STATUS_CALL = ctypes.CFUNCTYPE(c_int, c_void_p, c_void_p, c_void_p, POINTER(c_int), POINTER(c_longlong), c_long)
FREQUENCY_HZ = 866.3e6
AMPLITUDE = 0.7
PLAIN = {"tags": 1, "latency_us": 4, "clock_error": 0, "clock_drift": 0, "noise_dbm_hz": -160}


def write(port, envelope, flags=0, time_ns=0):
    pairs = np.round(32767 * np.asarray(envelope, complex).view(float)).astype(np.int16)
    buffers = (c_void_p * 1)(pairs.ctypes.data)
    return WRITE_CALL(port.write)(port.device, port.stream, buffers, len(pairs) // 2, byref(c_int(flags)), time_ns, 0)


def read_once(port, count):
    """(result, samples in full scales as (antennas, count), flags, time)"""
    pairs, flags, time_ns = np.zeros((port.channels, 2 * count), np.int16), c_int(), c_longlong()
    buffers = (c_void_p * port.channels)(*(row.ctypes.data for row in pairs))
    result = READ_CALL(port.read)(port.device, port.stream, buffers, count, byref(flags), byref(time_ns), 100)
    return result, (pairs / 32768).view(complex)[:, : max(result, 0)], flags.value, time_ns.value


def read(port, count):
    parts = [np.zeros((port.channels, 0))]
    while count > 0:
        result, samples, _, _ = read_once(port, count)
        assert result > 0
        parts.append(samples)
        count -= result
    return np.concatenate(parts, axis=1)


def statuses(port):
    """Every waiting status code."""
    arguments = (port.device, port.stream, None, byref(c_int()), byref(c_longlong()), 0)
    return list(iter(lambda: STATUS_CALL(port.status)(*arguments), -1))


class ScriptedReader:
    """It stays one subcarrier period ahead of the air, so every wait is exactly as long as a test asks."""

    def __init__(self, scene=None, **settings):
        self.scene = scene or Scene()
        self.link, self.rate_hz = self.scene.link, self.scene.rate_hz
        self.room = SimulatedRoom(RoomSettings(**PLAIN | settings))
        self.radio = self.room.open_radio()
        self.rx = self.radio.start_rx(self.rate_hz, FREQUENCY_HZ, 1)
        self.tx = self.radio.start_tx(self.rate_hz, FREQUENCY_HZ)
        self.amplitude = AMPLITUDE
        write(self.tx, np.zeros(int(self.link.tpri_s * self.rate_hz)))
        self.carrier(1.6e-3)

    @property
    def faults(self):
        return self.room.truth().faults

    def play(self, envelope):
        assert write(self.tx, self.amplitude * envelope) == len(envelope)
        return read(self.rx, len(envelope))[0]

    def carrier(self, seconds, level=1):
        whole, rest = divmod(round(seconds * self.rate_hz), 50_000)
        for _ in range(whole):
            self.play(np.full(50_000, level))
        return self.play(np.full(rest, level))

    def power_cycle(self, off_s):
        """Ends the burst, so that a long silence costs no samples."""
        write(self.tx, np.zeros(1), flags=2)
        for _ in range(int(off_s * self.rate_hz) // 1000):
            read_once(self.rx, 1000)
        write(self.tx, np.zeros(int(self.link.tpri_s * self.rate_hz)))
        self.carrier(1.6e-3)

    def send(self, bits, reply_bits=16, t2=10):
        """The reply's bits, or None. The next command follows `t2` periods after a reply of this length."""
        margin = int(0.5 * self.link.tpri_s * self.rate_hz)
        envelope = modulate(self.scene, bits, margin)
        self.play(envelope)
        wait_s = np.mean(self.link.t1_s) + self.link.reply_s(reply_bits) + (t2 - 1) * self.link.tpri_s
        self.heard = self.carrier(wait_s, np.sign(envelope[-1].real))[8 * margin :]
        return self._demodulate(self.heard, reply_bits)

    def command(self, name, reply_bits=16, t2=10, **fields):
        """The reply's fields, or None."""
        bits = self.send(build_command(name, **fields), reply_bits, t2)
        return bits and parse_reply(name, bits)

    def query(self, t2=10, **fields):
        """The RN16, or None."""
        link = {"dr": self.link.dr, "encoding": self.link.encoding, "pilot": self.link.pilot}
        reply = self.command("Query", t2=t2, **link | {"sel": "all", "session": 0, "target": "A", "q": 0} | fields)
        return reply and reply["rn16"]

    def ack(self, rn16, words=6, t2=10):
        reply = self.command("ACK", 32 + 16 * words, t2, rn16=rn16)
        return reply and reply["epc"]

    def _demodulate(self, samples, count):
        miller, chip = self.link.miller, self.rate_hz * self.link.tpri_s / 2
        distance = abs(samples - samples[0])
        if distance.max(initial=0) < 0.005:
            return None
        high = distance > distance.max() / 2
        skipped = len(preamble_chips(miller, self.link.pilot))
        centres = high.argmax() + chip * (0.5 + np.arange(skipped + 2 * miller * (count + 1)))
        chips = high[np.minimum(centres.astype(int), len(high) - 1)]
        halves = chips[skipped::miller]
        bits = "".join(str(int(flips != (miller == 1))) for flips in halves[::2] != halves[1::2])[:-1]
        clean = "".join(str(int(level)) for level in chips) == reply_chips(bits, miller, self.link.pilot)
        return bits if clean else "garbled"
