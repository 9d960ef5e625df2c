"""The passive receiver: follows a stream, and decodes each slot once it is complete."""
from collections import namedtuple

cimport cython
from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer
from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memcpy

from reader._ext.receiver.crc cimport bits_value
from reader._ext.receiver.detector cimport Detector, Tag
from reader._ext.receiver.events cimport EVENT_BITS, FAILED_CUT_OFF, FAILED_NO_LINK, MAX_EVENTS, Events
from reader._ext.receiver.blind_search cimport aim_by_guess, search_link, is_convincing, read_answer
from reader._ext.receiver.pie cimport ANSWER_EPC, ANSWER_HANDLE, ANSWER_NONE, ANSWER_RN16, ANSWER_WORDS, Heard
from reader._ext.receiver.prefetch cimport prefetch_of
from reader._ext.receiver.repliers cimport note_repliers
from reader._ext.receiver.reply cimport REPLY_ABSENT, Reply
from reader._ext.receiver.samples cimport CHUNK, Loader
from reader._ext.receiver.slot cimport Link, Slot, reply_chips
from reader._ext.receiver.stream cimport STREAM_COMMAND, STREAM_HUNGRY, Stream, StreamEvent

cdef unsigned int EAGER_SEARCHES = 32
cdef double LONGEST_T2_PERIODS = 20
cdef double ACCESS_S = 0.1  # how long a read waits for the words that the other reader may fetch from its tag

cdef enum:
    ACCESS_EVENTS = 200  # and for how many events
    TID_BANK = 2
    USER_BANK = 3

LinkState = namedtuple("LinkState", "miller pilot blf_hz tari_s rtcal_s from_query")
SeparatedTag = namedtuple("SeparatedTag", "rn16 start_s chip_s step_fs")
SlotSums = namedtuple("SlotSums", "sums unit_fs origin_s sample_s miller pilot tags")


@cython.final
cdef class Listener:
    cdef readonly Stream stream
    cdef readonly Events events
    cdef readonly Loader loader
    cdef readonly int unserved_miller  # an encoding that came up and that the detector cannot serve
    cdef public int64_t slots_to_keep  # the slot with RN16s that this counts down to is kept
    cdef readonly object kept
    cdef public bint hurried  # take the detector's first whole verdict
    cdef readonly double offset_hz  # the carrier's, at the last command
    cdef readonly int64_t late_acks  # that came after T2 had run out, and drew no EPC
    cdef readonly double late_periods  # the sum of their delays, in periods of the link frequency
    cdef double rn16_end_s, period_s, t2_periods  # of the slot under way; rn16_end_s is 0 without an RN16
    cdef double access_end_s
    cdef unsigned int tag_number  # the RN16 in the last ACK, and then the handle that was given for it
    cdef bint has_handle
    cdef int bank, pointer  # of the last Read
    cdef Detector detector
    cdef Reply reply
    cdef Heard command
    cdef Link hint
    cdef double tari_s, query_blf_hz
    cdef unsigned int misses[2]  # slots since a search succeeded: with a CRC, and without
    cdef char code

    def __cinit__(self, double rate_hz, int antennas, bint magnitude_only, Detector detector not None, bint frames,
                  int miller, double blf_hz):
        if miller not in (0, 1, 2, 4, 8) or not (blf_hz == 0 or 1e3 <= blf_hz <= 1e7):
            raise ValueError("the encoding or the link frequency is out of range")
        if magnitude_only and antennas != 1:
            raise ValueError("magnitudes come from one antenna")
        self.stream, self.events = Stream(rate_hz, antennas, magnitude_only), Events(frames)
        self.loader, self.detector, self.reply = Loader(self.stream), detector, Reply()
        self.hint.miller, self.hint.blf_hz = miller, blf_hz

    @property
    def link(self):
        """None while unknown."""
        cdef Link link = self.stream.link
        if not link.miller:
            return None
        return LinkState(link.miller, link.pilot, link.blf_hz, self.tari_s, link.rtcal_s, self._from_query())

    def push(self, samples):
        """Returns the events that these samples complete."""
        cdef Py_buffer view
        PyObject_GetBuffer(samples, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
        try:
            code = view.format.lstrip(b"@=<") if view.format else b"B"
            if code not in (b"B", b"b", b"h", b"f") or self.code not in (0, code[0]):
                raise ValueError("samples must be uint8, int8, int16 or float32 in native order, and stay so")
            if view.len % (view.itemsize * self.loader.width) or <size_t>view.buf % view.itemsize:
                raise ValueError("samples must be whole and aligned")
            self.code = code[0]
            return self._push(<const uint8_t *>view.buf, view.len, view.itemsize * self.loader.width)
        finally:
            PyBuffer_Release(&view)

    def skip(self, int64_t count):
        """Ends what is under way, as `count` samples are missing here. Returns the events that this completes."""
        if not 0 <= count < <int64_t>1 << 48:
            raise ValueError("the number of lost samples is out of range")
        with nogil:
            self.loader.flush()
            self._run()
            self.stream.skip(count)
            self._run()
        self.events.holding, self.rn16_end_s = False, 0
        return self.events.drain()

    cdef list _push(self, const uint8_t *data, Py_ssize_t size, Py_ssize_t sample_size):
        cdef const uint8_t *end = data + size
        drained = []
        while data < end:
            with nogil:
                while data < end and 2 * self.events.count < MAX_EVENTS and 2 * self.events.bit_count < EVENT_BITS:
                    data += sample_size * self.loader.load(data, (end - data) // sample_size, self.code)
                    self.stream.coming = prefetch_of(<const char *>data, end - data, CHUNK * sample_size)
                    self._run()
            self._limit_holding()
            drained += self.events.drain()
        return drained

    cdef void _run(self) noexcept nogil:
        cdef StreamEvent event = self.stream.advance()
        while event != STREAM_HUNGRY:
            if event == STREAM_COMMAND:
                self._take_command(&self.stream.pie.heard)
            elif self.command.answer != ANSWER_NONE:
                self._decode(self.stream.slot)
            event = self.stream.advance()

    cdef void _take_command(self, const Heard *heard) noexcept nogil:
        # The next frame's pulses overwrite the stream's copy. Its bits are not needed again.
        memcpy(&self.command, heard, <const char *>heard.bits - <const char *>heard)
        self.events.add_command(heard, self.stream.rate_hz)
        self.offset_hz = self.stream.carrier.offset_hz()
        self._follow_tag(heard)
        if heard.trcal > 0 and heard.crc_ok:
            self.query_blf_hz, self.tari_s = self.stream.link.blf_hz, heard.tari / self.stream.rate_hz

    cdef void _follow_tag(self, const Heard *heard) noexcept nogil:
        """Words join the last EPC only along an unbroken chain: its RN16, the handle given for that, and access."""
        cdef bint is_access = heard.length >= 40 and heard.bits[0] and heard.bits[1] and heard.crc_ok
        if not (is_access and bits_value(heard.bits + heard.length - 32, 16) == self.tag_number):
            self.events.holding = False
        if heard.answer == ANSWER_EPC:
            self.tag_number, self.has_handle, self.t2_periods = bits_value(heard.bits + 2, 16), False, 0
            if self.rn16_end_s:
                self.t2_periods = (heard.start / self.stream.rate_hz - self.rn16_end_s) / self.period_s
        elif heard.answer == ANSWER_WORDS:
            self.bank, self.pointer = bits_value(heard.bits + 8, 2), bits_value(heard.bits + 10, 8)
        self.rn16_end_s = 0
        self._limit_holding()

    cdef void _limit_holding(self) noexcept nogil:
        if (self.stream.position > self.access_end_s * self.stream.rate_hz
                or self.events.count - self.events.last_read > ACCESS_EVENTS):
            self.events.holding = False

    cdef void _take_reply(self, const Slot *slot) noexcept nogil:
        self.events.offset_hz = self.offset_hz
        self.events.add_reply(slot, self.reply)
        self._limit_holding()
        if self.command.answer == ANSWER_EPC:
            self.events.holding, self.access_end_s = self.reply.crc_ok, slot.origin_s + ACCESS_S
            if self.t2_periods > LONGEST_T2_PERIODS and self.reply.state == REPLY_ABSENT:
                self.late_acks += 1
                self.late_periods += self.t2_periods
        elif not (self.events.holding and self.reply.crc_ok):
            return
        elif self.command.answer == ANSWER_HANDLE and not self.has_handle:
            self.tag_number, self.has_handle = bits_value(self.reply.bits, 16), True
        elif self.command.answer == ANSWER_WORDS and self.pointer < 128:  # a larger pointer has more bits
            # A read's `user` is the whole bank, and a count of 0 asks for all that is left of it.
            if self.bank == TID_BANK or (self.bank == USER_BANK and not self.command.words):
                self.events.add_words(self.reply, self.bank == USER_BANK, self.pointer)

    cdef void _decode(self, Slot slot) noexcept nogil:
        if not (slot.miller != 0 if self._from_query() else self._guess_link(&slot)):
            self.events.add_failure(FAILED_NO_LINK)
        elif self.command.answer == ANSWER_RN16:
            self._detect(&slot)
        else:
            read_answer(self.reply, &slot, &self.command)
            self._take_reply(&slot)

    cdef bint _from_query(self) noexcept nogil:
        return self.stream.link.miller and self.stream.link.blf_hz == self.query_blf_hz

    cdef bint _guess_link(self, Slot *slot) noexcept nogil:
        """Aim the slot at the last guess, or at a new one where that does not fit. False if there is neither."""
        cdef Slot trial = slot[0]
        cdef Link link
        cdef unsigned int *misses = &self.misses[<int>(self.command.answer == ANSWER_RN16)]
        if slot.miller:
            read_answer(self.reply, &trial, &self.command)
            if is_convincing(self.reply):
                return True
        # A search costs more than the slot lasts, so where searches keep failing, most are left out.
        misses[0] += 1
        if misses[0] > EAGER_SEARCHES and misses[0] % EAGER_SEARCHES:
            return slot.miller
        if search_link(self.reply, &trial, &self.command, self.stream.rate_hz, &self.hint, &link):
            misses[0] = 0
            if self.command.answer != ANSWER_RN16:  # only a good CRC is worth keeping
                self.stream.link, self.tari_s = link, self.command.tari / self.stream.rate_hz
            aim_by_guess(slot, &link, &self.command, self.stream.rate_hz)
        return slot.miller

    cdef void _detect(self, const Slot *slot) noexcept nogil:
        if not self.detector.serves(slot.miller, slot.antennas, slot.magnitude_only):
            self.unserved_miller = slot.miller
            return
        self.detector.begin(slot)
        while self.detector.step(slot):
            if self.hurried and self.detector.verdict.bits == 16:
                break
        if self.detector.verdict.count and self.detector.verdict.bits < 16:
            self.events.add_failure(FAILED_CUT_OFF)
            return
        self.events.add_verdict(slot, &self.detector.verdict)
        if self.detector.verdict.count:
            self._time_rn16(slot, &self.detector.verdict.tags[0])
            note_repliers(&self.stream.repliers, slot, &self.detector.verdict)
        if self.detector.verdict.count and self.slots_to_keep:
            self.slots_to_keep -= 1
            if not self.slots_to_keep:
                with gil:
                    self._keep(slot)

    cdef void _time_rn16(self, const Slot *slot, const Tag *tag) noexcept nogil:
        cdef double q16_s = slot.sample_s / 65536
        self.period_s = 2 * slot.chip_q16 * q16_s
        cdef int64_t end_q16 = tag.start_q16 + reply_chips(slot.miller, slot.pilot, 16) * tag.chip_q16
        self.rn16_end_s = slot.origin_s + end_q16 * q16_s

    cdef void _keep(self, const Slot *slot) noexcept:
        cdef Tag tag
        cdef double unit_fs = slot.unit_fs, q16_s = slot.sample_s / 65536
        tags = []
        for k in range(self.detector.verdict.count):
            tag = self.detector.verdict.tags[k]
            tags.append(SeparatedTag(f"{tag.rn16:04X}", slot.origin_s + tag.start_q16 * q16_s, tag.chip_q16 * q16_s,
                                     complex(tag.step_q4[0].i, tag.step_q4[0].q) * unit_fs / 16))
        sums = (<const char *>slot.sums[0])[:8 * (slot.count + 1)]
        self.kept = SlotSums(sums, unit_fs, slot.origin_s, slot.sample_s, slot.miller, slot.pilot, tags)
