cimport cython
from libc.stdint cimport int16_t, int32_t, int64_t

from reader._ext.receiver.carrier cimport Carrier
from reader._ext.receiver.history cimport History

cdef extern from "kernels/edge.h" nogil:
    enum:
        MAX_SMOOTHING

    ctypedef struct Levels:
        int smoothing
        int32_t fall_power, rise_power
        int64_t middle_energy

    int find_edge(const int16_t *iq, int count, const int16_t *dc, const Levels *levels, int rising, float *age)


@cython.final
cdef class Envelope:
    cdef History history
    cdef Carrier carrier
    cdef Levels levels
    cdef double half_height  # in the input's units
    cdef double crossing  # when the last edge passed it
    cdef int64_t since  # where the carrier began, or where the next search for one does
    cdef int block  # samples in a search
    cdef int failed_searches  # the owner clears this at each command

    # Search the block at `since`, which must be in. True if it sets a carrier's level; otherwise `since` moves on.
    cdef bint find_carrier(self) noexcept nogil
    cdef void follow_level(self) noexcept nogil
    # Whether the samples just before `position` have twice the carrier's size.
    cdef bint has_doubled(self, int64_t position) noexcept nogil
    cdef int64_t _energy(self, int64_t position, int count) noexcept nogil

    cdef inline bint next_edge(self, int64_t *position, int64_t limit, bint rising) noexcept nogil:
        """Move on to `limit`, or just past an edge, which sets `crossing`."""
        cdef int count = <int>(limit - position[0])
        cdef float age = 0
        cdef int at = find_edge(self.history.clear_at(position[0]), count, self.carrier.mixers[0].dc, &self.levels,
                                rising, &age)
        position[0] += min(at + 1, count)
        self.crossing = <double>(position[0] - self.history.lag) - age - 0.5 * self.levels.smoothing
        return at < count
