cimport cython
from libc.stdint cimport int16_t, int32_t, int64_t

from reader._ext.receiver.slot cimport MAX_ANTENNAS, Iq, Slot

cdef extern from "kernels/sync.h" nogil:
    enum:
        SYNC_LANES

    ctypedef struct Tap:
        int16_t chip
        int16_t sign
        int16_t weight_q15

    void score_starts(const int16_t *edges, const Tap *taps, int count, int32_t chip_q16, int32_t *scores)

cdef extern from "kernels/grid.h" nogil:
    void sums_on_grid(const int32_t *sums, int count, int64_t at_q16, int32_t step_q16, int points, int32_t *out)

cdef enum:
    MAX_CANDIDATES = 3
    MAX_STARTS = 320  # on a grid of quarter chips
    MAX_SYNC_CHIPS = 100
    MAX_GRID = MAX_STARTS + 6 * MAX_SYNC_CHIPS

cdef struct Candidate:
    int64_t start_q16
    int64_t chip_q16
    int32_t score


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

    cdef Tap taps[MAX_SYNC_CHIPS + 1]
    cdef int tap_count, tap_miller, tap_pilot, tap_chips
    cdef Iq grid[MAX_ANTENNAS][MAX_GRID + 8]
    cdef int16_t edges[MAX_ANTENNAS][2 * MAX_GRID]

    # Find the likeliest starts and clocks of a reply from its first `chips`. There is always at least one.
    cdef void search(self, const Slot *slot, int chips) noexcept nogil

    cdef void _set_taps(self, int miller, bint pilot, int chips) noexcept nogil
    cdef void _find_edges(self, const Slot *slot, int starts, int count) noexcept nogil
    cdef void _offer(self, Candidate candidate, int chips) noexcept nogil
