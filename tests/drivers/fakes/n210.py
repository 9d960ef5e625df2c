"""A USRP N210 with an SBX board, as UHD 4.3 sees it over UDP."""

import contextlib
import socket
import struct
from collections import defaultdict

import numpy as np

CONTROL, RX_DATA, TX_DATA, SPARE_RX_DATA, REGISTERS = 49152, 49156, 49157, 49158, 49159
PROTOCOL, TICK_HZ = 12, 100e6
FIRMWARE = {3: 0x1234ABCD, 7: 4}  # it has no GPS; its minor version
# The FPGA's settings
SPI_TARGET, SPI_DATA, GPIO_IDLE = 21, 22, 184
STREAM_COMMAND, STREAM_START, STREAM_ID, PACKET_SAMPLES, STREAM_RESET = 32, 34, 37, 39, 40
DSP = {"rx": 48, "tx": 160}  # a frequency, a scale and a ratio
SYNTHESISERS = {16: "rx", 128: "tx"}
# Its readbacks
GPIO, TIME_HIGH, TIME_LOW, VERSION, INTERRUPTS = 9, 10, 11, 12, 13
LOCKED = {"rx": 1, "tx": 1 << 16}
PACKETS_PER_ACK, UNDERFLOW = 32, 2


def dsp_ratio(word):
    """Two half-band filters, and then a CIC filter."""
    return (word & 255) << (word >> 8 & 1) + (word >> 9 & 1)


def board_eeprom(identity):
    return bytes([0xDB, identity]).ljust(31, b"\0") + bytes([-(0xDB + identity) % 256])


class N210:
    def __init__(self, wires, address, rx_antenna, tx_antenna):
        self._rx_antenna, self._tx_antenna = rx_antenna, tx_antenna
        self._settings, self._firmware = defaultdict(int), defaultdict(int, FIRMWARE)
        self._eeproms = {0x50: b"\x11\x0a", 0x54: board_eeprom(0x55), 0x55: board_eeprom(0x54)}
        self._eeprom_at = defaultdict(int)
        self._synthesisers = {"rx": [0] * 8, "tx": [0] * 8}
        self._polls_left = {"rx": 0, "tx": 0}
        self._rx_tick = self._rx_packets = self._tx_packets = 0
        self.polls_to_lock = 3
        self.plugged, self.streaming, self.firewalled, self.in_burst = True, False, False, False
        self.unlocked_packets = 0
        self._sockets, self._peers = {}, {}
        handlers = {CONTROL: self._control, REGISTERS: self._register, TX_DATA: self._transmit}
        for port in (CONTROL, RX_DATA, TX_DATA, SPARE_RX_DATA, REGISTERS):
            sock = self._sockets[port] = socket.socket(type=socket.SOCK_DGRAM)
            sock.bind((address, port))
            wires.watch(sock, lambda port=port: self._serve(port, handlers.get(port)), urgent=port != TX_DATA)

    @property
    def packet_samples(self):
        return self._settings[PACKET_SAMPLES]

    def rate_hz(self, side):
        return TICK_HZ / dsp_ratio(self._settings[DSP[side] + 2])

    def frequency_hz(self, side):
        """An ADF4350, and then the FPGA's mixer."""
        r0, r1, r2, _, r4, *_ = self._synthesisers[side]
        compared_hz = TICK_HZ * (1 + (r2 >> 25 & 1)) / (1 + (r2 >> 24 & 1)) / (r2 >> 14 & 1023)
        divider = 1 << (r4 >> 20 & 7) if r4 >> 23 & 1 else 1
        oscillator_hz = compared_hz * ((r0 >> 15 & 0xFFFF) + (r0 >> 3 & 4095) / (r1 >> 3 & 4095)) / divider
        mixer_hz = ((self._settings[DSP[side]] ^ 1 << 31) - (1 << 31)) / 2**32 * TICK_HZ
        return oscillator_hz + (mixer_hz if side == "tx" else -mixer_hz)

    def deliver(self):
        """Sends one packet, and returns the number of its samples."""
        if not (self.streaming and self.plugged) or self.firewalled:
            return 0
        count, gain_db = self.packet_samples, (self._settings[GPIO_IDLE] >> 8 & 63) / 2
        self._rx_antenna.tune(self.rate_hz("rx"), self.frequency_hz("rx"), gain_db)
        samples = self._rx_antenna.hear(count)[0].astype(">i2")
        header = 0x14100000 | (self._rx_packets & 15) << 16 | count + 5  # VITA-49, with a time and a trailer
        header = struct.pack(">IIQ", header, self._settings[STREAM_ID], self._rx_tick)
        self._answer(RX_DATA, header + samples.tobytes() + bytes(4))
        self._rx_packets += 1
        self._rx_tick += count * dsp_ratio(self._settings[DSP["rx"] + 2])
        return count

    def play(self, _seconds):
        self._tx_antenna.feed()
        if self.in_burst and self._tx_antenna.ran_dry():
            self._report(UNDERFLOW, 0)

    def _serve(self, port, handler):
        with contextlib.suppress(BlockingIOError, ConnectionError):
            packet, self._peers[port] = self._sockets[port].recvfrom(65536)
            # A data port's first packet only tells it where to send.
            if handler and self.plugged and (port == CONTROL or any(packet[4:8])):
                handler(packet)

    def _answer(self, port, packet):
        self._sockets[port].sendto(packet, self._peers[port])

    def _readback(self, number):
        if number == GPIO:
            self._polls_left = {side: max(left - 1, 0) for side, left in self._polls_left.items()}
            return sum(bit for side, bit in LOCKED.items() if not self._polls_left[side])
        tick = self._rx_tick
        values = {TIME_HIGH: tick >> 32, TIME_LOW: tick % 2**32, VERSION: 11 << 16 | 1, INTERRUPTS: 2**32 - 1}
        return values.get(number, 0)

    def _control(self, packet):
        """The firmware takes a letter, and answers with its capital."""
        letter, sequence = struct.unpack_from(">4xII", packet)
        body, size = bytearray(packet[12:36].ljust(24, b"\0")), 36
        first, second, action = struct.unpack_from(">IIB", body)
        chip, count = body[:2]
        if letter == ord("r") and action in (1, 5):
            struct.pack_into(
                ">I", body, 4, self._readback(first % 0x400 // 4) if action == 1 else self._firmware[first]
            )
        elif letter == ord("r") and action == 6:
            self._firmware[first] = second
        elif letter == ord("h") and count:
            self._eeprom_at[chip] = body[2]
        elif letter == ord("i"):
            at, self._eeprom_at[chip] = self._eeprom_at[chip], self._eeprom_at[chip] + count
            body[2 : 2 + count] = self._eeproms.get(chip, b"")[at : at + count].ljust(count, b"\xff")
        elif letter == ord("l"):  # the host finds the largest frame by having it echoed
            size = first
            struct.pack_into(">I", body, 0, len(packet))
        self._answer(CONTROL, (struct.pack(">3I", PROTOCOL, letter & ~32, sequence) + body).ljust(size, b"\0"))

    def _register(self, packet):
        command, value = struct.unpack(">II", packet[-8:])
        number, writes = command & 255, command & 256
        if writes:
            self._set(number, value)
        self._answer(REGISTERS, struct.pack(">3I", 3, command, 0 if writes else self._readback(number)))

    def _set(self, number, value):
        self._settings[number] = value
        if number == SPI_DATA and (side := SYNTHESISERS.get(self._settings[SPI_TARGET] & 0xFFFFFF)):
            self._synthesisers[side][value & 7] = value
            self._polls_left[side] = self.polls_to_lock
        elif number in (STREAM_START, STREAM_RESET):
            self.streaming = number == STREAM_START and bool(self._settings[STREAM_COMMAND] >> 29 & 1)

    def _transmit(self, packet):
        """A count for flow control, and then a VITA-49 packet."""
        sequence, header = struct.unpack_from(">II", packet)
        first = 2 + (header >> 28 & 1) + 2 * bool(header >> 20 & 3)
        last = 1 + (header & 0xFFFF) - (header >> 26 & 1)
        if not self.in_burst:
            self._tx_antenna.tune(self.rate_hz("tx"), self.frequency_hz("tx"))
        self.in_burst = not header >> 24 & 1
        self.unlocked_packets += self._polls_left["tx"] > 0
        self._tx_antenna.send(np.frombuffer(packet[4 * first : 4 * last], ">i2").reshape(-1, 2), not self.in_burst)
        self._tx_packets += 1
        if self._tx_packets % PACKETS_PER_ACK == 0:
            self._report(0, sequence)

    def _report(self, event, sequence):
        self._answer(TX_DATA, struct.pack(">IIQII", 0x50100006, 2, 0, event, sequence))
