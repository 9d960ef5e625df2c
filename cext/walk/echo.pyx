"""Finds the reader's own commands in what the receiver hears, however late, and measures the slots after them.

    sent    Select Query Select Query | Select Query Select Query | Select Query
    heard   Select Query Select Query | Select Query   (gap)  Query | Select Query
    kept           yes          yes            no             no             yes

A gap in the carrier may have reset the tags, and shows only as commands that come late. So a slot counts only if the
commands from the start of its batch, up to one after it, kept their spacing.
"""
cimport cython
from libc.math cimport fabs
from libc.stdlib cimport calloc, free

from reader._ext.receiver.stream cimport STREAM_COMMAND, STREAM_HUNGRY, StreamEvent
from reader._ext.walk.answer cimport LISTEN_NOT, LISTEN_REPLY, fit_reply, measure_power

cdef double TOLERANCE_S = 6e-6
cdef double CLOCK_DRIFT = 3e-4  # between an emitter and a dongle
cdef double POWER_UP_S = 1.6e-3


cdef bint same_bits(const Heard *heard, const Line *line) noexcept nogil:
    cdef int k
    if heard.length != line.length:
        return False
    for k in range(line.length):
        if heard.bits[k] != line.bits[k] & 1:
            return False
    return True


@cython.final
cdef class Echo(Consumer):
    def __cinit__(self, Stream stream not None, Events events not None):
        self.stream, self.events, self.reply, self.rate_hz = stream, events, Reply(), stream.rate_hz
        self.lines = <Line *>calloc(MAX_LINES, sizeof(Line))
        if not self.lines:
            raise MemoryError()

    def __dealloc__(self):
        free(self.lines)

    cdef void begin(self, int64_t first) noexcept nogil:
        """A burst starts with this line."""
        self.awaited = self.sent = first
        self.last_heard = -1
        self.found = self.trusted = self.listening = False
        self.powered_s = 0

    cdef void end(self) noexcept nogil:
        self._distrust()

    cdef void give_up(self, int64_t until) noexcept nogil:
        """The lines before this one will not come back."""
        if until > self.awaited:
            self._distrust()
            self.awaited = until

    cdef int64_t settled(self) noexcept nogil:
        """Nothing more will be learnt about the lines before this one."""
        return self.last_heard if self.last_heard >= 0 else self.awaited

    cdef void take(self, const int16_t *first, const int16_t *second, int count) noexcept nogil:
        cdef const int16_t *iq[2]
        iq[0], iq[1] = first, second
        self.stream.load(iq, count)
        self._run()

    cdef void skip(self, int64_t count) noexcept nogil:
        self.stream.skip(count)
        self._run()

    cdef void _run(self) noexcept nogil:
        cdef StreamEvent event = self.stream.advance()
        while event != STREAM_HUNGRY:
            if event == STREAM_COMMAND:
                self.listening = False
                self.events.add_command(&self.stream.pie.heard, self.rate_hz)
                if self.stream.pie.heard.crc_ok:
                    self._hear(&self.stream.pie.heard)
            elif self.listening:
                self._end_slot()
            event = self.stream.advance()

    cdef void _hear(self, const Heard *heard) noexcept nogil:
        cdef double end_s = heard.end / self.rate_hz
        cdef int64_t index = self._in_step(heard, end_s)
        cdef Line *line
        if index < 0:
            # A command with no CRC may be the wreck of a longer one.
            if (index := self._anywhere(heard)) >= 0 or heard.length > 18:
                self._distrust()
            if index < 0:
                return
            if not self.found:
                self.found, self.first_heard, self.first_origin_s = True, index, end_s - self.line(index).end_s
            elif end_s - self.line(index).end_s > self.origin_s:
                self.gaps += 1
            else:
                self.losses += 1
            if index > self.awaited or index != self.first_heard:
                self.powered_s = self.line(index).start_s + POWER_UP_S
        line = self.line(index)
        self.origin_s, self.heard_at_s = end_s - line.end_s, end_s
        self.trusted |= line.opens and line.start_s >= self.powered_s
        self.last_heard, self.awaited = index, index + 1
        self.listening = self.trusted and line.listen != LISTEN_NOT
        self.commands += 1
        self.offset_hz = self.stream.carrier.offset_hz()

    cdef int64_t _in_step(self, const Heard *heard, double end_s) noexcept nogil:
        """The line that is due now, if this is it. Those that it passes over were lost only to the receiver."""
        cdef double tolerance_s = TOLERANCE_S + 2 / self.rate_hz + CLOCK_DRIFT * (end_s - self.heard_at_s)
        cdef int64_t index = self.awaited
        end_s -= self.origin_s
        while self.found and index < self.sent and self.line(index).end_s < end_s + tolerance_s:
            if fabs(self.line(index).end_s - end_s) < tolerance_s and same_bits(heard, self.line(index)):
                return index
            index += 1
        return -1

    cdef int64_t _anywhere(self, const Heard *heard) noexcept nogil:
        """The first line with these bits, which is never past the true one. Queries are too much alike."""
        cdef int64_t index
        for index in range(self.awaited, self.awaited if heard.trcal else self.sent):
            if same_bits(heard, self.line(index)):
                return index
        return -1

    cdef void _distrust(self) noexcept nogil:
        if self.last_heard >= 0:
            self.line(self.last_heard).measured = False
        self.last_heard, self.trusted, self.listening = -1, False, False

    cdef void _end_slot(self) noexcept nogil:
        cdef Line *line = self.line(self.last_heard)
        self.listening = False
        line.measured = self.stream.slot.miller and measure_power(&self.stream.slot, &line.reading)
        if line.measured and line.listen == LISTEN_REPLY:
            fit_reply(&self.stream.slot, self.reply, &line.reading)
