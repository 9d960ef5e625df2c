"""The front of the receiver: samples in, commands and the slots after them out.

                 +--> [filter] --> envelope --> edges --> pie ------------------------> commands
                 |                                         | when to mix, and the link
    history -----+                                         v
                 +--> [image] --> carrier --> [clipping] --> [tones] --+--> [filter] --> [weights] --> slots
                      '------------------ cleaner -----------------'   |    '------- builder ------'
                                                                       +--> spectrum, from quiet windows

A block in brackets sets itself from the spectrum or from T1, and does not run in clean air. This module follows the
envelope, and so says when the carrier is bare, when a tag may answer, and when a command is under way.

Every decision falls at a position that the samples alone fix, so it does not matter how they are cut into blocks.
"""
cimport cython
from libc.math cimport INFINITY, ceil, fabs, lround
from libc.stdlib cimport abs, calloc, free

from reader._ext.receiver.carrier cimport (COARSE_BITS, COARSE_TICK, LONG_TICK, SHORT_TICK, TICK_ROOM, mean_fours,
                                           quarter_power)
from reader._ext.receiver.channel cimport LowPass
from reader._ext.receiver.crc cimport bits_value
from reader._ext.receiver.history cimport CLEAR_KEPT
from reader._ext.receiver.link cimport link_from_query
from reader._ext.receiver.pie cimport ANSWER_EPC, ANSWER_RN16, Heard
from reader._ext.receiver.prefetch cimport prefetch_some
from reader._ext.receiver.repliers cimport strong_chip_s
from reader._ext.receiver.slot cimport MAX_ANTENNAS, MAX_SLOT_SAMPLES, Iq

cdef extern from "kernels/simd.h" nogil:
    const char *simd_kernels()

MIN_RATE_HZ = 100e3
MAX_RATE_HZ = 250e6

cdef enum:
    SEARCHING
    HIGH
    LOW
    CHECK_EVERY = 128
    CLIPPED = 32512  # the top code of an 8-bit converter

cdef double DELIMITER_S = 7e-6  # a shorter dip does not end a slot
cdef double GONE_S = 150e-6  # a longer one is no pulse, even at a wrongly stated rate
cdef double UNHEARD_REPLY_S = 5e-3  # after pulses that made no command, tags may be answering all the same
cdef double OWN_OFFSET_HZ = 200e3  # twice what two crystals differ by
cdef double DROWNED = 100  # times the carrier's power, in the whole band
cdef double FOREIGN_DB = 50
cdef int FOREIGN_TICKS = 6  # noise holds the loop for fewer
cdef int64_t NEVER = <int64_t>1 << 62


def simd_name():
    """Which kernels run: "avx2", "neon" or "plain"."""
    return simd_kernels().decode()


@cython.final
cdef class Stream:
    def __cinit__(self, double rate_hz, int antennas=1, bint magnitude_only=False):
        if not (MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ and 1 <= antennas <= MAX_ANTENNAS):
            raise ValueError("the sample rate or the number of antennas is out of range")
        self.rate_hz, self.input_fs = rate_hz, 1.0 / 32768
        self.pie, self.carrier = Pie(rate_hz), Carrier(rate_hz, antennas)
        self.cleaner = Cleaner(self.carrier, magnitude_only)
        self.builder = SlotBuilder(self.cleaner)
        self.builder.slot, self.history = &self.slot, History(rate_hz, antennas)
        self.slot.antennas, self.slot.magnitude_only, self.slot.closed = antennas, magnitude_only, True
        for antenna in range(antennas):
            self.slot.sums[antenna] = <Iq *>calloc(MAX_SLOT_SAMPLES + TICK_ROOM, sizeof(Iq))
            if not self.slot.sums[antenna]:
                raise MemoryError()
        self.priming = min(max(lround(2e-6 * rate_hz), 4), self.carrier.tick)
        self.envelope = Envelope(self.history, self.carrier, 4 * self.priming)
        self._lose_carrier()

    def __dealloc__(self):
        for antenna in range(MAX_ANTENNAS):
            free(self.slot.sums[antenna])

    cdef bint has_carrier(self) noexcept nogil:
        return self.carrier.locked and self.carrier.ticks_locked >= 4

    cdef int16_t *reserve(self, int count) noexcept nogil:
        if not (0 < count <= STREAM_BLOCK and self._is_hungry()):
            return NULL
        self.history.reserve(count)
        return self.history.at(0, self.history.end)

    cdef void load(self, const int16_t **iq, int count) noexcept nogil:
        cdef int a, size, peak = self.peak, clipped = 0, checked = 0
        cdef const int16_t *at
        cdef const int16_t *end
        if not (0 < count <= STREAM_BLOCK and self._is_hungry()):
            return
        for a in range(self.slot.antennas):
            at, end = iq[a] + 2 * (-self.history.end & (CHECK_EVERY - 1)), iq[a] + 2 * count
            while at < end:
                size = max(abs(<int>at[0]), abs(<int>at[1]))
                peak, clipped, checked = max(peak, size), clipped + (size >= CLIPPED), checked + 1
                at += 2 * CHECK_EVERY
        self.peak = peak
        self.clipped_samples += clipped
        self.checked_samples += checked
        self.history.append(iq, count)

    cdef void skip(self, int64_t count) noexcept nogil:
        self.history.base += max(count, 0)
        self.history.end += max(count, 0)
        self.position = self.history.end
        self._lose_carrier()

    cdef StreamEvent advance(self) noexcept nogil:
        while True:
            if self.close_pending:
                self.close_pending = False
                return STREAM_CLOSED
            if self._is_hungry():
                return STREAM_HUNGRY
            prefetch_some(&self.coming)
            if self.mixing and self.builder.coarse:
                self._mix_coarsely()
            elif self.state == SEARCHING:
                self._search()
            elif self._high() if self.state == HIGH else self._low():
                self._open_slot()
                return STREAM_COMMAND

    cdef bint _is_hungry(self) noexcept nogil:
        return self.history.end - self.position < (1 << COARSE_BITS if self.mixing and self.builder.coarse else 1)

    # The envelope

    cdef void _search(self) noexcept nogil:
        cdef int64_t end = self.envelope.since + self.envelope.block
        self.position = min(end, self.history.end)
        if self.position == end and self.envelope.find_carrier():
            self.state, self.resume_at = HIGH, self.position + self.carrier.tick

    cdef bint _scan(self, int64_t limit) noexcept nogil:
        """Move on to `limit`, or just past the next edge; True at an edge."""
        cdef int64_t start = self.position
        cdef bint begun = self.mixing and self.state == HIGH and not (self.history.lag or self.cleaner.treating)
        cdef bint found = False
        limit = min(max(limit, start + 1), self.history.end, self._mix_limit())
        # A sample is at least as large as its part along the carrier, so mixing first mostly spares the search.
        if begun and (self.carrier.remove(0, self.history.at(0, start), <int>(limit - start), self.builder.target(0))
                      > self._dip_level()):
            self.position = limit
        else:
            found = self.envelope.next_edge(&self.position, limit, self.state == LOW)
        if self.mixing:
            self._mix(start, begun)
        return found and self.state != SEARCHING

    cdef int _dip_level(self) noexcept nogil:
        """What half height is once the carrier has been removed."""
        return <int>(self.envelope.half_height * self.carrier.gain()) + 3 - self.carrier.mixers[0].carrier[0]

    cdef bint _high(self) noexcept nogil:
        cdef int64_t deadline = <int64_t>self.pie.deadline() + 1 + self.history.lag if self.pie.pulses else NEVER
        if self._scan(min(deadline, self.resume_at)):
            self.state, self.fall = LOW, self.envelope.crossing
            self.cleaner.pause(self.position)
        elif self.state == SEARCHING:
            return False
        elif self.position >= deadline:
            if not self.mixing and not self.builder.is_open:
                self.resume_at = self.position + 1
            return self.pie.expire()
        elif self.position >= self.resume_at:
            self._resume()
        return False

    cdef bint _low(self) noexcept nogil:
        cdef bint undisturbed = self.mixing or self.resume_at != NEVER
        cdef int64_t deadline = <int64_t>(self.fall + (DELIMITER_S if undisturbed else GONE_S) * self.rate_hz) + 1
        deadline += self.history.lag
        if self._scan(deadline):
            self.state = HIGH
            if not self.pie.pulse(self.fall, self.envelope.crossing):
                return False
            if not (self.builder.is_open or self.close_pending):
                return True
            self._close_slot()  # a command so short that it never ended the slot is not believed
        elif self.state == LOW and self.position >= deadline:
            if undisturbed:
                self._close_slot()
                self.carrier.pause()
                self.mixing, self.resume_at = False, NEVER
            else:
                self._lose_carrier()
        return False

    # The carrier

    cdef void _lose_carrier(self) noexcept nogil:
        self._close_slot()
        self.carrier.pause()
        self.cleaner.pause(self.position)
        self.state, self.envelope.since, self.resume_at = SEARCHING, self.position, NEVER
        self.mixing = self.carrier.locked = False
        self.pie.pulses = 0
        self.builder.forget_noise(1)
        if not self.own_carrier:  # the next may be on any channel
            self.history.set_filter(LowPass(0, 0), self.position)

    cdef void _resume(self) noexcept nogil:
        cdef const int16_t *iq[MAX_ANTENNAS]
        cdef int a, count
        if not self.carrier.locked:
            count = <int>min(self.position - self.envelope.since, <int64_t>CLEAR_KEPT)
            self.carrier.acquire(self.history.clear_at(self.position - count), count)
            self.cleaner.new_carrier()
            self.idle_from = self.position
        elif not self.builder.is_open:
            self.idle_from = self.position + <int64_t>(UNHEARD_REPLY_S * self.rate_hz)
        for a in range(self.slot.antennas):
            iq[a] = self.history.at(a, self.position - self.priming)
        self.carrier.resume(iq, self.history.clear_at(self.position - self.priming), self.priming, self.position)
        self.mixing, self.resume_at, self.quiet_until = True, NEVER, self.position
        if self.builder.is_open:
            self.builder.begin(self.input_fs)
            self.idle_from = self.position
            self.quiet_until += 0 if self._is_foreign() else self.builder.quiet_samples
        self.cleaner.resume(self.position + (self.quiet_until - self.position) // 8, self.quiet_until)
        self._begin_tick()

    cdef void _begin_tick(self) noexcept nogil:
        cdef bint calm = self.carrier.is_steady() and self.position >= self.quiet_until and not (
            self.carrier.ringing or self.cleaner.treating or self.cleaner.is_analysing())
        if self.builder.coarse and (self.cleaner.treating or self.carrier.ticks_weak):
            self.builder.end_coarse()
        self.carrier.begin_tick(COARSE_TICK if self.builder.coarse else LONG_TICK if calm else SHORT_TICK)

    cdef void _mix_coarsely(self) noexcept nogil:
        """Up to the first mean that dips, from where every sample counts again."""
        cdef int16_t means[2 * TICK_ROOM]
        cdef int count = <int>(min(self._mix_limit(), self.history.end) - self.position) >> COARSE_BITS
        cdef int dip_level = self._dip_level()
        cdef Iq *sums = self.builder.target(0)
        mean_fours(self.history.at(0, self.position), count, means)
        cdef bint dipped = self.carrier.remove(0, means, count, sums) <= dip_level
        if dipped:
            count = 0
            while sums[count + 1].i - sums[count].i > dip_level:
                count += 1
        self.carrier.tally(0, means, count, sums)
        if self.builder.treating:
            self.builder.treat(0, count)
        self.position += count << COARSE_BITS
        self._count_values(count)
        if self.mixing and self.carrier.kind == COARSE_TICK and (dipped or not self.builder.is_open):
            self.builder.end_coarse()
            self.carrier.drop_tick(self.position)
            self.carrier.begin_tick(SHORT_TICK)

    cdef int64_t _mix_limit(self) noexcept nogil:
        if not self.mixing:
            return NEVER
        cdef int64_t count = self.carrier.left
        return self.position + (min(count, self.builder.room) if self.builder.is_open else count)

    cdef void _mix(self, int64_t start, bint begun) noexcept nogil:
        """`begun`: the first antenna's sums are in place already."""
        cdef int a, count = <int>(self.position - start)
        cdef const int16_t *iq
        cdef Iq *sums
        for a in range(self.slot.antennas):
            iq, sums = self.history.at(a, start), self.builder.target(a)
            if self.cleaner.treating:
                self.cleaner.remove(a, iq, count, sums)
            else:
                if a or not begun:
                    self.carrier.remove(a, iq, count, sums)
                self.carrier.tally(a, iq, count, sums)
            if self.builder.treating:
                self.builder.treat(a, count)
        self._count_values(count)

    cdef void _count_values(self, int count) noexcept nogil:
        self.carrier.count_values(count)
        if self.builder.is_open:
            self.builder.extend(count)
            if not self.builder.room:
                self._close_slot()
        if not self.carrier.left:
            self._end_tick()

    cdef void _end_tick(self) noexcept nogil:
        cdef bint in_slot = self.builder.is_open
        cdef bint idle = not in_slot and self.state == HIGH and self.carrier.tick_start >= self.idle_from
        # The loop would follow the mean of an RN16, and bend the baseline that joint detection fits.
        cdef bint hold = in_slot and self.position >= self.quiet_until and self.pie.heard.answer == ANSWER_RN16
        cdef const int16_t *last = self.history.at(0, self.position - 1)
        # The loop itself is blind to a stronger carrier on another frequency.
        cdef bint doubled = self.envelope.has_doubled(self.position)
        if self.cleaner.busy:
            self.cleaner.end_tick((idle or self.position <= self.quiet_until) and not self.carrier.ringing)
        if doubled or not self.carrier.end_tick(in_slot, hold):
            self._lose_carrier()
            return
        self.envelope.follow_level()
        if max(abs(<int>last[0]), abs(<int>last[1])) >= self.cleaner.clipping[0].rail:
            self.cleaner.note_clipping()
        if self.cleaner.busy or (idle and self.position >= self.cleaner.idle_due):
            self.cleaner.begin_tick(idle and not self._is_foreign())
            if self.state == HIGH:
                self._tend_filter()
        if self.mixing:
            self._begin_tick()

    # The slot

    cdef void _open_slot(self) noexcept nogil:
        cdef Heard *heard = &self.pie.heard
        cdef double chip_s = 0
        if heard.trcal > 0 and heard.crc_ok:
            link_from_query(&self.link, heard, self.rate_hz)
        elif fabs(heard.rtcal / self.rate_hz - self.link.rtcal_s) > 0.1 * self.link.rtcal_s:
            self.link.miller = 0  # another round, whose Query was missed
        self.mixing, self.envelope.failed_searches = False, 0
        self.resume_at = max(<int64_t>ceil(heard.end + 0.35 * heard.tari) + self.priming + self.history.lag,
                             self.position + 1)
        if heard.answer == ANSWER_EPC:
            chip_s = strong_chip_s(&self.repliers, bits_value(heard.bits + 2, 16))
        self.builder.open(&self.link, heard, self.resume_at, chip_s > 0 and self._may_be_coarse())
        self.slot.known_chip_q16, self.repliers.count = <int64_t>(65536 * chip_s / self.slot.sample_s), 0
        self.delay_s = self.builder.channel.half * self.slot.sample_s

    cdef bint _may_be_coarse(self) noexcept nogil:
        """A strong tag's EPC needs no fine timing, and it is most of what there is to hear."""
        return (not self.history.lag and self.cleaner.rests_until(self.resume_at + self.carrier.tick)
                and self.carrier.suits_coarse_ticks())

    cdef void _close_slot(self) noexcept nogil:
        cdef double end = self.fall - 0.3 * self.pie.heard.tari if self.state == LOW else INFINITY  # before any edge
        if self.builder.is_open:
            self.builder.close(end / self.rate_hz)
            self.close_pending = True

    # The filter for commands

    cdef bint _is_foreign(self) noexcept nogil:
        """Whether the loop holds a neighbour, or the little that the filter leaves of one."""
        cdef double whole = 4.0 * quarter_power(self.history.at(0, self.position - 1), self.carrier.mixers[0].dc)
        return self.own_carrier and (fabs(self.carrier.offset_hz()) > OWN_OFFSET_HZ
                                     or self.history.lag and whole > DROWNED * self.carrier.level * self.carrier.level)

    cdef void _tend_filter(self) noexcept nogil:
        cdef double offset_hz = self.carrier.offset_hz()
        if not self._is_foreign():
            self.history.suit(self.cleaner.spectrum, offset_hz, self.position)
        elif not self.history.lag and self.carrier.ticks_locked >= FOREIGN_TICKS:  # ours is off, or is the weaker
            self.history.set_filter(LowPass(0.85 * fabs(offset_hz - self.history.centre_hz), FOREIGN_DB), self.position)
            self._lose_carrier()
