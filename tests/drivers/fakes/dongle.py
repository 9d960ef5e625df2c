"""An RTL-SDR, as librtlsdr sees it: an RTL2832U, with an R820T tuner on its I2C bus."""

from collections import defaultdict

import numpy as np

from tests.drivers.fakes.usb import UsbDevice

CRYSTAL_HZ = 28.8e6
SAMPLES = 0x81
SYSTEM_BLOCK, I2C_BLOCK, TUNER = 2, 6, 0x34
GPIO_OUT = 0x3001
TUNER_STATUS = bytes([0x69, 0, 0x02, 0, 0x14])  # its name, a locked PLL, and a calibrated filter


class Dongle(UsbDevice):
    vendor, product, maker = 0x0BDA, 0x2838, "Realtek"

    def __init__(self, wires, antenna, serial="00000001"):
        super().__init__(serial)
        self._wires, self._antenna = wires, antenna
        self._demodulator = defaultdict(lambda: bytearray(256))  # by page
        self._tuner, self._system = bytearray(32), defaultdict(int)
        self.most_in_flight = self.transfer_bytes = 0

    @property
    def rate_hz(self):
        ratio = int.from_bytes(self._demodulator[1][0x9F:0xA3])
        return round(CRYSTAL_HZ * 2**22 / (ratio | (ratio & 1 << 27) << 1)) if ratio else 0

    @property
    def frequency_hz(self):
        tuner = self._tuner
        ratio = 4 * (tuner[0x14] & 63) + (tuner[0x14] >> 6) + 13 + int.from_bytes(tuner[0x15:0x17], "little") / 65536
        intermediate = -int.from_bytes(self._demodulator[1][0x19:0x1C]) % 2**22 / 2**22
        return CRYSTAL_HZ * (2 * ratio / (2 << (tuner[0x10] >> 5)) - intermediate)

    @property
    def gain_db(self):
        """Roughly: the steps are uneven."""
        return ((self._tuner[5] & 15) + (self._tuner[7] & 15)) * 49.6 / 29

    @property
    def automatic_gain(self):
        return bool(not self._tuner[5] & 0x10 or self._demodulator[0][0x19] & 0x20)

    @property
    def bias_tee(self):
        return bool(self._system[GPIO_OUT] & 1)

    def vendor_in(self, request, value, index, length):
        if index >> 8 == I2C_BLOCK and value == TUNER:
            return TUNER_STATUS.ljust(length, b"\0")
        return self._system[value].to_bytes(length, "little") if index >> 8 == SYSTEM_BLOCK else bytes(length)

    def vendor_out(self, request, value, index, data):
        block = index >> 8
        if block == 0 and value & 0xFF == 0x20:
            self._demodulator[index & 15][value >> 8 : (value >> 8) + len(data)] = data
        elif block == I2C_BLOCK and value == TUNER:
            self._tuner[data[0] : data[0] + len(data) - 1] = data[1:]
        elif block == SYSTEM_BLOCK:
            self._system[value] = int.from_bytes(data)

    def submitted(self, endpoint):
        self.most_in_flight = max(self.most_in_flight, len(self.transfers[SAMPLES]))
        self.transfer_bytes = self.transfers[SAMPLES][0].length

    def deliver(self):
        """Fills one transfer, and returns the number of its samples."""
        if not self.plugged:
            return 0
        self._wires.pump_until(lambda: self.transfers[SAMPLES], "a transfer")
        self._antenna.tune(self.rate_hz, self.frequency_hz, self.gain_db)
        samples = self._antenna.hear(self.transfer_bytes // 2)[0]
        self.transfers[SAMPLES].popleft().finish(((samples >> 8) + 128).astype(np.uint8).tobytes())
        return len(samples)

    def settle(self):
        """Waits until the driver has taken all that was delivered."""
        self._wires.pump_until(lambda: len(self.transfers[SAMPLES]) == self.most_in_flight, "the transfers")
