"""The spectrum of the noise round the carrier, along it and across it.

Each window is a quiet stretch of about 256 us with the carrier removed, under a Hann taper. With Z its transform,

    I(f) = (Z(f) + conj Z(-f)) / 2,    Q(f) = (Z(f) - conj Z(-f)) / 2j

and each bin keeps the means of |I|^2, |Q|^2 and I conj Q: Welch's estimate of the two axes' cross-spectrum. Phase
noise, a lamp and a lone tag each lie along one axis. Another transmitter turns against the carrier, and so fills both.

A few windows a second are enough, so this is in floating point. Each call does a few microseconds of work.
"""
cimport cython
from libc.math cimport M_PI, cos, exp, fabs, log2, lround, sin
from libc.string cimport memset

from reader._ext.receiver.matrix cimport conjugate, phasor, quiet_variance, times

cdef extern from "kernels/fft.h" nogil:
    void butterflies(float *real, float *imaginary, const float *cosines, const float *sines, int size, int span)

cdef double WINDOW_S = 256e-6
cdef double MEMORY_WINDOWS = 16
cdef double HOLD_S = 0.7  # what is held falls by 6 dB a second, so a filter outlasts the gaps between bursts
cdef double NEIGHBOUR_HZ = 60e3  # and beyond
cdef double OUTLIER = 10  # times the mean; noise gets there once in 20,000


@cython.final
cdef class Spectrum:
    def __cinit__(self, double rate_hz, bint one_axis):
        cdef int bits = min(max(lround(log2(rate_hz * WINDOW_S)), 5), 11), span, k
        self.rate_hz, self.one_axis, self.size = rate_hz, one_axis, 1 << bits
        self.bins, self.bin_hz = self.size // 2 + 1, rate_hz / self.size
        for k in range(1, self.size):
            self.places[k] = self.places[k >> 1] >> 1 | (k & 1) << (bits - 1)
        for span in [1 << k for k in range(bits)]:
            for k in range(span):
                self.cosines[span + k], self.sines[span + k] = cos(M_PI * k / span), -sin(M_PI * k / span)

    cdef void _set_taper(self, int length) noexcept nogil:
        cdef Phasor at = phasor(cos(M_PI / length), sin(M_PI / length)), step = times(at, at)
        cdef int k
        for k in range(length):
            self.taper[k] = 0.5 - 0.5 * at.i
            at = times(at, step)
        self.length, self.taper_sum, self.taper_power = length, 0.5 * length, 0.375 * length

    cdef void load(self, const int16_t *iq, int length, double level) noexcept nogil:
        cdef float i = 0, q = 0, scale = 1 / level
        cdef int k
        if length != self.length:
            self._set_taper(length)
        for k in range(length):
            i += self.taper[k] * (iq[2 * k] - iq[0])
            q += self.taper[k] * (iq[2 * k + 1] - iq[1])
        i, q = iq[0] + i / self.taper_sum, iq[1] + q / self.taper_sum
        for k in range(length):
            self.real[k] = (iq[2 * k] - i) * self.taper[k] * scale
            self.imaginary[k] = (iq[2 * k + 1] - q) * self.taper[k] * scale
        for k in range(length, self.size):
            self.real[k] = self.imaginary[k] = 0
        self.span = self.size // 2

    cdef double lines(self, double rad, Phasor *upper, Phasor *lower) noexcept nogil:
        cdef Phasor at = phasor(1 / self.taper_sum, 0), step = phasor(cos(rad), sin(rad))
        cdef double ic = 0, is_ = 0, qc = 0, qs = 0, mean_c = 0, mean_s = 0
        cdef int k
        for k in range(self.length):
            ic, is_ = ic + self.real[k] * at.i, is_ + self.real[k] * at.q
            qc, qs = qc + self.imaginary[k] * at.i, qs + self.imaginary[k] * at.q
            mean_c, mean_s = mean_c + self.taper[k] * at.i, mean_s + self.taper[k] * at.q
            at = times(at, step)
        upper[0], lower[0] = phasor(ic + qs, qc - is_), phasor(ic - qs, qc + is_)
        return 1 - mean_c * mean_c - mean_s * mean_s  # the rest went with the window's mean

    cdef void remove_line(self, double rad) noexcept nogil:
        cdef Phasor at, _, step = phasor(cos(rad), sin(rad))
        cdef int k
        self.lines(rad, &at, &_)
        for k in range(self.length):
            self.real[k] -= self.taper[k] * at.i
            self.imaginary[k] -= self.taper[k] * at.q
            at = times(at, step)

    cdef bint transform(self, int passes) noexcept nogil:
        """Radix 2, decimated in frequency."""
        while passes and self.span:
            butterflies(self.real, self.imaginary, self.cosines + self.span, self.sines + self.span, self.size,
                        self.span)
            passes, self.span = passes - 1, self.span // 2
        return not self.span

    cdef void add(self, double elapsed_s) noexcept nogil:
        cdef double scale = 0.25 / (self.taper_power * self.rate_hz), fading = exp(-elapsed_s / HOLD_S)
        cdef double worth = (<double>self.length / self.size) ** 2, total = 0, far = 0, share, limit, quiet
        cdef double along, across, shared, upper, peak = 0, peak_hz = 0
        cdef Phasor up, down, i, q, product
        cdef Bin *mean
        cdef int k, place
        for k in range(self.size):
            total += self.real[k] * self.real[k] + self.imaginary[k] * self.imaginary[k]
        total *= scale
        if 8 * total < self.total and worth * MEMORY_WINDOWS > self.weight:  # what the mean holds has passed
            self.forget(0)
        # A fast link's T1 is too short to show what lies near the carrier, so it displaces longer windows slowly.
        self.weight = self.weight * (1 - self.length / (self.size * MEMORY_WINDOWS)) + worth
        self.windows = min(self.windows + 1, MEMORY_WINDOWS)
        share = worth / self.weight
        self.total += share * ((total if self.windows < 4 else min(total, OUTLIER * self.total)) - self.total)
        for k in range(self.bins):
            place, mean = self.places[k], &self.mean[k]
            up = phasor(self.real[place], self.imaginary[place])
            place = self.places[-k & (self.size - 1)]
            down = phasor(self.real[place], -self.imaginary[place])
            i, q = phasor(up.i + down.i, up.q + down.q), phasor(up.q - down.q, down.i - up.i)
            product = times(i, conjugate(q))
            along, across = scale * (i.i * i.i + i.q * i.q), scale * (q.i * q.i + q.q * q.q)
            shared, upper = scale * product.i, 2 * scale * product.q
            quiet = along / 4 if self.one_axis else quiet_variance(along, across, shared)
            if k * self.bin_hz > NEIGHBOUR_HZ:
                far += 4 * quiet * self.bin_hz
            # A tag that answered a missed command must not fill the mean.
            limit = 1 if self.windows < 4 else min(OUTLIER * (mean.along + mean.across) / (along + across + 1e-30), 1.0)
            mean.along += share * (limit * along - mean.along)
            mean.across += share * (limit * across - mean.across)
            mean.shared += share * (limit * shared - mean.shared)
            mean.upper += share * (limit * upper - mean.upper)
            quiet = max(quiet, mean.along if self.one_axis else quiet_variance(mean.along, mean.across, mean.shared))
            self.held[k] = max(quiet, fading * self.held[k])
            if k * self.bin_hz > NEIGHBOUR_HZ and self.held[k] > peak:  # one window may catch it in a pulse
                peak, peak_hz = self.held[k], (-k if mean.upper < 0 else k) * self.bin_hz
        self.neighbour = max(far, fading * self.neighbour)
        if 2 * far > self.neighbour:
            self.neighbour_hz = peak_hz
        self.version += 1

    cdef void clear(self) noexcept nogil:
        memset(self.held, 0, sizeof(self.held))
        self.neighbour = self.weight = self.windows = 0

    cdef void forget(self, double windows) noexcept nogil:
        if self.windows > windows:
            self.weight *= windows / self.windows
            self.windows = windows

    cdef void forget_tone(self, double offset_hz) noexcept nogil:
        cdef int k, middle = lround(offset_hz / self.bin_hz), reach = 8 * self.size // max(self.length, LEAST_WINDOW)
        middle = middle if middle > 0 else -middle
        for k in range(max(middle - reach, 0), min(middle + reach + 1, self.bins)):
            self.held[k] = 0
        if fabs(fabs(self.neighbour_hz) - middle * self.bin_hz) < reach * self.bin_hz:
            self.neighbour = 0
        self.forget(0)

    cdef Covariance band(self, double low_hz, double high_hz) noexcept nogil:
        """The mean over these distances from the carrier, or the nearest bin."""
        cdef int first = min(max(lround(low_hz / self.bin_hz), 1), self.bins - 1), k
        cdef int count = min(max(lround(high_hz / self.bin_hz), first), self.bins - 1) + 1 - first
        cdef Covariance noise = Covariance(0, 0, 0)
        for k in range(first, first + count):
            noise.ii += self.mean[k].along
            noise.qq += self.mean[k].across
            noise.iq += self.mean[k].shared
        return Covariance(noise.ii / count, noise.qq / count, noise.iq / count)

    cdef double beside(self, int bin) noexcept nogil:
        """The density just clear of a tone in this bin, on its louder side. Near the carrier there is one side."""
        cdef int outward = 1 if bin > 0 else -1, k
        cdef double inner = 0, outer = 0
        for k in range(4, 7):
            outer += self.density(bin + outward * k)
            inner += self.density(bin - outward * k)
        return max(outer, inner if bin * outward > 7 else 0.0) / 3
