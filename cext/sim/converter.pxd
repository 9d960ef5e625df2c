from libc.stdint cimport int16_t, uint64_t

from reader._ext.sim.world cimport SEGMENT, Phasor, Planes

cdef enum:
    NOISE_TABLE = 8192


cdef class Converter:
    cdef uint64_t *dice
    cdef int bits
    cdef double sigma, dc
    cdef Phasor image
    cdef float noise[NOISE_TABLE + SEGMENT]

    cdef void fill_noise(self) noexcept
    cdef void hiss(self, float *plane, int count) noexcept nogil
    cdef void convert(self, Planes *signal, int16_t *out, int count) noexcept nogil
