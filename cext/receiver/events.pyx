"""Carries what was heard from code that holds no GIL to Python, and keeps the counts."""
cimport cython
from cpython.unicode cimport PyUnicode_DecodeASCII
from libc.math cimport atan2, hypot, log10, rint
from libc.string cimport memcpy, memmove

from reader._ext.receiver.crc cimport bits_value
from reader._ext.receiver.pie cimport ANSWER_EPC
from reader._ext.receiver.reply cimport REPLY_ABSENT, REPLY_COMPLETE
from reader._ext.receiver.slot cimport Iq, Phasor, sum_at, unweighted

cdef enum Kind:
    READ
    COMMAND
    RN16
    REPLY

FAILURES = ("command_crc", "link_unknown", "no_epc", "epc_crc", "no_reply", "reply_crc", "cut_off")


cdef double phase_against_carrier(const Slot *slot, Reply reply) noexcept nogil:
    cdef int64_t end_q16 = max(reply.start_q16 - reply.chip_q16 // 2, 65536)
    cdef int64_t begin_q16 = max(end_q16 - 4 * reply.chip_q16, 0)
    cdef Iq begin = sum_at(slot.sums[0], slot.count, begin_q16), end = sum_at(slot.sums[0], slot.count, end_q16)
    cdef Phasor step = unweighted(slot, 0, reply.fit.step_q4[0].i, reply.fit.step_q4[0].q)
    cdef Phasor rest = unweighted(slot, 0, end.i - begin.i, end.q - begin.q)
    cdef double i = slot.carrier[0].i + rest.i * 65536.0 / (end_q16 - begin_q16)
    cdef double q = slot.carrier[0].q + rest.q * 65536.0 / (end_q16 - begin_q16)
    return atan2(step.q * i - step.i * q, step.i * i + step.q * q)


cdef void measure_reply(const Slot *slot, Reply reply, Measure *out) noexcept nogil:
    # Timing errors swell a strong reply's residual, and ringing may swell T1's noise, so take the lesser.
    out.ebn0 = max(reply.fit.ebn0, reply.fit.signal * (1 if slot.miller == 1 else 2))
    out.ebn0 /= (1 - slot.step_loss) * (1 - slot.step_loss)
    cdef Phasor step = unweighted(slot, 0, reply.fit.step_q4[0].i, reply.fit.step_q4[0].q)
    out.step_fs = max(hypot(step.i, step.q), 1) * slot.unit_fs / (16 * (1 - slot.step_loss))
    out.phase_rad = phase_against_carrier(slot, reply)
    out.blf_hz = 32768 / (reply.chip_q16 * slot.sample_s)


cdef inline double rounded(double value, double steps) noexcept:
    return rint(value * steps) / steps + 0.0


@cython.final
@cython.no_gc
cdef class ReadEvent:
    """An EPC that passed its CRC. `words` is the PC, any XPC and the EPC, in hex."""


@cython.final
@cython.no_gc
cdef class CommandEvent:
    cdef public double t
    cdef public str bits


@cython.final
@cython.no_gc
cdef class Rn16Event:
    cdef public double t
    cdef public list values


@cython.final
@cython.no_gc
cdef class ReplyEvent:
    """The answer to an access command, whose first eight bits are `command_code`."""

    cdef public double t
    cdef public int command_code
    cdef public str bits
    cdef public bint crc_ok


@cython.final
cdef class Events:
    def __cinit__(self, bint frames):
        self.frames, self.last_read = frames, -1

    @property
    def slot_counts(self):
        return [self.slots[tags] for tags in range(MAX_TAGS + 1)]

    @property
    def failure_counts(self):
        return {name: self.failures[k] for k, name in enumerate(FAILURES)}

    cdef bint has_room(self) noexcept nogil:
        return self.count + 32 <= MAX_EVENTS and self.bit_count + 8 * MAX_FRAME_BITS <= EVENT_BITS

    cdef Event *_add(self, int kind, double t, const uint8_t *bits, int length) noexcept nogil:
        if self.count == MAX_EVENTS or self.bit_count + length > EVENT_BITS:
            self.dropped += 1
            return NULL
        cdef Event *event = &self.events[self.count]
        event.kind, event.t, event.first_bit, event.length = kind, t, self.bit_count, length
        event.tid.length = event.user.length = 0
        if length:
            memcpy(self.bits + self.bit_count, bits, length)
        self.count += 1
        self.bit_count += length
        return event

    cdef void add_failure(self, Failure failure) noexcept nogil:
        self.failures[<int>failure] += 1

    cdef void add_command(self, const Heard *command, double rate_hz) noexcept nogil:
        self.failures[<int>FAILED_COMMAND_CRC] += not command.crc_ok
        self.last_code = bits_value(command.bits, min(command.length, 8))
        if self.frames:
            self._add(COMMAND, command.start / rate_hz, command.bits, command.length)

    cdef void add_verdict(self, const Slot *slot, const Verdict *verdict) noexcept nogil:
        cdef int k, count = min(verdict.count, MAX_TAGS)
        cdef int64_t start_q16 = verdict.tags[0].start_q16
        cdef Event *event
        self.slots[count] += 1
        if not (self.frames and count and verdict.bits == 16):
            return
        for k in range(count):
            start_q16 = min(start_q16, verdict.tags[k].start_q16)
        event = self._add(RN16, slot.origin_s + start_q16 * slot.sample_s / 65536, NULL, 0)
        if event:
            event.count = count
            for k in range(count):
                event.values[k] = verdict.tags[k].rn16

    cdef void add_reply(self, const Slot *slot, Reply reply) noexcept nogil:
        cdef bint is_epc = reply.answer == ANSWER_EPC
        if is_epc:
            self.last_read = -1
        if reply.state != REPLY_COMPLETE:
            self.failures[<int>(FAILED_CUT_OFF if reply.state != REPLY_ABSENT
                                else FAILED_NO_EPC if is_epc else FAILED_NO_REPLY)] += 1
            return
        self.failures[<int>(FAILED_EPC_CRC if is_epc else FAILED_REPLY_CRC)] += not reply.crc_ok
        if not (reply.crc_ok if is_epc else self.frames):
            return
        cdef Event *event = self._add(READ if is_epc else REPLY,
                                      slot.origin_s + reply.start_q16 * slot.sample_s / 65536, reply.bits, reply.length)
        if not event:
            return
        event.count, event.crc_ok = self.last_code, reply.crc_ok
        if is_epc:
            self.last_read, event.miller, event.offset_hz = self.count - 1, slot.miller, self.offset_hz
            measure_reply(slot, reply, &event.measure)

    cdef void add_tid(self, Reply reply) noexcept nogil:
        self.add_words(reply, False, 0)

    cdef void add_words(self, Reply reply, bint is_user, int pointer) noexcept nogil:
        if self.last_read < 0 or not reply.crc_ok or reply.bits[0]:
            return
        cdef Words *words = &self.events[self.last_read].user if is_user else &self.events[self.last_read].tid
        if not 0 <= pointer <= words.length // 16:
            return
        cdef int kept = 16 * pointer, length = kept + reply.length - 33
        if not words.length < length <= min(EVENT_BITS - self.bit_count, 4 * MAX_FRAME_BITS):
            return
        if kept:
            memcpy(self.bits + self.bit_count, self.bits + words.first_bit, kept)
        memcpy(self.bits + self.bit_count + kept, reply.bits + 1, length - kept)
        words.first_bit, words.length = self.bit_count, length
        self.bit_count += length

    def drain(self):
        """The events so far, oldest first."""
        cdef int k, count = self.last_read if self.holding and self.last_read >= 0 else self.count
        drained = [self._named(&self.events[k]) for k in range(count)]
        self._keep_from(count)
        return drained

    cdef void _keep_from(self, int first) noexcept:
        cdef int k, shift = self.events[first].first_bit if first < self.count else self.bit_count
        self.count, self.bit_count = self.count - first, self.bit_count - shift
        self.last_read = 0 if self.count else -1
        memmove(self.events, self.events + first, self.count * sizeof(Event))
        memmove(self.bits, self.bits + shift, self.bit_count)
        for k in range(self.count):
            self.events[k].first_bit -= shift
        if self.events[0].tid.length:
            self.events[0].tid.first_bit -= shift
        if self.events[0].user.length:
            self.events[0].user.first_bit -= shift

    cdef object _named(self, const Event *event):
        cdef double t = rounded(event.t, 1e7)
        if event.kind == READ:
            read = <ReadEvent>ReadEvent.__new__(ReadEvent)
            read.t, read.words, read.miller = t, self._hex(event.first_bit, event.length - 16), event.miller
            read.tid = self._hex(event.tid.first_bit, event.tid.length) if event.tid.length else None
            read.user = self._hex(event.user.first_bit, event.user.length) if event.user.length else None
            read.offset_hz = event.offset_hz
            read.rssi_dbfs = rounded(20 * log10(event.measure.step_fs), 100)
            read.phase_rad = min(max(rounded(event.measure.phase_rad, 1000), -3.141), 3.141)
            read.snr_db, read.blf_hz = rounded(10 * log10(event.measure.ebn0), 10), rint(event.measure.blf_hz)
            return read
        if event.kind == COMMAND:
            command = <CommandEvent>CommandEvent.__new__(CommandEvent)
            command.t, command.bits = t, self._binary(event.first_bit, event.length)
            return command
        if event.kind == RN16:
            rn16 = <Rn16Event>Rn16Event.__new__(Rn16Event)
            rn16.t, rn16.values = t, [f"{event.values[k]:04X}" for k in range(event.count)]
            return rn16
        reply = <ReplyEvent>ReplyEvent.__new__(ReplyEvent)
        reply.t, reply.command_code, reply.crc_ok = t, event.count, event.crc_ok
        reply.bits = self._binary(event.first_bit, event.length)
        return reply

    cdef str _binary(self, int first, int length):
        cdef char text[MAX_FRAME_BITS]
        cdef int k
        for k in range(length):
            text[k] = c"0" + self.bits[first + k]
        return PyUnicode_DecodeASCII(text, length, NULL)

    cdef str _hex(self, int first, int length):
        cdef char text[MAX_FRAME_BITS]
        cdef int k
        cdef const char *digits = b"0123456789ABCDEF"
        for k in range(length // 4):
            text[k] = digits[bits_value(self.bits + first + 4 * k, 4)]
        return PyUnicode_DecodeASCII(text, length // 4, NULL)
