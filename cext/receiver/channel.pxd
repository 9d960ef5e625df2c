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

cdef bint resembles(LowPass new, LowPass old) noexcept nogil
cdef LowPass command_low_pass(Spectrum spectrum, bint in_use) noexcept nogil
# Causal taps, centred on `rad` a sample with no phase there. Returns the delay, and there are twice as many and one.
cdef int design_command_filter(LowPass low_pass, double rate_hz, double rad, Matrix *taps) noexcept nogil
