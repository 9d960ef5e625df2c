"""A HackRF One that transmits, as libhackrf sees it."""

import struct

import numpy as np

from tests.drivers.fakes.usb import UsbDevice

SAMPLES = 0x02
SET_MODE, SET_RATE, SET_FREQUENCY, SET_AMPLIFIER, READ_SERIAL, SET_TX_GAIN = 1, 6, 16, 17, 18, 21
TRANSMIT = 2
IN_FLIGHT = 4
FIFO_S = 1e-3


class HackRf(UsbDevice):
    vendor, product, maker, version = 0x1D50, 0x6089, "Great Scott Gadgets", 0x106

    def __init__(self, wires, antenna, serial="0" * 31 + "1"):
        super().__init__(serial)
        self._wires, self._antenna = wires, antenna
        self.transmitting = False  # it then leaks some carrier, whatever its samples are
        self.rate_hz = self.frequency_hz = self.amplifier_db = self.gain_db = 0
        self._played = 0  # of the oldest transfer
        self._owed = 0.0

    def vendor_in(self, request, value, index, length):
        if request == READ_SERIAL:
            return bytes(8) + np.frombuffer(bytes.fromhex(self.serial), ">u4").astype("<u4").tobytes()
        if request == SET_TX_GAIN:
            self.gain_db = index
        return b"\1".ljust(length, b"\0")

    def vendor_out(self, request, value, index, data):
        if request == SET_RATE:
            numerator, denominator = struct.unpack("<2I", data)
            self.rate_hz = numerator / denominator
        elif request == SET_FREQUENCY:
            megahertz, hertz = struct.unpack("<2I", data)
            self.frequency_hz = megahertz * 1e6 + hertz
        elif request == SET_AMPLIFIER:
            self.amplifier_db = 14 * value
        elif request == SET_MODE:
            if self.transmitting and not self._owed > 1:
                self._antenna.send(np.zeros((1, 2)), ends_burst=True)
            self.transmitting, self._played, self._owed = value == TRANSMIT, 0, FIFO_S * self.rate_hz

    def play(self, seconds):
        if not (self.transmitting and self.plugged):
            return
        self._antenna.tune(self.rate_hz, self.frequency_hz)
        self._owed += seconds * self.rate_hz
        queue = self.transfers[SAMPLES]
        while self._owed >= 1:
            self._refill(queue)
            block = np.frombuffer(queue[0].data, np.int8).reshape(-1, 2)
            samples = block[self._played : self._played + int(self._owed)]
            self._antenna.send(samples.astype(np.int16) << 8)
            self._played, self._owed = self._played + len(samples), self._owed - len(samples)
            if self._played == len(block):
                self._played = 0
                queue.popleft().finish()
                self._refill(queue)

    def _refill(self, queue):
        """The library's thread takes the next block at once, whether or not the reader has written it."""
        self._wires.pump_until(lambda: len(queue) == IN_FLIGHT, "the HackRF's transfers")
