cimport cython
from libc.stdint cimport int16_t

from reader._ext.receiver.matrix cimport Covariance
from reader._ext.receiver.slot cimport Phasor

cdef enum:
    MAX_WINDOW = 2048
    MAX_BINS = MAX_WINDOW // 2 + 1
    LEAST_WINDOW = 8

# The noise at one distance from the carrier, in carriers per hertz, as a sideband's is given in dBc/Hz.
cdef struct Bin:
    float along  # the carrier
    float across
    float shared  # the covariance of the two
    float upper  # how much of it lies above the carrier rather than below


@cython.final
cdef class Spectrum:
    cdef double rate_hz, bin_hz
    cdef int size, bins  # of the transform, and from 0 to half the rate
    cdef bint one_axis  # the input is magnitudes
    cdef Bin mean[MAX_BINS]
    cdef float held[MAX_BINS]  # the most of late on the quietest axis, where tags and phase noise do not show
    cdef double neighbour  # the most power of late that lay far from the carrier and on both axes, in carriers
    cdef double neighbour_hz  # where that was strongest
    cdef double windows  # how many the mean is worth
    cdef int version  # counts the changes

    cdef double weight, total
    cdef int length, span  # of the window; of the transform's next pass, or 0 when it is done
    cdef double taper_sum, taper_power
    cdef float taper[MAX_WINDOW]
    cdef float real[MAX_WINDOW]
    cdef float imaginary[MAX_WINDOW]
    cdef float cosines[MAX_WINDOW]
    cdef float sines[MAX_WINDOW]
    cdef int16_t places[MAX_WINDOW]  # where the transform leaves each frequency

    # Take a window of LEAST_WINDOW to `size` samples, in which the carrier that was removed had the size `level`.
    cdef void load(self, const int16_t *iq, int length, double level) noexcept nogil
    # The loaded window's amplitudes at plus and minus `rad` a sample. Returns the share of such a tone that shows.
    cdef double lines(self, double rad, Phasor *upper, Phasor *lower) noexcept nogil
    cdef void remove_line(self, double rad) noexcept nogil
    # A few passes of the transform. True once it is done, and then `add` takes it into the mean.
    cdef bint transform(self, int passes) noexcept nogil
    cdef void add(self, double elapsed_s) noexcept nogil

    cdef void clear(self) noexcept nogil
    # Let the mean be worth so many windows at most.
    cdef void forget(self, double windows) noexcept nogil
    # A tone at this distance is being removed from now on.
    cdef void forget_tone(self, double offset_hz) noexcept nogil
    cdef Covariance band(self, double low_hz, double high_hz) noexcept nogil
    cdef double beside(self, int bin) noexcept nogil

    cdef void _set_taper(self, int length) noexcept nogil

    cdef inline double density(self, int bin) noexcept nogil:
        """Of both axes together. A bin under 0 is below the carrier."""
        cdef const Bin *at = &self.mean[min(bin if bin > 0 else -bin, self.bins - 1)]
        return max(at.along + at.across + (at.upper if bin > 0 else -at.upper), 1e-30)
