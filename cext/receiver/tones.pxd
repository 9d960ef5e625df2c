cimport cython
from libc.stdint cimport int16_t, int32_t, int64_t, uint64_t

from reader._ext.receiver.carrier cimport MAX_TICK, Carrier
from reader._ext.receiver.matrix cimport Matrix
from reader._ext.receiver.slot cimport MAX_ANTENNAS, Phasor
from reader._ext.receiver.spectrum cimport Spectrum

cdef enum:
    MAX_TONES = 4

cdef struct Tone:
    uint64_t phase  # in the receiver, at `position`
    int64_t frequency
    int64_t position
    Phasor amplitude[MAX_ANTENNAS]  # in input units
    double phase_var, cross_var, frequency_var  # in radians, and radians a tick
    double noise, misfit  # the variance of one tick's measure: when quiet, and of late
    bint paired  # it has a twin on the carrier's other side
    bint rides  # on the carrier, and so changes sign with PR-ASK
    bint trusted  # and so removed
    int ticks, misses  # the latter in a row
    double score
    double residue  # the power that is left of it in quiet ticks, as a share of its own
    int64_t found_at, right_at
    double offset_hz, power  # against the carrier, when last right

    Phasor start  # of this tick, against the carrier
    Matrix gains[MAX_ANTENNAS]
    int32_t left[MAX_ANTENNAS][2]
    int64_t turns_frequency
    int64_t turns_total[2]
    int16_t turns[2 * MAX_TICK]


@cython.final
cdef class Tones:
    cdef Carrier carrier
    cdef Spectrum spectrum
    cdef Tone tones[MAX_TONES]
    cdef int count
    cdef double reach_hz  # from the carrier; 0 while the link is unknown. The owner keeps this up to date
    cdef int reported  # the count, but kept while the carrier is off
    cdef bint changed  # what is removed has; the owner clears this

    cdef bint inverted, flipped, was_quiet
    cdef int64_t search_at
    cdef double pause_s
    cdef int64_t left_total[MAX_ANTENNAS][2]
    cdef int16_t left[2 * MAX_TICK]

    # Start to follow the spectrum's peaks, but for those that are the receiver's DC or its image.
    cdef void search(self, bint has_image) noexcept nogil
    cdef void clear(self) noexcept nogil
    cdef void begin_tick(self) noexcept nogil
    # The next samples of this tick, with the carrier removed.
    cdef void remove(self, int antenna, int16_t *rest, int count) noexcept nogil
    cdef void end_tick(self, bint quiet) noexcept nogil

    cdef void _follow(self, int bin, double floor, bint has_image) noexcept nogil
    cdef void _set_trust(self, Tone *tone) noexcept nogil
    cdef Phasor _error(self, const Tone *tone, int antenna) noexcept nogil
    cdef bint _correct(self, Tone *tone, bint quiet) noexcept nogil
    cdef bint _judge(self, Tone *tone, bint right, bint quiet) noexcept nogil
