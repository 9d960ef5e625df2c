from libc.stdint cimport int64_t

from reader._ext.sim.world cimport Phasor, Planes


cdef class Loop:
    cdef float *i  # each runs on for a segment past `length`
    cdef float *q
    cdef int length

    cdef void add(self, Planes *total, Phasor scale, int64_t index, int count) noexcept nogil
    cdef void multiply(self, Planes *signal, int64_t index, int count) noexcept nogil
