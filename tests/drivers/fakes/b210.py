"""A USRP B210, as UHD 4.3 sees it over USB: an FX3 controller, an FPGA with two radios, and an AD9361."""

import struct
from collections import defaultdict, deque

import numpy as np

from tests.drivers.fakes.n210 import dsp_ratio
from tests.drivers.fakes.usb import UsbDevice

COMMANDS, ANSWERS, TX_DATA, RX_DATA = 0x04, 0x88, 0x02, 0x86
USB_PACKET_BYTES = 512
# The FX3's requests and states
LOAD_BEGIN, LOAD_DATA, GET_VERSION, LOAD_PREPARE, GET_SPEED, GET_STATE, READ_EEPROM = (
    2,
    0x12,
    0x15,
    0x55,
    0x80,
    0x83,
    0xBB,
)
READY, LOADING, RUNNING = 1, 2, 4
EEPROM = {0: struct.pack("<I", 0xB2145943), 0x4DC: struct.pack("<HH", 4, 2)}  # its format, revision and product
# The FPGA's stream ids and settings
CORE, RADIOS, TX_STREAMS = 0x40, (0x10, 0x20), (0x50, 0x60)
SPI_TARGET, SPI_DATA, TEST, CODEC_IDLE, READBACK = 9, 10, 21, 22, 32
STREAM_COMMAND, STREAM_TICK_HIGH, STREAM_TICK_LOW, PACKET_SAMPLES, STREAM_ID = 96, 97, 98, 100, 101
RATIO = {"rx": 146, "tx": 186}
# In a packet's first word
EVENT, HAS_TIME, ENDS_BURST = 1 << 31, 1 << 29, 1 << 28
UNDERFLOW, OVERFLOW = 2, 8
CODEC_STATUS = {0x00C: 2, 0x016: 0, 0x037: 0x0A, 0x05E: 0x80, 0x244: 0x80, 0x247: 2, 0x284: 0x80, 0x287: 2}


class Ad9361:
    """Every calibration is done at once, and every loop is locked."""

    def __init__(self):
        self.registers = bytearray(1024)
        self.last_read = 0

    def transact(self, word):
        address = word >> 8 & 1023
        if word >> 23 & 1:
            self.registers[address] = word & 255
        else:
            state = {0x00: 0, 0x21: 10}.get(self.registers[0x14], 5)  # waiting, running, or else alert
            self.last_read = state if address == 0x017 else CODEC_STATUS.get(address, self.registers[address])

    @property
    def tick_hz(self):
        filters = self.registers[3]
        ratio = self.registers[0x44] + int.from_bytes(self.registers[0x41:0x44]) / 2088960
        decimation = 1 + (filters >> 4 & 3) << (filters >> 3 & 1) + (filters >> 2 & 1) + max((filters & 3) - 1, 0)
        return round(40e6 * ratio / 2 ** (self.registers[0xA] & 7) / decimation, -2)

    def frequency_hz(self, side):
        at, divider = (0x231, self.registers[5] & 15) if side == "rx" else (0x271, self.registers[5] >> 4)
        whole, part = (int.from_bytes(self.registers[at + k : at + k + n], "little") for k, n in ((0, 2), (2, 3)))
        return 80e6 * (whole + part / 8388593) / (2 << divider)

    @property
    def tracks_quadrature(self):
        return bool(self.registers[0x169] & 3)

    def tx_gain_db(self, radio):
        """The board crosses the two over."""
        at = (0x75, 0x73)[radio]
        return 89.75 - int.from_bytes(self.registers[at : at + 2], "little") / 4


class B210(UsbDevice):
    vendor, product, maker = 0x2500, 0x0020, "Ettus Research LLC"

    def __init__(self, wires, rx_antenna, tx_antenna):
        super().__init__("3000001")
        self._wires, self._rx_antenna, self._tx_antenna = wires, rx_antenna, tx_antenna
        self.codec, self._state = Ad9361(), RUNNING
        self._settings = defaultdict(lambda: defaultdict(int))  # by stream id
        self._answers = deque()
        self._rx_tick = self._rx_packets = 0
        self.streaming, self.in_burst = set(), False
        self.held_packets = self.second_tx_packets = self.second_tx_peak = 0

    def rate_hz(self, side):
        return self.codec.tick_hz / dsp_ratio(self._settings[RADIOS[0]][RATIO[side]])

    def vendor_in(self, request, value, index, length):
        if request == READ_EEPROM:
            return EEPROM.get(index, b"").ljust(length, b"\0")
        answers = {GET_VERSION: b"\x08", GET_SPEED: b"\x03", GET_STATE: bytes([self._state])}
        return answers.get(request, b"").ljust(length, b"\0")

    def vendor_out(self, request, value, index, data):
        self._state = {LOAD_PREPARE: READY, LOAD_BEGIN: LOADING, LOAD_DATA: RUNNING}.get(request, self._state)

    def submitted(self, endpoint):
        if endpoint in (COMMANDS, TX_DATA):
            transfer = self.transfers[endpoint].popleft()
            header, stream = struct.unpack_from("<II", transfer.data)
            payload = transfer.data[16 if header & HAS_TIME else 8 : header & 0xFFFF]
            self.held_packets += len(transfer.data) % USB_PACKET_BYTES == 0
            transfer.finish()
            (self._command if endpoint == COMMANDS else self._transmit)(header, stream, payload)
        self._send_answers()

    def deliver(self):
        """Sends one packet for each radio that streams, and returns the number of samples in one."""
        if not (self.streaming and self.plugged):
            return 0
        radios, count = sorted(self.streaming), self._settings[RADIOS[0]][PACKET_SAMPLES]
        gain_db = self.codec.registers[0x10C] / 2  # the room's gains span less
        self._rx_antenna.tune(self.rate_hz("rx"), self.codec.frequency_hz("rx"), gain_db, len(radios))
        for radio, samples in zip(radios, self._rx_antenna.hear(count), strict=True):
            self._send_received(radio, 0, samples[:, ::-1].tobytes())
        self._rx_packets += 1
        self._rx_tick += count * dsp_ratio(self._settings[RADIOS[0]][RATIO["rx"]])
        return count

    def overflow(self):
        """Its FPGA then says so, and stops until it is told to stream again."""
        for radio in sorted(self.streaming):
            self._send_received(radio, EVENT | ENDS_BURST, struct.pack("<II", OVERFLOW, 0))
        self._rx_packets += 1
        self.streaming.clear()

    def play(self, _seconds):
        self._tx_antenna.feed()
        if self.in_burst and self._tx_antenna.ran_dry():
            self._answer(TX_STREAMS[0], 0, UNDERFLOW, 0)
            self._send_answers()

    def _send_received(self, radio, flags, payload):
        self._wires.pump_until(lambda: self.transfers[RX_DATA], "a transfer")
        header = flags | HAS_TIME | (self._rx_packets & 0xFFF) << 16 | 16 + len(payload)
        words = (header, self._settings[radio][STREAM_ID], *divmod(self._rx_tick, 2**32))
        transfer = self.transfers[RX_DATA].popleft()
        transfer.finish((struct.pack("<4I", *words) + payload)[: transfer.length])

    def _answer(self, stream, sequence, *words):
        self._answers.append(struct.pack("<II8xII", EVENT | HAS_TIME | sequence << 16 | 24, stream << 16, *words))

    def _send_answers(self):
        while self._answers and self.transfers[ANSWERS]:
            self.transfers[ANSWERS].popleft().finish(self._answers.popleft())

    def _now_tick(self):
        """UHD tests the clock by reading it before and after a sleep of 0.1 s."""
        self._rx_tick += 0 if self.streaming else round(0.1 * self.codec.tick_hz)
        return self._rx_tick

    def _command(self, header, stream, payload):
        number, value = struct.unpack("<II", payload)
        settings = self._settings[stream]
        settings[number] = value
        if (stream, number) == (CORE, SPI_DATA) and settings[SPI_TARGET] & 1:
            self.codec.transact(value >> 8)
        elif stream in RADIOS and number == STREAM_TICK_LOW:
            self._rx_tick = settings[STREAM_TICK_HIGH] << 32 | value or self._now_tick()
            (self.streaming.add if settings[STREAM_COMMAND] >> 29 & 1 else self.streaming.discard)(stream)
        readback = self._readback(stream, value) if number == READBACK else 0
        self._answer(stream, header >> 16 & 0xFFF, *divmod(readback, 2**32))

    def _readback(self, stream, number):
        if stream == CORE:  # its version, the SPI bus, two radios and no GPS, and locked synthesisers
            return (0xACE0BA5E << 32 | 16 << 16, self.codec.last_read, 0x283 << 32, 3)[number]
        settings = self._settings[stream]
        if number == 1:
            return self._now_tick()
        return {0: settings[TEST], 3: settings[CODEC_IDLE] * (2**32 + 1)}.get(number, 0)

    def _transmit(self, header, stream, payload):
        samples = np.frombuffer(payload, "<i2").reshape(-1, 2)[:, ::-1]
        if stream == TX_STREAMS[1]:
            self.second_tx_packets += 1
            self.second_tx_peak = max(self.second_tx_peak, abs(samples).max())
            return
        if not self.in_burst:
            self._tx_antenna.tune(self.rate_hz("tx"), self.codec.frequency_hz("tx"))
        self.in_burst = not header & ENDS_BURST
        self._tx_antenna.send(samples, not self.in_burst)
