"""The simulated room, as the antennas of the fake devices. They tune these as their registers say."""

from collections import deque
from ctypes import byref, c_int, c_longlong, c_void_p

import numpy as np

from reader.radio.tap import READ_CALL
from tests.support.scripted import STATUS_CALL, WRITE_CALL

END_BURST, TIMEOUT, UNDERFLOW = 2, -1, -7
LONGEST_STEP_S = 2e-3


class RxAntenna:
    """Air time passes only as this hears. `before_step` lets transmitters feed the room for so many seconds more."""

    def __init__(self, radio):
        self._radio, self._tuning, self._gain_db = radio, None, None
        self.before_step = []

    def tune(self, rate_hz, frequency_hz, gain_db, antennas=1):
        if self._tuning is None or self._tuning[:2] != (rate_hz, antennas):
            self._port = self._radio.start_rx(rate_hz, frequency_hz, antennas)
            self._read = READ_CALL(self._port.read)
        elif self._tuning[2] != frequency_hz:
            self._radio.tune_rx(frequency_hz)
        if self._gain_db != gain_db:
            self._radio.set_rx_gain_db(gain_db)
        self._tuning, self._gain_db = (rate_hz, antennas, frequency_hz), gain_db

    def hear(self, count):
        """int16 of shape (antennas, count, 2)."""
        port, done = self._port, 0
        samples = np.empty((port.channels, count, 2), np.int16)
        base = samples.ctypes.data
        while done < count:
            until = min(count, done + round(LONGEST_STEP_S * port.rate_hz))
            for feed in self.before_step:
                feed((until - done) / port.rate_hz)
            while done < until:
                buffers = (c_void_p * 2)(base + 4 * done, base + 4 * (count + done))
                got = self._read(port.device, port.stream, buffers, until - done, c_int(), c_longlong(), 0)
                assert got > 0
                done += got
        return samples


class TxAntenna:
    def __init__(self, radio):
        self._radio, self._tuning, self._port = radio, None, None
        self._queue = deque()

    def tune(self, rate_hz, frequency_hz):
        if self._tuning is None or self._tuning[0] != rate_hz:
            self._port = self._radio.start_tx(rate_hz, frequency_hz)
            self._write, self._status = WRITE_CALL(self._port.write), STATUS_CALL(self._port.status)
        elif self._tuning[1] != frequency_hz:
            self._radio.tune_tx(frequency_hz)
        self._tuning = rate_hz, frequency_hz

    def send(self, samples, ends_burst=False):
        """`samples` is of shape (count, 2)."""
        self._queue.append((np.ascontiguousarray(samples, np.int16), ends_burst))
        self.feed()

    def feed(self):
        """Hands the room as much as it takes."""
        while self._queue:
            samples, ends_burst = self._queue.popleft()
            buffer, flags = c_void_p(samples.ctypes.data), c_int(END_BURST * ends_burst)
            taken = self._write(self._port.device, self._port.stream, buffer, len(samples), flags, 0, 0)
            if taken < len(samples):
                return self._queue.appendleft((samples[max(taken, 0) :], ends_burst))

    def ran_dry(self):
        """Since the last call."""
        codes, port = set(), self._port
        while port and TIMEOUT not in codes:
            codes.add(self._status(port.device, port.stream, None, byref(c_int()), byref(c_longlong()), 0))
        return UNDERFLOW in codes


class Replay:
    """In place of an RxAntenna: samples that were heard at this frequency, and then silence."""

    def __init__(self, samples, frequency_hz):
        self._samples, self._frequency_hz = samples.astype(float).view(complex)[:, 0], frequency_hz
        self._at = 0

    def tune(self, rate_hz, frequency_hz, _gain_db):
        self._turns = (self._frequency_hz - frequency_hz) / rate_hz

    def hear(self, count):
        heard = np.zeros(count, complex)
        part = self._samples[self._at : self._at + count]
        heard[: len(part)] = part * np.exp(2j * np.pi * self._turns * np.arange(self._at, self._at + len(part)))
        self._at += count
        return heard.view(float).reshape(1, count, 2).clip(-32768, 32767).astype(np.int16)
