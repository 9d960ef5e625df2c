cimport cython
from libc.stdint cimport int64_t

from reader._ext.receiver.slot cimport Iq, Phasor, Slot

cdef enum:
    MAX_CELLS = 4096  # the longest RN16 has 2496, and T1's spread and a slow clock add a third


@cython.final
cdef class Projection:
    cdef Slot slot  # one sample is one cell, I is the part along `axis`, and Q is 0
    cdef Phasor axis
    cdef int64_t first_q16, cell_q16  # where its samples lie in the true slot
    cdef Iq sums[MAX_CELLS + 1]

    # Choose the axis from the samples so far, which must hold the preamble. There must be one antenna, with I and Q.
    # `followed` is the direction of a tag that should not be the one to vanish, or 0.
    cdef void aim(self, const Slot *slot, Phasor followed) noexcept nogil
    # Take in the true slot's new samples.
    cdef const Slot *follow(self, const Slot *slot) noexcept nogil
    cdef int _look_up(self, const Slot *slot, int first) noexcept nogil
    cdef void _project(self, const Slot *slot, int first, int end) noexcept nogil

    cdef inline int64_t true_span_q16(self, int64_t span_q16) noexcept nogil:
        return span_q16 * self.cell_q16 >> 16
