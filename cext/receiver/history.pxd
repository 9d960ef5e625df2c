cimport cython
from libc.stdint cimport int16_t, int64_t

from reader._ext.receiver.channel cimport MAX_TAPS, LowPass
from reader._ext.receiver.matrix cimport Matrix
from reader._ext.receiver.slot cimport MAX_ANTENNAS
from reader._ext.receiver.spectrum cimport Spectrum

cdef enum:
    MAX_BLOCK = 4096
    KEPT = 1024  # samples before each new block
    CLEAR_KEPT = KEPT - MAX_TAPS
    READ_AHEAD = 64  # so many past the end may be read, and mean nothing
    CAPACITY = KEPT + 2 * MAX_BLOCK
    HISTORY_VALUES = 2 * (CAPACITY + READ_AHEAD)


@cython.final
cdef class History:
    cdef int64_t base, end  # positions of the first sample that is held, and after the last
    cdef int lag  # of the filter; 0 while there is none
    cdef double centre_hz  # of the last filter

    cdef double rate_hz
    cdef int antennas, version
    cdef int16_t raw[MAX_ANTENNAS][HISTORY_VALUES]
    cdef int16_t filtered[HISTORY_VALUES]
    cdef int16_t *clear  # one of those two
    cdef LowPass low_pass
    cdef Matrix taps[MAX_TAPS]

    # Make room for up to MAX_BLOCK samples. Those that are written at `at(antenna, end)` need no copying by `append`.
    cdef void reserve(self, int count) noexcept nogil
    cdef void append(self, const int16_t **iq, int count) noexcept nogil
    # Suit the filter to the spectrum round a carrier at this offset. `position` is how far the samples have been used.
    cdef void suit(self, Spectrum spectrum, double offset_hz, int64_t position) noexcept nogil
    cdef void set_filter(self, LowPass low_pass, int64_t position) noexcept nogil
    cdef void _filter(self, int64_t first, int64_t end) noexcept nogil

    cdef inline int16_t *at(self, int antenna, int64_t position) noexcept nogil:
        return &self.raw[antenna][2 * (position - self.base)]

    cdef inline int16_t *clear_at(self, int64_t position) noexcept nogil:
        """The first antenna without its neighbours, `lag` samples late."""
        return self.clear + 2 * (position - self.base)
