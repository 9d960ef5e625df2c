"""Ou, Li and Zheng's BiGroup: it separates tags by when they flip, and assumes nothing about how their signals add.

    clusters     0 0 0 1 1 3 3 3 2 2 0 0 1 1 1      each symbol's label
    transitions       |   |     |   |   |
    one tag           a         a       a           its compulsory flips lie on a line in time
    its groups   {0, 2} and {1, 3}                  by a vote on the clusters on either side of those flips

Times here are in 16ths of a symbol, from the middle of the first.
"""
from libc.stdint cimport INT32_MAX, int8_t, int32_t, int64_t, uint8_t
from libc.string cimport memset

from reader._ext.receiver.detector cimport MAX_TAGS, Tag
from reader._ext.papers.base cimport Baseline, Separated, drift_margin_chips
from reader._ext.papers.chips cimport MAX_RN16_CHIPS, ONE_Q16, RN16_BITS, chip_q4, encode_rn16, fit_step
from reader._ext.papers.clusters cimport MAX_CLUSTERS, MAX_SYMBOLS, Clusters
from reader._ext.receiver.slot cimport Slot, reply_chips

cdef enum:
    FINE = 16  # time units in a symbol
    TABLE_STEP = 4  # time units between entries of the table of misses
    TABLE_SIZE = 4 * MAX_SYMBOLS
    SEARCHED_FLIPS = 64
    ATTEMPTS = 8
    HIGH = 1024  # a separated stream's upper level
    MIN_AGREEMENT = 860  # of a stream with its own remodulated reply, out of HIGH

cdef struct Transition:
    int32_t at
    int8_t before
    int8_t after

cdef struct Line:
    int64_t origin_q8  # the time of some flip
    int64_t period_q8


cdef inline int _flip_time(Line line, int flip) noexcept nogil:
    return <int>((line.origin_q8 + flip * line.period_q8) >> 8)


cdef class BiGroup(Baseline):
    cdef Clusters clusters
    cdef Separated stream
    cdef Transition transitions[MAX_SYMBOLS]  # those that no tag has explained yet
    cdef int transition_count
    cdef int chip  # nominal
    cdef int slack  # a transition further than this from a flip is another tag's
    cdef int flips  # compulsory ones in a reply: each bit boundary in FM0, nearly each chip edge in Miller
    cdef int32_t misses[TABLE_SIZE]  # the squared distance to a transition, up to the slack's
    cdef int64_t votes[MAX_CLUSTERS][MAX_CLUSTERS]
    cdef int8_t groups[MAX_CLUSTERS]

    def __cinit__(self):
        self.clusters, self.stream = Clusters(), Separated()

    cdef int margin_chips(self, const Slot *slot) noexcept nogil:
        return drift_margin_chips(slot)

    cdef bint work(self) noexcept nogil:
        cdef Line line
        if self.stage == 0:
            self.clusters.find(&self.reply, self.tags[0].step_q4)
            self._find_transitions()
        else:
            line = self._fit_line()
            self._vote(line)
            self._group()
            self._remove_transitions(line, self._decode())
        if self.stage < ATTEMPTS and 4 * self.transition_count >= self.flips and self.verdict.count < MAX_TAGS:
            return True
        if self.verdict.bits == 0 and not self.assumed_count:  # too noisy to cluster: a conventional reader's answer
            self.report(&self.finder.verdict.tags[0], 0)
        return False

    cdef void _find_transitions(self) noexcept nogil:
        """Every change of label. The paper's wait for several equal labels loses the edges of crowded tags."""
        cdef int8_t *labels = self.clusters.labels
        cdef int k
        self.chip = max(1, self.reply.chip_q16 * FINE // self.clusters.stride >> 16)
        self.slack = max(self.chip // 8, 3 * FINE // 4)
        self.flips = reply_chips(self.reply.miller, self.reply.pilot, RN16_BITS) // (1 + (self.reply.miller == 1))
        self.transition_count = 0
        for k in range(1, self.clusters.symbol_count):
            if labels[k] != labels[k - 1]:
                self.transitions[self.transition_count] = Transition(k * FINE - FINE // 2, labels[k - 1], labels[k])
                self.transition_count += 1

    cdef int _time_of(self, int64_t at_q16) noexcept nogil:
        at_q16 -= <int64_t>self.clusters.first * ONE_Q16 + self.clusters.span * ONE_Q16 // 2
        return <int>(at_q16 * FINE // self.clusters.stride >> 16)

    cdef int _fill_misses(self) noexcept nogil:
        cdef int size = self.clusters.symbol_count * FINE // TABLE_STEP, k, entry, at
        for entry in range(size):
            self.misses[entry] = self.slack * self.slack
        for k in range(self.transition_count):
            at = self.transitions[k].at
            for entry in range(max(0, at - self.slack) // TABLE_STEP, min((at + self.slack) // TABLE_STEP + 1, size)):
                self.misses[entry] = min(self.misses[entry], (entry * TABLE_STEP - at) * (entry * TABLE_STEP - at))
        return size

    cdef Line _fit_line(self) noexcept nogil:
        """Eq. 5: the start and period whose flips leave the least residual against the remaining transitions."""
        cdef int size = self._fill_misses(), count = min(self.flips, SEARCHED_FLIPS), least = INT32_MAX
        cdef int chips = 1 + (self.reply.miller == 1), earliest = self._time_of(self.reply.earliest_q16)
        cdef int64_t nominal_q8 = chips * self.reply.chip_q16 * FINE // self.clusters.stride >> 8
        cdef int64_t step_q8 = max(1, 128 * self.slack // self.flips)
        cdef int steps = (nominal_q8 * self.reply.tolerance_q16 // (ONE_Q16 - self.reply.tolerance_q16)) // step_q8 + 1
        cdef int flips[SEARCHED_FLIPS]
        cdef int origin, step, k, entry, cost
        cdef Line line, best = Line(0, nominal_q8)
        for k in range(count):  # scattered, so that a wrong line is soon dropped, and no other period fits them all
            flips[k] = k * 37 % self.flips
        for origin in range(chips * self.chip * 2 // self.slack + 1):
            for step in range(-steps, steps + 1):
                line = Line(256 * (earliest + origin * self.slack // 2), nominal_q8 + step * step_q8)
                cost = 0
                for k in range(count):
                    entry = (_flip_time(line, flips[k]) + TABLE_STEP // 2) // TABLE_STEP
                    cost += self.misses[entry] if 0 <= entry < size else self.slack * self.slack
                    if cost >= least:
                        break
                if cost < least:
                    best, least = line, cost
        return best

    cdef void _vote(self, Line line) noexcept nogil:
        """Each symbol in the chip before a flip votes against each in the chip after it."""
        cdef int width = max(1, self.chip // FINE - 1), flip, after, k, other
        cdef int8_t *labels = self.clusters.labels
        for k in range(self.clusters.count):
            memset(self.votes[k], 0, self.clusters.count * sizeof(int64_t))
        for flip in range(self.flips):
            after = _flip_time(line, flip) // FINE + 1
            if width <= after <= self.clusters.symbol_count - width:
                for k in range(after - width, after):
                    for other in range(after, after + width):
                        self.votes[labels[k]][labels[other]] += 1
                        self.votes[labels[other]][labels[k]] += 1

    cdef void _group(self) noexcept nogil:
        """Algorithm 1: the cluster with the most votes against one group's members, on average, joins the other."""
        cdef int count = self.clusters.count, one = 0, two = 1, k, other, side, chosen = 0, against = 0
        cdef int64_t totals[MAX_CLUSTERS][2]
        cdef int64_t most
        cdef int sizes[2]
        for k in range(count):
            self.groups[k] = -1
            for other in range(k):
                if self.votes[k][other] > self.votes[one][two]:
                    one, two = other, k
        self.groups[one], self.groups[two], sizes[0], sizes[1] = 0, 1, 1, 1
        for k in range(count):
            totals[k][0], totals[k][1] = self.votes[k][one], self.votes[k][two]
        while sizes[0] + sizes[1] < count:
            most = -1
            for k in range(count):
                for side in range(2):
                    if self.groups[k] < 0 and totals[k][side] * sizes[1 - side] > most:
                        most, chosen, against = totals[k][side] * sizes[1 - side], k, side
            self.groups[chosen] = 1 - against
            sizes[1 - against] += 1
            for k in range(count):
                totals[k][1 - against] += self.votes[k][chosen]

    cdef void _separate(self) noexcept nogil:
        """The two-level stream of the tag that the groups belong to. The first symbol is from before any reply."""
        cdef int idle = self.groups[self.clusters.labels[0]], k, symbol
        cdef int offset = self.clusters.first + (self.clusters.span - self.clusters.stride) // 2
        self.stream.begin(&self.reply, HIGH * HIGH * 256 // 32)
        for k in range(self.reply.count):
            symbol = max(0, min((k - offset) // self.clusters.stride, self.clusters.symbol_count - 1))
            self.stream.sums[k + 1].i = (self.stream.sums[k].i
                                         + HIGH * (self.groups[self.clusters.labels[symbol]] != idle))

    cdef bint _decode(self) noexcept nogil:
        """Reports the stream's tag, if the stream looks like a reply. How much it does is the tag's trust."""
        cdef uint8_t levels[MAX_RN16_CHIPS]
        cdef Tag tag = self.tags[0]
        cdef int64_t agreement = 0
        cdef int chips, k, level
        self._separate()
        if not self.stream.find(&tag):
            return False
        chips = encode_rn16(&self.reply, tag.rn16, levels)
        for k in range(chips):
            level = chip_q4(&self.stream.slot, 0, &tag, k).i // 16
            agreement += level if levels[k] else HIGH - level
        agreement //= chips
        if agreement < MIN_AGREEMENT:
            return False
        for k in range(self.reply.antennas):
            tag.step_q4[k] = fit_step(&self.reply, k, &tag, chips)
        self.report(&tag, agreement * agreement)
        return True

    cdef void _remove_transitions(self, Line line, bint decoded) noexcept nogil:
        """All of a decoded tag's transitions go. After a failure, those on the line go, or it would be found again."""
        cdef int kept = 0, k, flip, miss
        cdef Transition transition
        for k in range(self.transition_count):
            transition = self.transitions[k]
            flip = (256 * <int64_t>transition.at - line.origin_q8 + line.period_q8 // 2) // line.period_q8
            miss = transition.at - _flip_time(line, flip)
            if (self.groups[transition.before] == self.groups[transition.after] if decoded
                    else 2 * max(miss, -miss) > self.slack):
                self.transitions[kept] = transition
                kept += 1
        self.transition_count = kept
