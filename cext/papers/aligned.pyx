"""Bletsas, Kimionis, Dimitriou and Karystinos: two FM0 tags whose bits are aligned.

    preamble | bit 0     | bit 1     | ...
             | y0  | y1  | y0  | y1  |       method 1 decides each half-bit alone
          |  fall  |   fall    |             method 3 decides each boundary, where both tags must flip

A state has one bit for each tag. The paper's four real levels are complex here, as its first footnote allows.
"""
from libc.stdint cimport int64_t

from reader._ext.papers.base cimport Baseline, second_tag_price
from reader._ext.papers.chips cimport RN16_BITS, chip_q4, detect_rn16, distance2, iq, minus, plus, scaled
from reader._ext.receiver.slot cimport Iq, dot, preamble_chips

cdef enum:
    BOUNDARIES = RN16_BITS + 1
    REFITS = 3


cdef inline int _nearest_state(Iq point, Iq both, Iq apart) noexcept nogil:
    """States 3 and 0 lie at plus and minus `both`; states 1 and 2 at plus and minus `apart`."""
    cdef int64_t outer = dot(point, both), inner = dot(point, apart)
    if 2 * max(outer, -outer) - dot(both, both) >= 2 * max(inner, -inner) - dot(apart, apart):
        return 3 if outer > 0 else 0
    return 1 if inner > 0 else 2


cdef inline int64_t _miss(Iq point, Iq level) noexcept nogil:
    return min(distance2(point, level), distance2(point, scaled(level, -1, 1)))


cdef class Aligned(Baseline):
    cdef bint memory
    cdef Iq before[BOUNDARIES]  # the half-bits on either side of each boundary
    cdef Iq after[BOUNDARIES]
    cdef Iq both  # the sum of the two steps
    cdef Iq apart  # their difference
    cdef Iq centre

    def __init__(self, str method):
        self.memory = ("half-bit", "memory").index(method)

    cdef bint serves(self, int miller, int antennas, bint magnitude_only) noexcept nogil:
        return miller == 1 and antennas == 1

    cdef bint work(self) noexcept nogil:
        cdef int first = preamble_chips(1, self.reply.pilot), n, k
        for n in range(BOUNDARIES):
            self.before[n] = chip_q4(&self.reply, 0, &self.tags[0], first + 2 * n - 1)
            self.after[n] = chip_q4(&self.reply, 0, &self.tags[0], first + 2 * n)
        if self.steps_known:
            self.both = plus(self.tags[0].step_q4[0], self.tags[1].step_q4[0])
            self.apart = minus(self.tags[0].step_q4[0], self.tags[1].step_q4[0])
            self.centre = scaled(self.both, 1, 2)
        else:
            self._estimate_levels(first // 2)
        if self.tag_count == 1:
            self.tags[0].rn16 = detect_rn16(&self.reply, &self.tags[0], True)
        else:
            self._detect()
        for k in range(self.tag_count):
            self.report(&self.tags[k], dot(self.tags[k].step_q4[0], self.tags[k].step_q4[0]))
        return False

    cdef inline Iq _fall(self, int n) noexcept nogil:
        return minus(self.before[n], self.after[n])

    cdef void _estimate_levels(self, int preamble_bits) noexcept nogil:
        """Observes the four levels: the outer two in the preamble, and the inner two by clustering the data."""
        cdef int64_t gain = 0
        cdef Iq preamble
        cdef int n
        self.fit_lone_tag()
        self.both = self.apart = preamble = self.tags[0].step_q4[0]
        self.centre = iq(0, 0)
        for n in range(BOUNDARIES):
            self.centre = plus(self.centre, plus(self.before[n], self.after[n]))
            if _miss(self._fall(n), preamble) > _miss(self.apart, preamble):
                self.apart = self._fall(n)
        self.centre = scaled(self.centre, 1, 2 * BOUNDARIES)
        for _ in range(REFITS):
            self._refit(preamble, preamble_bits)
        for n in range(BOUNDARIES):
            gain += max(0, _miss(self._fall(n), self.both) - _miss(self._fall(n), self.apart))
        if gain > 2 * second_tag_price(&self.reply, &self.tags[0]):  # a fall has two chips' noise
            self.tags[0].step_q4[0] = scaled(plus(self.both, self.apart), 1, 2)
            self.tags[1].step_q4[0] = scaled(minus(self.both, self.apart), 1, 2)
            self.tag_count = 2

    cdef void _refit(self, Iq preamble, int preamble_bits) noexcept nogil:
        cdef Iq outer = scaled(preamble, preamble_bits, 1), inner = iq(0, 0), fall
        cdef int inners = 0, n, state
        for n in range(BOUNDARIES):
            state = _nearest_state(self._fall(n), self.both, self.apart)
            fall = scaled(self._fall(n), 1 if state & 1 else -1, 1)
            if state == 0 or state == 3:
                outer = plus(outer, fall)
            else:
                inner, inners = plus(inner, fall), inners + 1
        self.both = scaled(outer, 1, preamble_bits + BOUNDARIES - inners)
        if inners:
            self.apart = scaled(inner, 1, inners)

    cdef void _detect(self) noexcept nogil:
        cdef int n, k, first, second
        for n in range(RN16_BITS):
            if self.memory:
                first = 3 ^ _nearest_state(self._fall(n), self.both, self.apart)
                second = _nearest_state(self._fall(n + 1), self.both, self.apart)
            else:
                first = _nearest_state(scaled(minus(self.after[n], self.centre), 2, 1), self.both, self.apart)
                second = _nearest_state(scaled(minus(self.before[n + 1], self.centre), 2, 1), self.both, self.apart)
            for k in range(2):
                self.tags[k].rn16 = self.tags[k].rn16 << 1 | (~(first ^ second) >> k & 1)
