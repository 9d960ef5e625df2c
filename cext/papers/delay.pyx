"""Skyvalakis and Bletsas: two FM0 tags with one clock, of which tag b answers up to a bit later than tag a.

    tag a     | symbol n - 1  | symbol n      |       a symbol straddles a bit boundary: 0 falls there, 1 rises
    tag b         | symbol n - 1  | symbol n      |
    window n                  | y0    | y1    |       so it sees one symbol of a, and two of b

A hypothesis about window n has three bits: a's symbol, b's symbol before, and b's symbol. The paper stops at window
16. One more is used here, over the dummy bit, because a late tag's last symbol lies mostly in it.
"""
from libc.stdint cimport INT64_MAX, int64_t, uint8_t

from reader._ext.receiver.detector cimport Tag
from reader._ext.papers.base cimport Baseline, second_tag_price
from reader._ext.papers.chips cimport (MAX_RN16_CHIPS, ONE_Q16, RN16_BITS, chip_q4, detect_rn16, distance2,
                                       encode_rn16, iq, mean_q4, minus, plus, scaled)
from reader._ext.receiver.slot cimport Iq, dot, preamble_chips

cdef enum Method:
    ONE_T, TWO_T, JOINT_TWO_T, VITERBI

cdef enum:
    WINDOWS = RN16_BITS + 2
    # The search for the delay counts in ticks.
    TICKS = 16  # in a chip
    POINT_TICKS = 4  # between the points that are compared
    MAX_DELAY = 2 * TICKS - 1
    MAX_LAG = TICKS // 2  # of tag a, behind the acquired start; it may lead by MAX_DELAY
    PAD_CHIPS = 3  # before the preamble, in the tables
    PAD = PAD_CHIPS * TICKS
    TABLE = PAD + (36 + 1) * TICKS

cdef int64_t BARRED = <int64_t>1 << 54  # above any sum of real costs

cdef struct Offset:
    int start
    int delay
    int first  # which estimate is tag a's
    int64_t cost


cdef inline int _hypothesis(int a, int b_before, int b) noexcept nogil:
    return a << 2 | b_before << 1 | b


cdef class Delayed(Baseline):
    cdef Method method
    cdef Tag lone  # the reply, taken as one tag's
    cdef int64_t delay_q16  # in chips, under 2
    cdef int64_t costs[WINDOWS][8]
    cdef Iq filtered[TABLE]  # the matched filter's output at each tick
    cdef uint8_t expected[TABLE]  # the same for a preamble whose step is TICKS

    def __init__(self, str method):
        self.method = {"1t": ONE_T, "2t": TWO_T, "joint-2t": JOINT_TWO_T, "viterbi": VITERBI}[method]

    cdef bint serves(self, int miller, int antennas, bint magnitude_only) noexcept nogil:
        return miller == 1 and antennas == 1 and not magnitude_only

    cdef bint work(self) noexcept nogil:
        if self.stage == 0 and not self.steps_known:
            self.fit_lone_tag()
            self.lone = self.tags[0]
            self._estimate_channels()
            return True
        if not self.steps_known:
            self._estimate_delay()
        if self.tag_count == 2:
            self._price_hypotheses()
        if not self.steps_known and not self._second_tag_pays():
            self.tags[0], self.tag_count = self.lone, 1
        if self.tag_count == 1:
            self.tags[0].rn16 = detect_rn16(&self.reply, &self.tags[0], True)
            self.report(&self.tags[0], 0)
            return False
        if self.method == VITERBI:
            self._viterbi()
        elif self.method == JOINT_TWO_T:
            self._joint_two_t()
        else:
            self._window_by_window()
        self._report_both()
        return False

    cdef void _estimate_channels(self) noexcept nogil:
        """Section V-B. Both tags reflect through the preamble's first and last bits."""
        cdef Tag *tag = &self.tags[0]
        cdef int last = preamble_chips(1, self.reply.pilot) - 2, chip
        cdef Iq both = scaled(self.dc_q4[0], -4, 1)
        for chip in range(last, last + 2):
            both = plus(both, plus(chip_q4(&self.reply, 0, tag, chip - 10), chip_q4(&self.reply, 0, tag, chip)))
        self.find_corners(0, both)

    cdef void _estimate_delay(self) noexcept nogil:
        """Eq. 32, for both orders of the tags. It finds a's start too, since acquisition may have locked on b."""
        cdef int64_t start_q16 = self.tags[0].start_q16, chip_q16 = self.tags[0].chip_q16
        cdef Offset best = Offset(0, 0, 0, INT64_MAX)
        cdef int first, start, delay
        self._fill_tables()
        for start in range(MAX_LAG, -MAX_DELAY - 1, -1):  # the likely ones first, so that the rest are soon dropped
            for delay in range(MAX_DELAY + 1):
                for first in range(2):
                    self._try(Offset(start, delay, first, 0), &best)
        if best.first:
            self.tags[0], self.tags[1] = self.tags[1], self.tags[0]
        self.tags[0].start_q16 = start_q16 + best.start * chip_q16 // TICKS
        self.tags[1].start_q16 = start_q16 + (best.start + best.delay) * chip_q16 // TICKS

    cdef void _fill_tables(self) noexcept nogil:
        cdef int64_t start_q16 = self.tags[0].start_q16, chip_q16 = self.tags[0].chip_q16
        cdef uint8_t levels[PAD_CHIPS + MAX_RN16_CHIPS]
        cdef int k, chip, share
        for k in range(PAD_CHIPS):
            levels[k] = 0
        encode_rn16(&self.reply, 0, levels + PAD_CHIPS)
        for k in range(PAD + (preamble_chips(1, self.reply.pilot) + 1) * TICKS):
            chip, share = k // TICKS, k % TICKS
            self.expected[k] = levels[chip] * (TICKS - share) + levels[chip + 1] * share
            self.filtered[k] = minus(mean_q4(&self.reply, 0, start_q16 + (k - PAD) * chip_q16 // TICKS, chip_q16),
                                     self.dc_q4[0])

    cdef void _try(self, Offset offset, Offset *best) noexcept nogil:
        cdef Iq a = self.tags[offset.first].step_q4[0], b = self.tags[1 - offset.first].step_q4[0], model
        cdef int point, k, of_a, of_b
        for point in range((preamble_chips(1, self.reply.pilot) + 1) * TICKS // POINT_TICKS):
            k = PAD - TICKS + point * POINT_TICKS
            of_a, of_b = self.expected[k], self.expected[k - offset.delay]
            model = iq((a.i * of_a + b.i * of_b) // TICKS, (a.q * of_a + b.q * of_b) // TICKS)
            offset.cost += distance2(self.filtered[k + offset.start], model)
            if offset.cost >= best.cost:
                return
        best[0] = offset

    cdef void _price_hypotheses(self) noexcept nogil:
        """The squared distances of eq. 21. Sliding a chip's window over b's four chips gives table I."""
        cdef int first = preamble_chips(1, self.reply.pilot) - 1, n, guess, half, whole
        cdef int64_t part, share
        cdef int a[2]
        cdef int b[4]
        cdef Iq seen[2]
        cdef Iq model
        self.delay_q16 = (self.tags[1].start_q16 - self.tags[0].start_q16) * ONE_Q16 // self.tags[0].chip_q16
        self.delay_q16 = max(0, min(self.delay_q16, 2 * ONE_Q16 - 1))
        whole, part = self.delay_q16 >> 16, self.delay_q16 & 0xFFFF
        for n in range(WINDOWS):
            for half in range(2):
                seen[half] = minus(chip_q4(&self.reply, 0, &self.tags[0], first + 2 * n + half), self.dc_q4[0])
            for guess in range(8):
                a[1], b[1], b[3] = guess >> 2, guess >> 1 & 1, guess & 1
                a[0], b[0], b[2] = 1 - a[1], 1 - b[1], 1 - b[3]
                if n == WINDOWS - 1:
                    a[1] = b[3] = 0  # the reply is over
                self.costs[n][guess] = BARRED * (n == 0 and guess != _hypothesis(0, 1, 0))  # the preamble's end
                for half in range(2):
                    share = b[2 + half - whole] * (ONE_Q16 - part) + b[1 + half - whole] * part
                    model = plus(scaled(self.tags[0].step_q4[0], a[half], 1),
                                 scaled(self.tags[1].step_q4[0], share, ONE_Q16))
                    self.costs[n][guess] += distance2(seen[half], model)

    cdef int _cheapest(self, int n) noexcept nogil:
        cdef int best = 0, guess
        for guess in range(1, 8):
            if self.costs[n][guess] < self.costs[n][best]:
                best = guess
        return best

    cdef bint _second_tag_pays(self) noexcept nogil:
        """The paper only meets collisions. Here two tags must fit the data clearly better than one."""
        cdef int first = preamble_chips(1, self.reply.pilot) - 1, n
        cdef Iq step = self.lone.step_q4[0], y0, y1
        cdef int64_t gain = 0
        for n in range(1, RN16_BITS + 1):
            y0 = minus(chip_q4(&self.reply, 0, &self.lone, first + 2 * n), self.dc_q4[0])
            y1 = minus(chip_q4(&self.reply, 0, &self.lone, first + 2 * n + 1), self.dc_q4[0])
            gain += min(distance2(y0, step) + dot(y1, y1), dot(y0, y0) + distance2(y1, step))
            gain -= self.costs[n][self._cheapest(n)]
        return gain > second_tag_price(&self.reply, &self.lone)

    cdef inline void _put(self, int tag, int n, int symbols_differ) noexcept nogil:
        """Eq. 12: bit n, counted from 1, lies between symbols n - 1 and n."""
        if 1 <= n <= RN16_BITS:
            self.tags[tag].rn16 |= (symbols_differ & 1) << (RN16_BITS - n)

    cdef void _window_by_window(self) noexcept nogil:
        """Eq. 21 and 22, which make the same choice in each window, and differ in where they read b's bit."""
        cdef int late = self.delay_q16 >> 16, before = self._cheapest(0), now, n
        for n in range(1, WINDOWS):
            now = self._cheapest(n)
            self._put(0, n, (before ^ now) >> 2)
            if self.method == ONE_T:
                self._put(1, n, now ^ now >> 1)
            else:
                self._put(1, n - late, (before ^ now) >> late)  # each symbol from the window that holds most of it
            before = now

    cdef void _joint_two_t(self) noexcept nogil:
        """Eq. 23: two windows that agree on the symbol of b that they share."""
        cdef int late = self.delay_q16 >> 16, n, before, now, a, b, changes = 0
        cdef int64_t best, cost
        for n in range(1, WINDOWS):
            best = INT64_MAX
            for before in range(8):
                for a in range(2):
                    for b in range(2):
                        now = _hypothesis(a, before & 1, b)
                        cost = self.costs[n - 1][before] + self.costs[n][now]
                        if cost < best:
                            best, changes = cost, before ^ now
            self._put(0, n, changes >> 2)
            self._put(1, n - late, changes >> late)

    cdef void _viterbi(self) noexcept nogil:
        """Eq. 27. Only b's symbol links one window to the next, so two survivors are enough."""
        cdef uint8_t chosen[WINDOWS][2]
        cdef int64_t totals[2]
        cdef int64_t old[2]
        cdef int64_t cost
        cdef int n, guess, before
        totals[0] = totals[1] = 0
        for n in range(WINDOWS):
            old[0], old[1], totals[0], totals[1] = totals[0], totals[1], INT64_MAX, INT64_MAX
            for guess in range(8):
                cost = old[guess >> 1 & 1] + self.costs[n][guess]
                if cost < totals[guess & 1]:
                    totals[guess & 1], chosen[n][guess & 1] = cost, guess
        guess = chosen[WINDOWS - 1][totals[1] < totals[0]]
        for n in range(WINDOWS - 1, 0, -1):
            before = chosen[n - 1][guess >> 1 & 1]
            self._put(0, n, (before ^ guess) >> 2)
            self._put(1, n, before ^ guess)
            guess = before

    cdef void _report_both(self) noexcept nogil:
        """The stronger first, counting only as much of tag b as the windows can use."""
        cdef Iq a = self.tags[0].step_q4[0], b = self.tags[1].step_q4[0]
        cdef int64_t part = self.delay_q16 & 0xFFFF
        if self.method == ONE_T:  # one window must hold both of the symbols around a bit
            b = scaled(b, min(self.delay_q16, 2 * ONE_Q16 - self.delay_q16), ONE_Q16)
        b = scaled(b, max(part, ONE_Q16 - part), ONE_Q16)
        self.report(&self.tags[0], dot(a, a))
        self.report(&self.tags[1], dot(b, b))
