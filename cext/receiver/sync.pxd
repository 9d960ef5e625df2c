cimport cython
from libc.stdint cimport int16_t, int32_t, int64_t, uint16_t

from reader._ext.receiver.slot cimport MAX_ANTENNAS, Iq, Slot

cdef extern from "kernels/sync.h" nogil:
    enum:
        SYNC_LANES
        MAX_TAPS
        MAX_EDGES
        POWER_SHIFT

    ctypedef struct Edges:
        uint16_t powers[MAX_EDGES]
        int antennas

    ctypedef struct Taps:
        int16_t points[MAX_TAPS]
        int rises, falls, unknown
        int16_t weight_q15

    void find_steps(Edges *edges, int antenna, const int32_t *sums, int32_t gain_q20, int count)
    int32_t best_start(const Edges *edges, const Taps *taps, int16_t stretch_q15, int first, int count, int *start)

cdef extern from "kernels/grid.h" nogil:
    void sums_on_grid(const int32_t *sums, int count, int64_t at_q16, int32_t step_q16, int points, int32_t *out)

cdef enum:
    MAX_CANDIDATES = 3
    MAX_STARTS = 320  # on a grid of quarter chips

cdef struct Candidate:
    int64_t start_q16
    int64_t chip_q16
    int32_t score
    int point, stretch_q15  # the same start and clock, on the grid


cdef inline void look_up(const Slot *slot, int antenna, int64_t at_q16, int64_t step_q16, int points,
                         Iq *out) noexcept nogil:
    """`sum_at` for evenly spaced times."""
    sums_on_grid(<const int32_t *>slot.sums[antenna], slot.count, at_q16, <int32_t>step_q16, points, <int32_t *>out)


cdef inline int preamble_level(int miller, bint pilot, int chip) noexcept nogil:
    """A preamble's chip: 1 away from idle, or 0. It holds from before the reply, to FM0's first data chip."""
    cdef int half_bit
    if chip < 0:
        return 0
    if miller == 1:
        if pilot and chip < 24:
            return 1 - (chip & 1)
        return 0b1101001000110 >> (12 - (chip - 24 * pilot)) & 1
    half_bit = chip // miller - (32 if pilot else 8)
    return (1 - (chip & 1)) ^ (0b000111100110 >> (11 - half_bit) & 1 if half_bit >= 0 else 0)


cdef inline int least_sync_chips(int miller, bint pilot) noexcept nogil:
    """The known chips that a search needs."""
    if miller == 1:
        return 37 if pilot else 13
    return min(32 + 8 * miller, 2 * miller * (22 if pilot else 10))


cdef inline int most_sync_chips(int miller, bint pilot) noexcept nogil:
    """FM0's short preamble is helped by the edge between every two bits, which any reply has 17 of."""
    return least_sync_chips(miller, pilot) + (32 if miller == 1 else 0)


@cython.final
cdef class Sync:
    cdef Candidate candidates[MAX_CANDIDATES]  # best first
    cdef int count

    cdef Taps taps
    cdef int tap_miller, tap_pilot, tap_chips
    cdef Iq grid[MAX_ANTENNAS][MAX_EDGES + 8]
    cdef Edges edges

    # Find the likeliest starts and clocks of a reply from its first `chips`. There is always at least one.
    cdef void search(self, const Slot *slot, int chips) noexcept nogil
    # Find only the start, for the slot's known clock. False if no strong reply has that clock.
    cdef bint search_known_clock(self, const Slot *slot) noexcept nogil

    cdef int _prepare(self, const Slot *slot, int chips, int starts) noexcept nogil
    cdef void _set_taps(self, int miller, bint pilot, int chips) noexcept nogil
    cdef double _find_edges(self, const Slot *slot, int starts, int count) noexcept nogil
    cdef bint _search_onset(self, const Slot *slot, int starts, int peak) noexcept nogil
    cdef int _rough_clock(self, const Slot *slot, int first, int starts) noexcept nogil
    cdef int _onset(self, int starts, int peak) noexcept nogil
    cdef bint _convinces(self, int peak) noexcept nogil
    cdef void _try_clocks(self, const Slot *slot, int first, int starts, int middle, int clocks) noexcept nogil
    cdef void _offer(self, Candidate candidate) noexcept nogil
