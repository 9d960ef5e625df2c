cimport cython

from reader._ext.receiver.matrix cimport Matrix
from reader._ext.receiver.slot cimport MAX_ANTENNAS, Phasor
from reader._ext.receiver.spectrum cimport MAX_BINS, Spectrum

cdef enum:
    MAX_HALF = 64  # taps on each side of the middle one
    MAX_TAPS = 2 * MAX_HALF + 1

cdef struct LowPass:
    double stop_hz  # 0 for none
    double attenuation_db


@cython.final
cdef class Channel:
    cdef int half  # its delay in a slot's samples; 0 while there is no filter
    cdef double along[MAX_HALF + 1]  # the taps for each axis, from the middle outwards
    cdef double across[MAX_HALF + 1]
    cdef double along_gain, across_gain  # for a reply's step
    cdef double edge_samples
    cdef Matrix taps[MAX_ANTENNAS][MAX_TAPS]
    cdef LowPass low_pass
    cdef bint high_pass

    cdef Spectrum spectrum
    cdef double blf_hz
    cdef int miller, decimation_bits, version
    cdef Phasor axes[MAX_ANTENNAS]
    cdef float excess[MAX_BINS]

    # Suit the filter to the link and the spectrum, which is quick if neither has changed. True if it changes.
    cdef bint suit(self, double blf_hz, int miller, int decimation_bits) noexcept nogil
    # Set an antenna's `taps`, given the direction of its carrier.
    cdef void turn_to(self, int antenna, Phasor axis) noexcept nogil

    cdef LowPass _choose_low_pass(self) noexcept nogil
    cdef bint _wants_high_pass(self) noexcept nogil
    cdef void _design(self) noexcept nogil

cdef double nearest_stop_hz(double blf_hz) noexcept nogil
cdef bint resembles(LowPass new, LowPass old) noexcept nogil
# Frequencies are fractions of the sample rate, and taps run from the middle outwards.
cdef int kaiser_half(double attenuation_db, double transition) noexcept nogil
cdef void kaiser_low_pass(double *taps, int half, double cutoff, double attenuation_db) noexcept nogil
