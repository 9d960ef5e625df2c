"""Reads one tag's reply while it arrives: search, test for a preamble, follow the clock, detect and check.

    | pilot | preamble | RN16                              | dummy 1 |
                       | PC: length 5, ... | EPC | CRC-16  |
                       | 0 | words | handle | CRC-16       |
                       | 1 | error code | handle | CRC-16  |

The first pass is cheap. Only a weak RN16 or a bad CRC pays for more.
"""
cimport cython
from libc.math cimport sqrt
from libc.stdint cimport int32_t
from libc.stdlib cimport llabs

from reader._ext.receiver.crc cimport bits_value, crc16_ok
from reader._ext.receiver.pie cimport ANSWER_EPC, ANSWER_HANDLE, ANSWER_RN16, ANSWER_WORDS
from reader._ext.receiver.pilot cimport find_shift, is_tone
from reader._ext.receiver.quality cimport assess, steady_share
from reader._ext.receiver.sequence cimport detect_bits, units_for_bits
from reader._ext.receiver.slot cimport reply_chips
from reader._ext.receiver.sync cimport least_sync_chips, most_sync_chips

cdef enum:
    ERROR_BITS = 41
    HEAD_BITS = 16  # the length is read again until so many have come
    PASSES = 4
    NARROW_PASSES = 3
    WITNESS_UNITS = 16
    KNOWN_CLOCK_CHIPS = 32  # a clock that an RN16 gave may have drifted, so it counts as a search of so many

# Powers against noise. The weakest readable reply gives about 25 in its preamble, and 4 in a unit.
cdef double PREAMBLE_DOUBTFUL = 6.5, PREAMBLE_SURE = 17, WITNESS_SIGNAL = 2.0
cdef double CLEAN_EBN0 = 30
cdef double BURST_EBN0 = 0.8, BURST_AGREEMENT = 0.35  # under both, a whole RN16 was a burst of something else
cdef double BELIEVED_EBN0 = 1.5  # far under what can be read, so a good CRC there is chance

# Further passes over a frame with a bad CRC: ever narrower gates on a stiff clock, then a supple clock.
cdef int[PASSES] WINDOW_BITS = [72, 72, 72, 12]
cdef int[PASSES] GATES = [6, 10, 14, 4]
cdef int[NARROW_PASSES] NARROW_GATES = [2, 3, 4]


cdef inline int at_least(const Slot *slot, int units) noexcept nogil:
    """Where no sample is awaited, go on to a segment's end, so that it need not be measured twice."""
    return (units + 7) & ~7 if slot.closed and slot.miller == 1 else units


@cython.final
cdef class Reply:
    def __cinit__(self):
        self.sync, self.tracker = Sync(), Tracker()

    cdef void begin(self, Answer answer, int words) noexcept nogil:
        self.answer, self.words = answer, min(max(words, 0), 255) if answer == ANSWER_WORDS else 0
        self.state, self.crc_ok = REPLY_LISTENING, False
        self.clock_known = self.may_improve = False
        self.length = self.known_bits = self.sync_chips = self.searches = self.end_q16 = 0

    cdef ReplyState advance(self, const Slot *slot) noexcept nogil:
        if self.state == REPLY_ABSENT or self.state == REPLY_COMPLETE or not slot.miller:
            return self.state
        if not (self._search_can_wait(slot) or self._acquire(slot)):
            return self.state
        cdef bint unannounced = self.state == REPLY_LISTENING
        if unannounced:
            self.state = self._test_preamble(slot)
            if self.state != REPLY_ARRIVING:
                return self.state
        cdef bint whole = self._follow(slot)
        if self.answer == ANSWER_RN16:
            if whole:
                self._finish_rn16(slot, self.hurried and not slot.closed)
                if unannounced and self.fit.ebn0 < BURST_EBN0 and self.fit.agreement < BURST_AGREEMENT:
                    self.state, self.crc_ok = REPLY_ABSENT, False
                    return self.state
            else:
                self.known_bits = self._detect(16, False) if self.aligned else 0
                if self.hurried and self.known_bits > 4 and (self.searches > 1 or unannounced):
                    assess(self.tracker, slot, self.tracker.units, self.tracker.preamble_units, &self.fit)
        elif whole or slot.closed:
            whole = (self._check(slot) if self.hurried else self._finish_frame(slot)) or whole
        if whole:
            self.state = REPLY_COMPLETE
        self._note_times(slot)
        return self.state

    cdef void glance(self, const Slot *slot) noexcept nogil:
        self._follow(slot)
        assess(self.tracker, slot, self.tracker.units, self.tracker.preamble_units, &self.fit)

    cdef bint retry(self, const Slot *slot) noexcept nogil:
        if self.may_improve:
            self._acquire(slot)
            self._follow(slot)
            self._finish_rn16(slot, False)
            self._note_times(slot)
        elif self.state == REPLY_COMPLETE and not self.crc_ok and self._finish_frame(slot):
            self._note_times(slot)
        return self.crc_ok

    # Finding it

    cdef int _total_chips(self, const Slot *slot) noexcept nogil:
        return reply_chips(slot.miller, slot.pilot, 16 if self.answer == ANSWER_RN16 else 64)

    cdef bint _search_can_wait(self, const Slot *slot) noexcept nogil:
        """In a hurry, an RN16 is searched for twice at most, and once if it is followed cleanly."""
        if not (self.hurried and self.answer == ANSWER_RN16 and self.state == REPLY_ARRIVING):
            return False
        if self.searches > 1:
            return True
        self.glance(slot)
        return self.fit.ebn0 >= 2 * CLEAN_EBN0 or self.tracker.units < self.tracker.preamble_units + 6

    cdef bint _acquire(self, const Slot *slot) noexcept nogil:
        """Search once the preamble must be in, and again as more helps. False until the first search."""
        cdef int most = most_sync_chips(slot.miller, slot.pilot), chips = most
        cdef int64_t slowest_q16 = slot.chip_q16 + (slot.chip_q16 * slot.tolerance_q16 >> 16)
        if self.sync_chips == most:
            return True
        if not slot.closed:
            chips = <int>min(((<int64_t>slot.count << 16) - slot.latest_q16) // slowest_q16, <int64_t>most)
        if chips < least_sync_chips(slot.miller, slot.pilot):
            return False
        if not self.sync_chips and slot.known_chip_q16 and self.sync.search_known_clock(slot):
            self.sync_chips, self.clock_known = most, True
            self._start(slot, 0)
            return True
        if self.sync_chips and chips < min(self.sync_chips + 8, most):
            return True
        # A clean reply needs no last search, which for an RN16 would fall in the time for its ACK.
        if self.sync_chips >= most - 16 and self.fit.preamble > 8 * PREAMBLE_SURE and self.fit.agreement > 0.9:
            return True
        self.sync_chips, self.searches = chips, self.searches + 1
        self.sync.search(slot, chips)
        self._start(slot, 0)
        return True

    cdef void _start(self, const Slot *slot, int candidate) noexcept nogil:
        self.tracker.start(slot, self.sync.candidates[candidate].start_q16, self.sync.candidates[candidate].chip_q16,
                           min(self.sync_chips, KNOWN_CLOCK_CHIPS) if self.clock_known else self.sync_chips,
                           self._total_chips(slot))
        self.aligned = slot.miller == 1

    cdef ReplyState _test_preamble(self, const Slot *slot) noexcept nogil:
        """Most slots are plainly empty or plainly not. In between, wait and see if data follows."""
        cdef int units = self.tracker.preamble_units
        cdef double extra = slot.antennas - 1
        if not self.aligned:
            units = min(self.sync_chips // slot.miller, units - 12 if slot.pilot else units)
        self.tracker.extend(slot, at_least(slot, units), False)
        if self.tracker.units < units and not slot.closed:
            return REPLY_LISTENING
        assess(self.tracker, slot, units, units, &self.fit)
        if self.tracker.units < units:
            return REPLY_ABSENT
        # The noise may be overstated, so a fit that is close in itself counts too.
        if self.fit.agreement < 0.8 and (self.fit.preamble < PREAMBLE_DOUBTFUL + 2 * extra
                                         or self.fit.agreement * units < 1.5):
            return REPLY_ABSENT
        if slot.miller > 1 and is_tone(self.tracker, slot, self.fit.step_q4[0]):
            return REPLY_ABSENT
        if self.fit.preamble > PREAMBLE_SURE + 3 * extra and self.fit.agreement * units > 3 and (
                steady_share(self.tracker, units) > 0.7):
            return REPLY_ARRIVING
        self.tracker.extend(slot, units + WITNESS_UNITS, False)
        if self.tracker.units < units + WITNESS_UNITS:
            return REPLY_ABSENT if slot.closed else REPLY_LISTENING
        assess(self.tracker, slot, units + WITNESS_UNITS, units, &self.fit)
        # A slow ripple has steps too, but not the preamble's. Only tags whose preambles cancel have far larger ones.
        if self.fit.agreement * units < 4.2 and self.fit.signal < 3 * WITNESS_SIGNAL:
            return REPLY_ABSENT
        if self.fit.signal > min(WITNESS_SIGNAL + 0.4 * extra, 5 * self.fit.residual) and (
                steady_share(self.tracker, units + WITNESS_UNITS) > 0.6):
            return REPLY_ARRIVING
        return REPLY_ABSENT

    cdef bint _align(self, const Slot *slot) noexcept nogil:
        """Start again if Miller's preamble shows that the start is whole chips out. False until it is in."""
        cdef int shift
        cdef int64_t start_q16, chip_q16
        if not find_shift(self.tracker, slot, &shift):
            return False
        if shift:
            start_q16 = self.tracker.time_q16(shift)
            chip_q16 = (self.tracker.time_q16(shift + self.sync_chips) - start_q16) // self.sync_chips
            self.tracker.start(slot, start_q16, min(max(chip_q16, slot.chip_q16 // 2), 3 * slot.chip_q16 // 2),
                               self.sync_chips, self._total_chips(slot))
        self.aligned = True
        return True

    # Following it

    cdef int _detect(self, int most_bits, bint ends) noexcept nogil:
        cdef const int32_t *soft = self.tracker.soft + self.tracker.preamble_units
        return detect_bits(self.tracker.miller, soft, self.tracker.units - self.tracker.preamble_units, most_bits,
                           ends, self.bits, self.scratch)

    cdef void _read_length(self, const Slot *slot) noexcept nogil:
        if self.answer == ANSWER_RN16 or self.answer == ANSWER_HANDLE:
            self.length = 16 if self.answer == ANSWER_RN16 else 32
            return
        self.tracker.extend(slot, at_least(slot, self.tracker.preamble_units + units_for_bits(slot.miller, HEAD_BITS)),
                            True)
        self.known_bits = self._detect(HEAD_BITS, False)
        if self.known_bits < 6:
            self.length = 0
        elif self.answer == ANSWER_EPC:
            self.length = 32 + 16 * bits_value(self.bits, 5)
        elif self.bits[0]:
            self.length = ERROR_BITS
        elif self.answer != ANSWER_WORDS or self.words:
            self.length = 33 + 16 * self.words
        elif slot.closed:
            self._find_length(slot)

    cdef void _find_length(self, const Slot *slot) noexcept nogil:
        """The rest of a bank ends at the first whole word that completes a CRC, if the tag then falls silent."""
        cdef int length, count, k, end
        cdef int64_t before, after
        self.tracker.extend(slot, self.tracker.preamble_units + units_for_bits(slot.miller, 33 + 16 * 255) + 6, True)
        count = self._detect(33 + 16 * 255, False)
        self.length = 49
        for length in range(49, count + 1, 16):
            end = self.tracker.preamble_units + units_for_bits(slot.miller, length)
            before = after = 0
            for k in range(1, min(self.tracker.units - end, 6)):
                before += llabs(self.tracker.soft[end - k])
                after += llabs(self.tracker.soft[end + k])
            if 3 * after <= 2 * before and crc16_ok(self.bits, length):
                self.length = length
                return

    cdef int _wanted_units(self) noexcept nogil:
        return self.tracker.preamble_units + units_for_bits(self.tracker.miller, self.length)

    cdef bint _follow(self, const Slot *slot) noexcept nogil:
        """True once every unit is in."""
        if not self.aligned and not self._align(slot):
            return False
        if not self.length or self.known_bits < HEAD_BITS:
            self._read_length(slot)
        if not self.length:
            return False
        self.tracker.extend(slot, self._wanted_units(), self.answer == ANSWER_RN16)  # whose bits an ACK may await
        return self.tracker.units >= self._wanted_units()

    # Finishing

    cdef bint _fit_rn16(self, const Slot *slot, bint hurried) noexcept nogil:
        """True if the fit is clean."""
        cdef int units = self._wanted_units()
        assess(self.tracker, slot, units, self.tracker.preamble_units, &self.fit)
        if self.fit.ebn0 >= 2 * CLEAN_EBN0:
            self.tracker.smooth(units, 24)
            return True
        if hurried:
            return False
        self.tracker.polish(slot, units, 24, 6)
        assess(self.tracker, slot, units, self.tracker.preamble_units, &self.fit)
        if self.fit.ebn0 < CLEAN_EBN0:
            self.tracker.polish(slot, units, 24, 10)
            assess(self.tracker, slot, units, self.tracker.preamble_units, &self.fit)
        return self.fit.ebn0 >= CLEAN_EBN0

    cdef void _finish_rn16(self, const Slot *slot, bint hurried) noexcept nogil:
        cdef int k, best = 0, last = 0
        cdef double score, best_score
        cdef bint clean = self._fit_rn16(slot, hurried)
        self.may_improve = hurried and not clean
        if not (clean or hurried):
            best_score = self.fit.signal * sqrt(sqrt(self.fit.agreement))
            for k in range(1, self.sync.count):
                if self.sync.candidates[k].score < 0.7 * self.sync.candidates[0].score:
                    break
                last = k
                self._start(slot, k)
                if self._follow(slot):
                    self._fit_rn16(slot, False)
                    score = self.fit.signal * sqrt(sqrt(self.fit.agreement))
                    if score > best_score:
                        best, best_score = k, score
            if best != last:
                self._start(slot, best)
                self._follow(slot)
                self._fit_rn16(slot, False)
        self.known_bits, self.crc_ok = self._detect(16, True), True
        if not hurried and self.fit.ebn0 < CLEAN_EBN0 / 2 and self._narrow(slot, 2, 1.2):
            self._detect(16, True)

    cdef bint _check(self, const Slot *slot) noexcept nogil:
        if not self._follow(slot):
            return False
        self.known_bits = self._detect(self.length, True)
        if not crc16_ok(self.bits, self.length):
            return False
        assess(self.tracker, slot, self._wanted_units(), self.tracker.preamble_units, &self.fit)
        self.crc_ok = self.fit.ebn0 > BELIEVED_EBN0 * (1 if slot.miller == 1 else 2)
        return self.crc_ok

    cdef bint _finish_frame(self, const Slot *slot) noexcept nogil:
        """True if some pass gives a good CRC."""
        cdef int candidate, attempt
        if self.clock_known and self._check(slot):
            return True
        if self.clock_known:
            self.clock_known, self.length = False, 0
            self.sync.search(slot, self.sync_chips)
            self._start(slot, 0)
        for candidate in range(self.sync.count):
            if candidate:
                if self.sync.candidates[candidate].score < 0.7 * self.sync.candidates[0].score:
                    break
                self._start(slot, candidate)
                self.length = 0
            if self._check(slot):
                return True
            for attempt in range(PASSES if self.length else 0):
                self.tracker.polish(slot, self._wanted_units(), WINDOW_BITS[attempt], GATES[attempt])
                self.length = 0
                if self._check(slot):
                    return True
            for attempt in range(NARROW_PASSES if self.length else 0):
                if not self._narrow(slot, NARROW_GATES[attempt], 0.8):
                    break
                self.length = 0
                if self._check(slot):
                    return True
        return False

    cdef bint _narrow(self, const Slot *slot, int gate, double gain) noexcept nogil:
        """Measure again close to the edges, which are sharper than most interference. True if that gains so much."""
        cdef int units = self._wanted_units()
        cdef Fit before, after
        assess(self.tracker, slot, units, self.tracker.preamble_units, &before)
        self.tracker.narrow = True
        self.tracker.polish(slot, units, 72, gate)
        assess(self.tracker, slot, units, self.tracker.preamble_units, &after)
        return after.ebn0 > gain * before.ebn0

    cdef void _note_times(self, const Slot *slot) noexcept nogil:
        cdef int chips = max(self.tracker.units * self.tracker.unit_chips, 1)
        if self.length:
            self.end_q16 = self.tracker.time_q16(reply_chips(slot.miller, slot.pilot, self.length))
            chips = min(chips, reply_chips(slot.miller, slot.pilot, self.length))
        self.start_q16 = self.tracker.time_q16(0)
        self.chip_q16 = max((self.tracker.time_q16(chips) - self.start_q16) // chips, slot.chip_q16 // 2)
