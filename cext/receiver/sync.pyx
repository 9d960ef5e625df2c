"""Finds a reply on a grid of start and clock.

The score adds up steps between neighbouring chips, which the carrier's remainder cannot move: coherently over
the preamble, and by power over the data. A strong reply shows where it begins, so that only its clock is searched;
and after its RN16 that is known too.
"""
cimport cython
from libc.math cimport sqrt
from libc.stdlib cimport llabs

cdef enum:
    EDGE_MEAN = 64
    GAUGE_POINTS = 48  # after the latest start: wherever a reply starts, it covers these
    GAUGE_STRIDE = 3
    ONSET_STARTS = 6
    ROUGH_STEP = 3
    FINE_CLOCKS = 4  # each way from a rough one

cdef double STRONG = 5  # the mean power of the steps, against noise's
cdef double CONVINCING = 0.5  # of the score that a lone tag with those steps would give its preamble


cdef inline int32_t tolerance_q16(const Slot *slot) noexcept nogil:
    return min(max(slot.tolerance_q16, 0), 20000)


cdef inline int count_starts(const Slot *slot) noexcept nogil:
    return <int>min(max((slot.latest_q16 - slot.earliest_q16) // (slot.chip_q16 // 4), 0) + 1, MAX_STARTS)


cdef inline int clocks_each_way(const Slot *slot, int chips) noexcept nogil:
    """Neighbouring clocks part by about half a chip over the window."""
    return (2 * chips * tolerance_q16(slot) >> 16) + 1


cdef inline int32_t clock_step_q23(const Slot *slot, int chips) noexcept nogil:
    return (tolerance_q16(slot) << 8) // (2 * clocks_each_way(slot, chips) + 1)


@cython.final
cdef class Sync:
    cdef void search(self, const Slot *slot, int chips) noexcept nogil:
        cdef int starts = count_starts(slot)
        chips = min(max(chips, least_sync_chips(slot.miller, slot.pilot)), most_sync_chips(slot.miller, slot.pilot))
        if not self._search_onset(slot, starts, self._prepare(slot, chips, starts)):
            self._try_clocks(slot, 0, starts, 0, clocks_each_way(slot, chips))

    cdef bint search_known_clock(self, const Slot *slot) noexcept nogil:
        cdef int starts = count_starts(slot)
        cdef Candidate *best = &self.candidates[0]
        best.chip_q16, self.count = slot.known_chip_q16, 1
        if llabs(best.chip_q16 - slot.chip_q16) << 16 > slot.chip_q16 * tolerance_q16(slot):
            return False
        best.stretch_q15 = <int32_t>(32768.0 * best.chip_q16 / slot.chip_q16) - 32768
        cdef int peak = self._prepare(slot, least_sync_chips(slot.miller, slot.pilot), starts)
        if not peak:
            return False
        # Miller's pilot fits at any later chip as well.
        cdef int first = self._onset(starts, peak) if slot.miller > 1 else 0
        starts = min(ONSET_STARTS, starts - first) if slot.miller > 1 else starts
        best.score = best_start(&self.edges, &self.taps, best.stretch_q15, first, starts, &best.point)
        best.start_q16 = slot.earliest_q16 + best.point * (slot.chip_q16 // 4)
        return self._convinces(peak)

    cdef int _prepare(self, const Slot *slot, int chips, int starts) noexcept nogil:
        """Lays the taps and the steps. Returns the power of a whole step if the reply is strong, and otherwise 0."""
        cdef int points = starts + SYNC_LANES + (4 * chips * (65536 + tolerance_q16(slot)) >> 16), total = 0, k
        cdef double noise = self._find_edges(slot, starts, (max(points, starts + GAUGE_POINTS) + 7) & ~7)
        self._set_taps(slot.miller, slot.pilot, chips)
        for k in range(GAUGE_POINTS // GAUGE_STRIDE):
            total += self.edges.powers[starts + GAUGE_STRIDE * k]
        cdef int peak = 3 * total * GAUGE_STRIDE // GAUGE_POINTS  # the steps rise and fall as a triangular wave
        return 0 if peak < 3 * STRONG * noise else peak

    cdef void _set_taps(self, int miller, bint pilot, int chips) noexcept nogil:
        """Miller has an edge inside every pair of chips, and those edges alone weigh each chip once."""
        if miller == self.tap_miller and pilot == self.tap_pilot and chips == self.tap_chips:
            return
        cdef int known = least_sync_chips(miller, pilot), count = 0, noise = 0, chip, sign, last = 0
        cdef int16_t falls[MAX_TAPS]
        self.taps.rises = 0
        for chip in range(known):
            sign = preamble_level(miller, pilot, chip) - preamble_level(miller, pilot, chip - 1)
            sign *= 1 if miller == 1 else chip & 1
            if sign > 0:
                self.taps.points[self.taps.rises] = 4 * chip
                self.taps.rises += 1
            elif sign < 0:
                falls[count] = 4 * chip
                count += 1
            noise += 0 if not sign else 4 if last else 2  # neighbouring edges share a chip
            last = sign
        for chip in range(count):
            self.taps.points[self.taps.rises + chip] = falls[chip]
        self.taps.unknown = self.taps.falls = self.taps.rises + count
        self.taps.weight_q15 = <int16_t>(32768 / sqrt(noise))
        for chip in range(known + 1, chips, 2):
            self.taps.points[self.taps.unknown] = 4 * chip
            self.taps.unknown += 1
        self.tap_miller, self.tap_pilot, self.tap_chips = miller, pilot, chips

    cdef double _find_edges(self, const Slot *slot, int starts, int count) noexcept nogil:
        """Weights the antennas, and scales their steps for int16. Returns the power that noise gives a step."""
        cdef int64_t quarter_q16 = slot.chip_q16 // 4, size
        cdef double weights[MAX_ANTENNAS]
        cdef double largest = 1e-9, gain
        cdef const Iq *at
        cdef int a, k
        for a in range(slot.antennas):
            look_up(slot, a, slot.earliest_q16 - 4 * quarter_q16, quarter_q16, count + 8, self.grid[a])
            size = 1
            for k in range(GAUGE_POINTS // GAUGE_STRIDE):
                at = self.grid[a] + starts + GAUGE_STRIDE * k
                size += max(abs(<int>(at[0].i + at[8].i - 2 * at[4].i)), abs(<int>(at[0].q + at[8].q - 2 * at[4].q)))
            weights[a] = 1 / sqrt(<double>slot.noise_q8[a])
            largest = max(largest, weights[a] * size * GAUGE_STRIDE / GAUGE_POINTS)
        self.edges.antennas, gain = slot.antennas, EDGE_MEAN / largest
        for a in range(slot.antennas):
            find_steps(&self.edges, a, <const int32_t *>self.grid[a],
                       <int32_t>min(2.0 ** 20 * gain * weights[a] + 1, 2.0 ** 27), count)
        return slot.antennas * gain * gain * 2 * slot.chip_q16 / (256.0 * 65536 * (1 << POWER_SHIFT))

    cdef bint _search_onset(self, const Slot *slot, int starts, int peak) noexcept nogil:
        """Search around the first large step. False unless a preamble there accounts for the steps that follow."""
        if not peak or (slot.miller == 1 and starts <= SYNC_LANES):
            return False
        cdef int onset = self._onset(starts, peak)
        cdef int clocks = clocks_each_way(slot, self.tap_chips), middle = 0
        starts = min(ONSET_STARTS, starts - onset)
        if clocks > 2 * FINE_CLOCKS and (slot.miller > 1 or not slot.pilot):
            middle = min(max(self._rough_clock(slot, onset, starts), FINE_CLOCKS - clocks), clocks - FINE_CLOCKS)
            clocks = FINE_CLOCKS
        self._try_clocks(slot, onset, starts, middle, clocks)
        return self._convinces(peak)

    cdef int _rough_clock(self, const Slot *slot, int first, int starts) noexcept nogil:
        """The best of every third clock. They part three times as fast, so only the first edges are used."""
        cdef Taps early = self.taps
        cdef int most = clocks_each_way(slot, self.tap_chips), clock = -most + most % ROUGH_STEP, best = 0, start
        cdef int32_t apart_q23 = clock_step_q23(slot, self.tap_chips), score, best_score = -1
        if slot.miller > 1:  # the pilot's edges all go one way
            early.falls = early.falls // ROUGH_STEP
            early.rises = min(early.rises, early.falls)
        early.unknown = early.falls
        while clock <= most:
            score = best_start(&self.edges, &early, clock * apart_q23 >> 8, first, starts, &start)
            if score > best_score:
                best, best_score = clock, score
            clock += ROUGH_STEP
        return best

    cdef int _onset(self, int starts, int peak) noexcept nogil:
        cdef int onset = 0
        while onset < starts and 2 * self.edges.powers[onset] < peak:
            onset += 1
        return max(onset - 2, 0)

    cdef bint _convinces(self, int peak) noexcept nogil:
        cdef Taps known = self.taps
        cdef double ideal = known.falls * known.weight_q15 / 32768.0
        cdef int start
        known.unknown = known.falls
        return (best_start(&self.edges, &known, self.candidates[0].stretch_q15, self.candidates[0].point, 1, &start)
                > CONVINCING * ideal * ideal * (peak << POWER_SHIFT))

    cdef void _try_clocks(self, const Slot *slot, int first, int starts, int middle, int clocks) noexcept nogil:
        """So many each way from the one in the `middle`, which is the likeliest and so comes first."""
        cdef int32_t apart_q23 = clock_step_q23(slot, self.tap_chips)
        cdef int clock
        cdef int64_t quarter_q16 = slot.chip_q16 // 4
        cdef Candidate best
        self.count = 0
        for clock in range(2 * clocks + 1):
            best.stretch_q15 = (middle + (clock + 1) // 2 * (1 if clock & 1 else -1)) * apart_q23 >> 8
            best.score = best_start(&self.edges, &self.taps, best.stretch_q15, first, starts, &best.point)
            if not self.count or 2 * best.score > self.candidates[0].score:
                best.start_q16 = slot.earliest_q16 + best.point * quarter_q16
                best.chip_q16 = (32768 + best.stretch_q15) * quarter_q16 >> 13
                self._offer(best)

    cdef void _offer(self, Candidate candidate) noexcept nogil:
        """Keep the best few that are not the same peak."""
        cdef int k, place = min(self.count, MAX_CANDIDATES - 1)
        cdef int64_t start_apart, end_apart
        for k in range(self.count):
            start_apart = candidate.start_q16 - self.candidates[k].start_q16
            end_apart = start_apart + self.tap_chips * (candidate.chip_q16 - self.candidates[k].chip_q16)
            if 3 * max(llabs(start_apart), llabs(end_apart)) < 2 * candidate.chip_q16:
                place = k
                break
        if place == self.count:
            self.count += 1
        elif candidate.score <= self.candidates[place].score:
            return
        while place and self.candidates[place - 1].score < candidate.score:
            self.candidates[place] = self.candidates[place - 1]
            place -= 1
        self.candidates[place] = candidate
