"""What the published receivers share: acquisition, the DC estimate, and the estimate of two tags' channels."""
from libc.math cimport hypot, sqrt
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport calloc, free

from reader._ext.receiver.detector cimport MAX_TAGS, Detector, Tag, Verdict
from reader._ext.papers.chips cimport ONE_Q16, RN16_BITS, chip_noise_q8, cross, fit_step, iq, mean_q4, minus
from reader._ext.receiver.slot cimport (MAX_ANTENNAS, MAX_CHIP_SAMPLES, MAX_SLOT_SAMPLES, Iq, Slot, dot,
                                        preamble_chips, reply_chips)

from reader._ext.receiver.single import Single

cdef enum:
    MAX_DC_SAMPLES = 4096
    MAX_MARGIN_CHIPS = 8
    CORNER_POINTS_A_CHIP = 16
    # A lone tag's constellation is a line. Across it, a second tag must add this share of the variance along it,
    # as well as doubling the noise, because real tags' edges do not run straight.
    SECOND_TAG_SHARE = 200
    SECOND_TAG_VARIANCES = 12


cdef class Baseline(Detector):
    """Lets the single-tag detector find a reply and its clock, waits for the reply's end, and then runs `work`."""

    def __cinit__(self):
        self.finder = Single()

    def assume(self, clocks, steps=None):
        """For experiments: gives the truth about the slots that follow, in the units of `Harness.detect`.

        `clocks` holds (start, chip) for one or two tags, or is empty to estimate everything again. Without `steps`,
        the first clock only replaces acquisition. With them (one a tag and antenna), nothing is estimated.
        """
        cdef Tag tags[2]
        cdef int k, a
        if len(clocks) > 2 or (steps is not None and len(steps) != len(clocks)):
            raise ValueError("give up to two clocks, and steps for all of them or for none")
        for k, (start, chip) in enumerate(clocks):
            row = [] if steps is None else list(steps[k])
            if not (0 <= start <= MAX_SLOT_SAMPLES and 1 <= chip <= 2 * MAX_CHIP_SAMPLES
                    and all([abs(step) < 2 ** 17 for step in row])):
                raise ValueError("a clock or a step is out of range")
            tags[k].rn16, tags[k].start_q16, tags[k].chip_q16 = 0, round(start * ONE_Q16), round(chip * ONE_Q16)
            for a in range(MAX_ANTENNAS):
                step = row[a] if a < len(row) else 0
                tags[k].step_q4[a] = iq(round(16 * step.real), round(16 * step.imag))
        for k in range(len(clocks)):
            self.assumed[k] = tags[k]
        self.assumed_count, self.steps_known = len(clocks), bool(clocks) and steps is not None

    cdef void begin(self, const Slot *slot) noexcept nogil:
        Detector.begin(self, slot)
        self.finder.begin(slot)
        self.stage, self.finished = 0, False

    cdef bint step(self, const Slot *slot) noexcept nogil:
        if self.finished:
            return False
        if self.stage == 0:
            if not self.assumed_count and self.finder.step(slot):
                return True
            if not self.acquire(slot):
                return False
        self.finished = not self.work()
        self.stage += 1
        return not self.finished

    cdef bint work(self) noexcept nogil:
        return False

    cdef int margin_chips(self, const Slot *slot) noexcept nogil:
        return 2

    cdef bint acquire(self, const Slot *slot) noexcept nogil:
        """True once a whole reply is in.

        Until then the verdict holds a tag with no bits. Its clock is the slowest that is being waited for, so that
        a live reader puts its ACK off for long enough.
        """
        cdef Verdict *found = &self.finder.verdict
        cdef Tag tag = self.assumed[0] if self.assumed_count else found.tags[0]
        cdef int chips = reply_chips(slot.miller, slot.pilot, RN16_BITS), awaited = chips + self.margin_chips(slot), a
        cdef int64_t end = ((tag.start_q16 + awaited * tag.chip_q16) >> 16) + 1
        cdef int64_t quiet_q16 = min(slot.earliest_q16 * 3 // 4, <int64_t>MAX_DC_SAMPLES * ONE_Q16)
        tag.rn16 = 0
        self.verdict.decided = self.assumed_count or found.decided
        self.verdict.count = self.assumed_count > 0 or found.count > 0
        self.verdict.tags[0] = tag
        self.verdict.tags[0].chip_q16 = tag.chip_q16 * (awaited + slot.miller) // chips
        if not self.verdict.count:
            self.verdict.bits = found.bits
            return False
        if (slot.count < end and not slot.closed) or (not self.assumed_count and found.bits < RN16_BITS):
            return False
        self.reply = slot[0]
        self.reply.count, self.reply.closed = min(slot.count, end), True
        self.tags[0] = tag
        self.tags[1] = self.assumed[1] if self.steps_known else tag
        self.tag_count = self.assumed_count if self.steps_known else 1
        for a in range(slot.antennas):
            self.dc_q4[a] = iq(0, 0)
            if not self.steps_known and quiet_q16 >= ONE_Q16:  # T1, less the quarter in which the carrier settles
                self.dc_q4[a] = mean_q4(slot, a, slot.earliest_q16 - quiet_q16, quiet_q16)
        return True

    cdef void report(self, const Tag *tag, int64_t trust_squared) noexcept nogil:
        """Adds a tag to the verdict, in order of trust. Of two with one RN16, the more trusted stays."""
        cdef Verdict *verdict = &self.verdict
        cdef int32_t trust = <int32_t>sqrt(<double>trust_squared)
        cdef int k = 0
        if verdict.bits < RN16_BITS:
            verdict.count, verdict.bits = 0, RN16_BITS
        while k < verdict.count and verdict.tags[k].rn16 != tag.rn16:
            k += 1
        if k == MAX_TAGS or (k < verdict.count and verdict.tags[k].trust >= trust):
            return
        verdict.count = max(verdict.count, k + 1)
        while k and verdict.tags[k - 1].trust < trust:
            verdict.tags[k] = verdict.tags[k - 1]
            k -= 1
        verdict.tags[k] = tag[0]
        verdict.tags[k].trust = trust

    cdef void fit_lone_tag(self) noexcept nogil:
        """Least squares on the preamble."""
        cdef int chips = preamble_chips(self.reply.miller, self.reply.pilot), a
        for a in range(self.reply.antennas):
            self.tags[0].step_q4[a] = fit_step(&self.reply, a, &self.tags[0], chips)

    cdef int collided_antenna(self) noexcept nogil:
        """The antenna whose constellation is furthest from being a line, or -1 if all show a lone tag."""
        cdef double best = 1, breadth
        cdef int antenna = -1, a
        for a in range(self.reply.antennas):
            breadth = _breadth(&self.reply, a, &self.tags[0])
            if breadth > best:
                antenna, best = a, breadth
        return antenna

    cdef void find_corners(self, int antenna, Iq both_q4) noexcept nogil:
        """Angerer et al., eq. 15 to 17: each tag alone is the furthest point to one side of where both reflect.

        Every antenna is read at the same two moments, so that all of them list the tags in one order.
        """
        cdef int64_t chip_q16 = self.tags[0].chip_q16, at_q16, side
        cdef int64_t moments_q16[2]
        cdef int64_t furthest[2]
        cdef int chips = reply_chips(self.reply.miller, self.reply.pilot, RN16_BITS), k, a
        for k in range((chips - 1) * CORNER_POINTS_A_CHIP + 1):
            at_q16 = self.tags[0].start_q16 + k * chip_q16 // CORNER_POINTS_A_CHIP
            side = cross(both_q4, mean_q4(&self.reply, antenna, at_q16, chip_q16))
            if k == 0 or side > furthest[0]:
                furthest[0], moments_q16[0] = side, at_q16
            if k == 0 or side < furthest[1]:
                furthest[1], moments_q16[1] = side, at_q16
        for k in range(2):
            for a in range(self.reply.antennas):
                self.tags[k].step_q4[a] = minus(mean_q4(&self.reply, a, moments_q16[k], chip_q16), self.dc_q4[a])
        self.tag_count = 2


cdef double _breadth(const Slot *slot, int antenna, const Tag *tag) noexcept nogil:
    """The constellation's variance across its long axis, over the most that a lone tag would give.

    It is taken from the changes between one chip and the next, which a wandering carrier does not widen.
    """
    cdef int count = 2 * reply_chips(slot.miller, slot.pilot, RN16_BITS) - 3, k
    cdef int64_t ii = 0, qq = 0, iq_sum = 0, at_q16
    cdef double mean, lean
    cdef Iq change
    for k in range(count):
        at_q16 = tag.start_q16 + k * tag.chip_q16 // 2
        change = minus(mean_q4(slot, antenna, at_q16 + tag.chip_q16, tag.chip_q16),
                       mean_q4(slot, antenna, at_q16, tag.chip_q16))
        ii += <int64_t>change.i * change.i
        qq += <int64_t>change.q * change.q
        iq_sum += <int64_t>change.i * change.q
    mean, lean = (ii + qq) / 2.0 / count, hypot((ii - qq) / 2.0, iq_sum) / count
    return (mean - lean) / (2 * chip_noise_q8(slot, antenna, tag) + (mean + lean) / SECOND_TAG_SHARE)


cdef int64_t second_tag_price(const Slot *slot, const Tag *first) noexcept nogil:
    """What a second tag must take off the squared residual of an RN16's FM0 chips.

    The part that grows with the first tag keeps its own distortion from passing for a weak tag.
    """
    return SECOND_TAG_VARIANCES * chip_noise_q8(slot, 0, first) + dot(first.step_q4[0], first.step_q4[0]) // 4


cdef int drift_margin_chips(const Slot *slot) noexcept nogil:
    """The wait for a tag whose clock is slower than the acquired one's, kept well inside T2's 40 chips."""
    cdef int chips = reply_chips(slot.miller, slot.pilot, RN16_BITS)
    return min(2 + (2 * chips * slot.tolerance_q16 >> 16), MAX_MARGIN_CHIPS)


cdef class Separated:
    """Its owner fills `sums` after `begin`; `find` then synchronises to the tag and decodes it on its own."""

    def __cinit__(self):
        self.finder = Single()
        self.sums = <Iq *>calloc(MAX_SLOT_SAMPLES + 1, sizeof(Iq))  # only the pages in use are ever touched
        if not self.sums:
            raise MemoryError()

    def __dealloc__(self):
        free(self.sums)

    cdef void begin(self, const Slot *source, int64_t noise_q8) noexcept nogil:
        self.slot = source[0]
        self.slot.sums[0], self.slot.antennas, self.slot.magnitude_only = self.sums, 1, True
        self.slot.noise_q8[0] = max(noise_q8, 1)

    cdef bint find(self, Tag *tag) noexcept nogil:
        """Sets the tag's clock and RN16, if there is a tag."""
        cdef Tag *found = &self.finder.verdict.tags[0]
        self.finder.begin(&self.slot)
        while self.finder.step(&self.slot):
            pass
        if self.finder.verdict.count:
            tag.rn16, tag.start_q16, tag.chip_q16 = found.rn16, found.start_q16, found.chip_q16
        return self.finder.verdict.count > 0
