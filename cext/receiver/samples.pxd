cimport cython
from libc.stdint cimport int16_t, int64_t, uint8_t

from reader._ext.receiver.slot cimport MAX_ANTENNAS
from reader._ext.receiver.stream cimport Stream

cdef enum:
    CHUNK = 2048  # samples
    CHUNK_VALUES = 2 * MAX_ANTENNAS * CHUNK


@cython.final
cdef class Loader:
    cdef Stream stream
    cdef int width  # values in one sample of every antenna
    cdef int16_t values[CHUNK_VALUES]
    cdef int16_t planes[MAX_ANTENNAS][2 * CHUNK]
    cdef float floats[CHUNK_VALUES]
    cdef int waiting  # samples in `floats`
    cdef float scale, recent_peak
    cdef int64_t faint_samples
    cdef readonly int64_t repaired  # values that were NaN or infinite

    # Load the stream with the first of `count` samples, and say how many were taken. `code` is the buffer
    # protocol's: B, b, h or f.
    cdef int load(self, const uint8_t *data, Py_ssize_t count, char code) noexcept nogil
    # Load the floats that have not filled a chunk.
    cdef void flush(self) noexcept nogil

    cdef int16_t *_target(self, int count) noexcept nogil
    cdef void _load_values(self, const int16_t *values, int count) noexcept nogil
    cdef void _load_floats(self, const float *floats, int count) noexcept nogil
    cdef float _repair(self, const float *floats, int count) noexcept nogil
    cdef void _set_scale(self, float peak) noexcept nogil
