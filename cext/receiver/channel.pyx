r"""The slot's filter, which the spectrum chooses. It has linear phase, and is as short as will do.

    density                   _
       |\  phase noise       | | a neighbour
       | \__      ___        | |
       |    \____/tag\_______| |____
       0   BLF/2  BLF      stop        distance from the carrier

A detector adds up whole chips, which lets in 1/f^2 of a neighbour. So where one matters, a low-pass (a sinc under a
Kaiser window) passes the subcarrier and stops what lies beyond the neighbour's nearer edge. Those sums also let in
noise from below the subcarrier. So where phase noise is far louder there, the axis across the carrier loses its mean
over two periods, under a Hann window: a high-pass that leaves the subcarrier and its harmonics alone.
"""
cimport cython
from libc.math cimport M_PI, ceil, cos, fabs, log10, pow, sin, sqrt
from libc.string cimport memset

from reader._ext.receiver.matrix cimport Covariance, axis_gains, quiet_variance

cdef double PASS_BLFS = 1.3, NEAREST_STOP_BLFS = 1.7
cdef double MOST_DELAY_CHIPS = 4
cdef double CELL_BLFS = 2.5  # the corner of a quarter chip's sum, which is the least that a detector takes
cdef double NOISE_PEAKS = 4  # times the floor: what is held of noise stays under this
cdef double ACROSS = 8  # times the noise along: a high-pass would bend a slanting axis, and spoil the weights
cdef double HIGH_PASS_LOSS = 1.5  # over a unit's chips: the share of the noise that it must remove to pay its way
cdef int LEAST_BINS = 8  # under half the BLF; the first few hold the carrier loop's own steps
cdef double HYSTERESIS = 3


cdef double bessel_i0(double x) noexcept nogil:
    cdef double term = 1, total = 1
    cdef int k
    for k in range(1, 14):
        term *= x * x / (4 * k * k)
        total += term
    return total


cdef int kaiser_half(double attenuation_db, double transition) noexcept nogil:
    """Kaiser's rule for the taps on each side."""
    return <int>min(ceil((attenuation_db - 8) / (28.7 * transition)), 1e6)


cdef void kaiser_low_pass(double *taps, int half, double cutoff, double attenuation_db) noexcept nogil:
    cdef double over_db = max(attenuation_db - 21, 0.0), beta = 0.5842 * pow(over_db, 0.4) + 0.07886 * over_db
    cdef double total = 0, x
    cdef int k
    for k in range(half + 1):
        x = 2 * M_PI * cutoff * k
        taps[k] = bessel_i0(beta * sqrt(1 - (k / (half + 0.5)) ** 2)) * (sin(x) / x if x else 1)
        total += 2 * taps[k] if k else taps[k]
    for k in range(half + 1):
        taps[k] /= total


cdef double step_gain(const double *taps, int half, double chip, int unit_chips) noexcept nogil:
    """What is left of a step once the taps and the matched filter have had it, from the code's autocorrelation."""
    cdef double gain = taps[0], chips, before, after
    cdef int k, whole
    for k in range(1, half + 1):
        chips = k / chip
        whole = <int>chips
        before, after = max(unit_chips - whole, 0), max(unit_chips - whole - 1, 0)
        gain += 2 * taps[k] * (1 - 2 * (whole & 1)) * (before - (chips - whole) * (before + after)) / unit_chips
    return max(gain, 0.1)


cdef double nearest_stop_hz(double blf_hz) noexcept nogil:
    """What lies nearer the carrier than this cannot be filtered from a reply."""
    return NEAREST_STOP_BLFS * blf_hz


cdef bint resembles(LowPass new, LowPass old) noexcept nogil:
    """The old one will do: it stops as much, and not far more."""
    return (0.95 * old.stop_hz <= new.stop_hz <= 1.3 * old.stop_hz
            and -15 < new.attenuation_db - old.attenuation_db < 5)


@cython.final
cdef class Channel:
    def __cinit__(self, Spectrum spectrum not None):
        self.spectrum = spectrum
        self.along[0] = self.across[0] = self.along_gain = self.across_gain = 1

    cdef bint suit(self, double blf_hz, int miller, int decimation_bits) noexcept nogil:
        cdef bint same_link = (fabs(blf_hz - self.blf_hz) < 0.03 * blf_hz and miller == self.miller
                               and decimation_bits == self.decimation_bits)
        if self.version == self.spectrum.version and same_link:
            return False
        if not same_link:
            self.blf_hz, self.miller, self.decimation_bits = blf_hz, miller, decimation_bits
        self.version = self.spectrum.version
        cdef LowPass low_pass = self._choose_low_pass()
        cdef bint high_pass = self._wants_high_pass()
        if (same_link or not self.half) and high_pass == self.high_pass and resembles(low_pass, self.low_pass):
            return False
        self.low_pass, self.high_pass = low_pass, high_pass
        self._design()
        return True

    cdef LowPass _choose_low_pass(self) noexcept nogil:
        cdef int period = self.spectrum.size >> self.decimation_bits, k, alias
        cdef double bin_blfs = self.spectrum.bin_hz / self.blf_hz, total = 0, whole = 0, within = 0, excess
        cdef int nearest = <int>(NEAREST_STOP_BLFS / bin_blfs) + 1
        cdef Covariance near = self.spectrum.band(0.5 * self.blf_hz, PASS_BLFS * self.blf_hz)
        cdef double floor = near.ii if self.spectrum.one_axis else quiet_variance(near.ii, near.qq, near.iq)
        floor = (floor + 1e-16) * (1 + 2 / max(self.spectrum.windows, 1.0))
        if nearest >= period // 2:
            return LowPass(0, 0)
        for k in range(nearest // 3, 2 * nearest // 3 + 1):  # no filter helps against a burst that fills the band too
            within += self.spectrum.held[k] / (2 * nearest // 3 + 1 - nearest // 3)
        floor = max(floor, within / 2)
        cdef double bearable = floor * CELL_BLFS / bin_blfs  # a little under the noise in a quarter chip
        memset(self.excess, 0, (period // 2 + 1) * sizeof(float))
        for k in range(nearest, self.spectrum.bins):
            excess = self.spectrum.held[k] - NOISE_PEAKS * floor
            alias = min(k & (period - 1), -k & (period - 1))
            if excess > 0 and alias >= nearest:
                whole += excess
                excess /= 1 + (k * bin_blfs / CELL_BLFS) ** 2
                self.excess[alias] += excess
                total += excess
        if total * (HYSTERESIS if self.low_pass.stop_hz else 1) < bearable:
            return LowPass(0, 0)
        excess, k = self.excess[nearest], nearest
        while excess < 0.2 * min(total, bearable):
            k += 1
            excess += self.excess[k]
        # A neighbour that talks is wider than its carrier, which may be all that has been heard of it.
        return LowPass(max(0.9 * k, <double>nearest) * self.spectrum.bin_hz,
                       min(max(10 * log10(whole / bearable) + 10, 30.0), 60.0))

    cdef bint _wants_high_pass(self) noexcept nogil:
        """Under half the BLF, a unit of n chips lets in about sin^2(n pi f / 2 BLF) / n of the noise."""
        cdef int count = min(<int>(0.5 * self.blf_hz / self.spectrum.bin_hz), self.spectrum.bins - 1), k
        cdef Covariance near = self.spectrum.band(0.75 * self.blf_hz, 1.25 * self.blf_hz)
        cdef double along = 0, across = 0, share, chips = max(self.miller, 2), step = self.spectrum.bin_hz / self.blf_hz
        if not self.miller or count < LEAST_BINS or self.spectrum.one_axis:
            return False
        for k in range(1, count + 1):
            share = (1 - cos(chips * M_PI * k * step)) / (2 * chips) * step
            along += share * self.spectrum.mean[k].along
            across += share * self.spectrum.mean[k].across
        across *= 2 if self.high_pass else 1
        return across > ACROSS * along and across > HIGH_PASS_LOSS / chips * (max(near.ii, near.qq) + 1e-16)

    cdef void _design(self) noexcept nogil:
        cdef double rate_hz = self.spectrum.rate_hz / (1 << self.decimation_bits), chip = 0.5 * rate_hz / self.blf_hz
        cdef double stop = self.low_pass.stop_hz / rate_hz, attenuation_db = self.low_pass.attenuation_db
        cdef double transition = stop - PASS_BLFS * self.blf_hz / rate_hz, cutoff, total = 0
        cdef double mean[MAX_HALF + 1]
        cdef int k, unit_chips = max(self.miller, 2), reach = min(<int>(2 * chip), MAX_HALF)
        memset(self.along, 0, sizeof(self.along))
        memset(self.axes, 0, sizeof(self.axes))
        self.half, self.along[0], self.edge_samples = 0, 1, 0
        if stop:
            self.half = max(min(kaiser_half(attenuation_db, transition), <int>(MOST_DELAY_CHIPS * chip), MAX_HALF), 1)
            attenuation_db = min(attenuation_db, 8 + 28.7 * self.half * 1.5 * transition)
            cutoff = stop - 0.5 * (attenuation_db - 8) / (28.7 * self.half)
            kaiser_low_pass(self.along, self.half, cutoff, attenuation_db)
            self.edge_samples = 0.8 / self.along[0]
        self.across = self.along
        if self.high_pass:
            for k in range(reach + 1):
                mean[k] = 1 + cos(M_PI * k / (2 * chip))
                total += 2 * mean[k] if k else mean[k]
            for k in range(reach + 1):
                self.across[k] -= mean[k] / total
            self.half = max(self.half, reach)
        self.along_gain = step_gain(self.along, self.half, chip, unit_chips)
        self.across_gain = step_gain(self.across, self.half, chip, unit_chips)

    cdef void turn_to(self, int antenna, Phasor axis) noexcept nogil:
        cdef Matrix *middle = self.taps[antenna] + self.half
        cdef int k
        if axis.i * self.axes[antenna].i + axis.q * self.axes[antenna].q > (0.9999 if self.high_pass else 0):
            return
        self.axes[antenna] = axis
        for k in range(self.half + 1):
            middle[k] = middle[-k] = axis_gains(axis, self.along[k], self.across[k])
