"""Turns an emitter's low pulses into commands, as a strict tag would, and counts those that break the standard."""
from libc.stdint cimport uint32_t

from reader._ext.sim.command cimport (ACCESS, ACK, BLOCK_WRITE, KILL, LOCK, NAK, QUERY, QUERY_ADJUST, QUERY_REP, READ,
                                      REQ_RN, SELECT, UNKNOWN, UNSUPPORTED, WRITE, Kind, after_ebv, crc16_register,
                                      crc_register, field)
from reader._ext.sim.replies cimport Bits

cdef enum:
    MAX_BITS = 592  # room for a BlockWrite of 32 words

cdef double SETTLE_S = 1500e-6


cdef Kind kind_of(const Bits *bits) noexcept nogil:
    cdef uint32_t code
    if bits.count >= 2 and not bits.values[0]:
        return ACK if bits.values[1] else QUERY_REP
    if bits.count >= 4 and not bits.values[1]:
        code = field(bits, 2, 2)
        return QUERY if code == 0 else QUERY_ADJUST if code == 1 else SELECT if code == 2 else UNSUPPORTED
    if bits.count >= 8:
        code = field(bits, 2, 6)
        return NAK if code == 0 else <Kind>(REQ_RN + code - 1) if code <= 7 else UNSUPPORTED
    return UNKNOWN


cdef int length_of(Kind kind, const Bits *bits) noexcept nogil:
    """More than the bits so far, while they cannot tell."""
    cdef uint32_t pointer
    cdef int at
    if kind == SELECT:
        at = after_ebv(bits, 12, &pointer) + 8
        return at + 17 + (<int>field(bits, at - 8, 8) if at <= bits.count else 0)
    if kind in (READ, WRITE):
        return after_ebv(bits, 10, &pointer) + (40 if kind == READ else 48)
    if kind == BLOCK_WRITE:
        at = after_ebv(bits, 10, &pointer) + 8
        return at + 32 + (16 * <int>field(bits, at - 8, 8) if at <= bits.count else 0)
    return (4 if kind == QUERY_REP else 18 if kind == ACK else 22 if kind == QUERY else 9 if kind == QUERY_ADJUST
            else 8 if kind == NAK else 40 if kind == REQ_RN else 59 if kind == KILL else 60 if kind == LOCK
            else 56 if kind == ACCESS else MAX_BITS)


cdef bint crc_holds(const Command *command) noexcept nogil:
    if command.kind == QUERY:
        return crc_register(&command.bits, 5, 9, 9) == 0
    return command.kind < SELECT or crc16_register(&command.bits) == 0x1D0F


cdef class PieListener:
    cdef void restart(self, double sample_s) noexcept nogil:
        """The carrier has come on."""
        self.pulses, self.confused, self.free_s = 0, False, 0
        self.slack_s = sample_s / 2

    cdef bint hear(self, const Pulse *pulse) noexcept nogil:
        """True when this pulse ends a command that tags will act on."""
        cdef Command *command = &self.command
        if not self._fits(pulse):
            self._reject()
            if not self._fits(pulse):  # it may open the next command
                return False
        self.pulses += 1
        command.end_s = pulse.rise_s
        command.kind = kind_of(&command.bits)
        if command.kind == UNSUPPORTED or command.bits.count == MAX_BITS:
            self.world.faults.unsupported_commands += not self.confused
            self.pulses, self.confused = 0, True
            return False
        return command.bits.count == length_of(command.kind, &command.bits) and self._accept()

    cdef bint _fits(self, const Pulse *pulse) noexcept nogil:
        """Takes the symbol that the pulse ends, if the standard allows it here."""
        cdef Command *command = &self.command
        cdef double width_s = pulse.rise_s - pulse.fall_s, symbol_s = pulse.rise_s - command.end_s
        cdef bint one
        if pulse.depth < 0.795:
            return False
        if self.pulses == 0:
            command.start_s, command.trcal_s, command.bits.count = pulse.fall_s, 0, 0
            return self._within(width_s, 12e-6, 13e-6)
        if self.pulses == 1:
            self.tari_s = symbol_s
        if not self._within(width_s, max(0.265 * self.tari_s, 2e-6), 0.525 * self.tari_s):
            return False
        if self.pulses == 1:
            return self._within(symbol_s, 6.25e-6, 25e-6)
        if self.pulses == 2:
            command.rtcal_s = symbol_s
            return self._within(symbol_s, 2.5 * self.tari_s, 3 * self.tari_s)
        if self.pulses == 3 and symbol_s > command.rtcal_s:
            command.trcal_s = symbol_s
            return self._within(symbol_s, 1.1 * command.rtcal_s, 3 * command.rtcal_s)
        one = symbol_s > command.rtcal_s / 2
        command.bits.values[command.bits.count] = one
        command.bits.count += 1
        width_s = command.rtcal_s - self.tari_s if one else self.tari_s
        return self._within(symbol_s, width_s, width_s)

    cdef bint _within(self, double seconds, double low_s, double high_s) noexcept nogil:
        """With the standard's 1%, and half a sample."""
        return 0.99 * low_s - self.slack_s <= seconds <= 1.01 * high_s + self.slack_s

    cdef bint _accept(self) noexcept nogil:
        cdef Command *command = &self.command
        cdef double free_s = self.free_s
        cdef bint link_allowed = command.trcal_s == 0
        if command.kind == QUERY:
            link_allowed = (self._within(command.trcal_s, 33.3e-6, 225e-6) if command.bits.values[4]
                            else self._within(command.trcal_s, 17.2e-6, 200e-6))
        if not link_allowed:
            self._reject()
            return False
        self.pulses, self.confused = 0, False
        self.free_s = command.end_s + 2 * command.rtcal_s
        if not crc_holds(command):
            self.world.faults.bad_crc += 1
        elif command.start_s + self.slack_s < command.carrier_since_s + SETTLE_S:
            self.world.faults.before_power_up += 1
        elif command.start_s + self.slack_s < free_s:
            self.world.faults.t4_too_early += 1
        elif self.world.crowded:
            self.world.faults.garbled_commands += 1
        else:
            return True
        return False

    cdef void _reject(self) noexcept nogil:
        self.world.faults.malformed_pie += not self.confused
        self.pulses, self.confused = 0, True
