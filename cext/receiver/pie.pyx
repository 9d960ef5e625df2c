"""Turns the carrier's low pulses into commands.

    ____       __  ______  ________________  __  ____  __
        |_____|  ||      ||                ||  ||    ||     ...
       delimiter  0  RTcal   TRcal (Query)   0    1

A symbol runs from one rising edge to the next. Limits are wider than the standard's, as real readers need.
"""
cimport cython

from reader._ext.receiver.crc cimport bits_value, crc5_ok, crc16_ok

cdef enum:
    REQ_RN = 0xC1
    READ = 0xC2
    WRITE = 0xC3
    KILL = 0xC4
    LOCK = 0xC5
    ACCESS = 0xC6
    BLOCK_WRITE = 0xC7
    BLOCK_ERASE = 0xC8


cdef int after_ebv(const Heard *heard, int at) noexcept nogil:
    """Where the extensible number at `at` ends, or past the bits so far if it has not."""
    while at < heard.length and heard.bits[at]:
        at += 8
    return at + 8


cdef int counted_length(const Heard *heard, int pointer_at, int bits_each, int tail) noexcept nogil:
    """The length of a command that has a pointer, then an 8-bit count of things, then a fixed tail."""
    cdef int count_end = after_ebv(heard, pointer_at) + 8
    if count_end > heard.length:
        return count_end
    return count_end + bits_each * bits_value(heard.bits + count_end - 8, 8) + tail


cdef int least_length(Heard *heard) noexcept nogil:
    """A length that the command must reach, given its bits so far; 0 if it is unknown. Also sets `answer`."""
    cdef const uint8_t *bits = heard.bits
    heard.answer = ANSWER_NONE
    if not bits[0]:
        heard.answer = ANSWER_EPC if bits[1] else ANSWER_RN16
        return 18 if bits[1] else 4
    if not bits[1]:
        if bits[2]:
            return 0 if bits[3] else counted_length(heard, 12, 1, 17)
        heard.answer = ANSWER_RN16
        return 9 if bits[3] else 22
    if heard.length < 8:
        return 8
    cdef int code = bits_value(bits, 8)
    if code == REQ_RN or code == ACCESS:
        heard.answer = ANSWER_HANDLE
        return 40 if code == REQ_RN else 56
    if code == READ:
        heard.answer = ANSWER_WORDS
        return counted_length(heard, 10, 0, 32)
    if code == KILL:
        heard.answer = ANSWER_KILL
        return 59
    if not WRITE <= code <= BLOCK_ERASE:
        return 8 if code == 0xC0 else 0
    heard.answer = ANSWER_DELAYED
    if code == LOCK:
        return 60
    if code == WRITE:
        return after_ebv(heard, 10) + 48
    return counted_length(heard, 10, 16 if code == BLOCK_WRITE else 0, 32)


@cython.final
cdef class Pie:
    def __cinit__(self, double rate_hz):
        self.rate_hz = rate_hz

    cdef bint pulse(self, double fall, double rise) noexcept nogil:
        """True when this pulse completes a command, which is then in `heard`."""
        cdef double length = rise - self.last_rise
        cdef bint fits = False
        self.last_rise = rise
        if self.pulses == 1 or self.pulses == 2:
            fits = self._header(length)
        elif self.pulses == 3 and length > self.heard.rtcal:
            self.heard.trcal = length
            fits = length < 3.4 * self.heard.rtcal
        elif self.pulses:
            fits = self._bit(length)
        if not fits:  # whatever broke a frame may begin the next
            self.broken += self.pulses >= 3
            self.pulses, self.delimiter, self.heard.start = 1, rise - fall, fall
            return False
        self.pulses += 1
        return self.pulses > 3 and self.heard.length == self.wanted and self._finish()

    cdef double deadline(self) noexcept nogil:
        """When the frame under way must have its next falling edge."""
        if self.pulses == 1:
            return self.last_rise + 3 * self.delimiter
        if self.pulses == 2:
            return self.last_rise + 3.4 * self.heard.tari
        return self.last_rise + self.heard.rtcal * (3.4 if self.pulses == 3 else 1)

    cdef bint expire(self) noexcept nogil:
        """No more pulses came. True if that ends a command of unknown length."""
        if self.pulses > 3 and not self.wanted and self.heard.length >= 20 and crc16_ok(self.heard.bits,
                                                                                        self.heard.length):
            return self._finish()
        self.broken += self.pulses >= 3
        self.pulses = 0
        return False

    cdef bint _header(self, double length) noexcept nogil:
        cdef Heard *heard = &self.heard
        if self.pulses == 1:
            heard.tari = length
            return 0.3 * self.delimiter < length < 3 * self.delimiter
        heard.rtcal, heard.trcal, heard.length, self.wanted = length, 0, 0, 4
        return 2.25 * heard.tari < length < 3.4 * heard.tari

    cdef bint _bit(self, double length) noexcept nogil:
        cdef Heard *heard = &self.heard
        if heard.length == MAX_FRAME_BITS or not 0.6 * heard.tari < length < heard.rtcal - 0.55 * heard.tari:
            return False
        heard.bits[heard.length] = 2 * length > heard.rtcal
        heard.length += 1
        if heard.length == self.wanted:
            self.wanted = least_length(heard)
        return True

    cdef bint _finish(self) noexcept nogil:
        cdef Heard *heard = &self.heard
        cdef bint is_query = bits_value(heard.bits, 4) == 0b1000
        self.pulses = 0
        if is_query != (heard.trcal > 0):
            self.broken += 1
            return False
        self.headers += 1
        self.delimiters_s += self.delimiter / self.rate_hz
        if not (7e-6 < self.delimiter / self.rate_hz < 22e-6 and 4e-6 < heard.tari / self.rate_hz < 40e-6):
            return False
        heard.end = self.last_rise
        if is_query:
            heard.crc_ok = crc5_ok(heard.bits, 22)
        else:
            heard.crc_ok = heard.length <= 18 or crc16_ok(heard.bits, heard.length)
        heard.words = bits_value(heard.bits + heard.length - 40, 8) if heard.answer == ANSWER_WORDS else 0
        self.commands += 1
        return True
