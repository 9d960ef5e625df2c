"""Finds a reply on a grid of start and clock.

The score adds up steps between neighbouring chips, which the carrier's remainder cannot move: coherently over
the preamble, and by power over the data.
"""
cimport cython
from libc.math cimport sqrt
from libc.stdlib cimport llabs
from libc.string cimport memset

cdef enum:
    EDGE_MEAN = 64
    EDGE_LIMIT = 320  # a hundred such fit int16; a larger step is a spike or a command's edge, and is left out
    GAUGE_POINTS = 48


@cython.final
cdef class Sync:
    cdef void search(self, const Slot *slot, int chips) noexcept nogil:
        cdef int32_t scores[MAX_ANTENNAS][SYNC_LANES]
        cdef int64_t quarter_q16 = slot.chip_q16 // 4, key
        cdef int starts = <int>min(max((slot.latest_q16 - slot.earliest_q16) // quarter_q16, 0) + 1, MAX_STARTS)
        cdef int32_t tolerance_q16 = min(max(slot.tolerance_q16, 0), 20000), grid_chip_q16
        cdef int a, lane, first, clock
        cdef Candidate best
        chips = min(max(chips, least_sync_chips(slot.miller, slot.pilot)), most_sync_chips(slot.miller, slot.pilot))
        self._set_taps(slot.miller, slot.pilot, chips)
        self._find_edges(slot, starts, (starts + SYNC_LANES - 1) // SYNC_LANES * SYNC_LANES
                         + (4 * chips * (65536 + tolerance_q16) >> 16) + 1)
        # Neighbouring clocks part by about half a chip over the window.
        cdef int clocks = (2 * chips * tolerance_q16 >> 16) + 1
        self.count = 0
        memset(scores, 0, sizeof(scores))
        for clock in range(-clocks, clocks + 1):
            grid_chip_q16 = 4 * (65536 + 2 * clock * tolerance_q16 // (2 * clocks + 1))
            best.chip_q16 = grid_chip_q16 * quarter_q16 >> 16
            key = first = 0
            while first < starts:
                for a in range(slot.antennas):
                    score_starts(self.edges[a] + 2 * first, self.taps, self.tap_count, grid_chip_q16, scores[a])
                for lane in range(min(starts - first, SYNC_LANES)):  # the start rides in the key, to spare a branch
                    key = max(key, <int64_t>(scores[0][lane] + scores[1][lane]) << 16 | (first + lane))
                first += SYNC_LANES
            best.score, best.start_q16 = key >> 16, slot.earliest_q16 + (key & 0xFFFF) * quarter_q16
            self._offer(best, chips)

    cdef void _set_taps(self, int miller, bint pilot, int chips) noexcept nogil:
        if miller == self.tap_miller and pilot == self.tap_pilot and chips == self.tap_chips:
            return
        cdef int known = least_sync_chips(miller, pilot), count = 0, noise = 0, chip, sign, last = 0
        for chip in range(known):
            sign = preamble_level(miller, pilot, chip) - preamble_level(miller, pilot, chip - 1)
            if sign:
                self.taps[count].chip, self.taps[count].sign, self.taps[count].weight_q15 = chip, sign, 0
                count += 1
                noise += 4 if last else 2  # neighbouring edges share a chip
            last = sign
        self.taps[count - 1].weight_q15 = <int16_t>(32768 / sqrt(noise))
        for chip in range(known + 1, chips, 2):
            self.taps[count].chip, self.taps[count].sign, self.taps[count].weight_q15 = chip, 1, 23170
            count += 1
        self.tap_count, self.tap_miller, self.tap_pilot, self.tap_chips = count, miller, pilot, chips

    cdef void _find_edges(self, const Slot *slot, int starts, int count) noexcept nogil:
        """The step from one chip to the next at each grid point, weighted by antenna and scaled for int16."""
        cdef int64_t quarter_q16 = slot.chip_q16 // 4, size, gain_q24, i, q
        cdef double weights[MAX_ANTENNAS]
        cdef double largest = 1e-9
        cdef Iq *grid
        cdef int a, k
        for a in range(slot.antennas):
            grid = self.grid[a]
            look_up(slot, a, slot.earliest_q16 - 4 * quarter_q16, quarter_q16, count + 8, grid)
            for k in range(count):
                grid[k].i += grid[k + 8].i - 2 * grid[k + 4].i
                grid[k].q += grid[k + 8].q - 2 * grid[k + 4].q
            size = 1
            for k in range(starts, starts + GAUGE_POINTS):  # wherever a reply starts, it covers these
                size += max(llabs(grid[k].i), llabs(grid[k].q))
            weights[a] = 1 / sqrt(<double>slot.noise_q8[a])
            largest = max(largest, weights[a] * size / GAUGE_POINTS)
        for a in range(slot.antennas):
            gain_q24 = <int64_t>min(2.0 ** 24 * EDGE_MEAN * weights[a] / largest, 2.0 ** 31)
            for k in range(count):
                i, q = self.grid[a][k].i * gain_q24 >> 24, self.grid[a][k].q * gain_q24 >> 24
                if (llabs(i) > EDGE_LIMIT) | (llabs(q) > EDGE_LIMIT):
                    i = q = 0
                self.edges[a][2 * k], self.edges[a][2 * k + 1] = i, q

    cdef void _offer(self, Candidate candidate, int chips) noexcept nogil:
        """Keep the best few that are not the same peak."""
        cdef int k, place = min(self.count, MAX_CANDIDATES - 1)
        cdef int64_t start_apart, end_apart
        for k in range(self.count):
            start_apart = candidate.start_q16 - self.candidates[k].start_q16
            end_apart = start_apart + chips * (candidate.chip_q16 - self.candidates[k].chip_q16)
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
