"""The stream's recent samples, and a clear copy of them in which commands can be heard beside a strong neighbour.

A neighbour beats against the carrier, and from about 17 dB under it the ripple moves the edges of pulses. The clear
copy then goes through a bare Kaiser window, turned to the carrier's offset: the shortest filter that stops the
neighbour, and one that does not ring. Otherwise it is the samples themselves. Replies never pass through it.
"""
cimport cython
from libc.math cimport M_PI, cos, fabs, log10, sin
from libc.string cimport memmove

from reader._ext.receiver.channel cimport MAX_HALF, kaiser_half, kaiser_low_pass, resembles
from reader._ext.receiver.matrix cimport complex_gain, filter_samples, phasor

# Powers are in carriers.
cdef double NOTICED = 0.02, RIVAL = 0.1, LEFT = 1e-3
cdef double HYSTERESIS = 3
cdef double NEAREST_HZ = 120e3
cdef double CLEAR_HZ = 300e3  # a nearer stop blurs the shortest pulses, so only a rival is worth it


cdef LowPass choose_low_pass(Spectrum spectrum, bint in_use) noexcept nogil:
    cdef double power = spectrum.neighbour * (HYSTERESIS if in_use else 1), total = 0, stop_hz
    cdef int k = <int>(NEAREST_HZ / spectrum.bin_hz)
    if power < NOTICED:
        return LowPass(0, 0)
    while k < spectrum.bins and total < 0.1 * spectrum.neighbour:
        total += 4 * spectrum.held[k] * spectrum.bin_hz
        k += 1
    stop_hz = 0.9 * k * spectrum.bin_hz
    if k >= spectrum.bins or (stop_hz < CLEAR_HZ and power < RIVAL):
        return LowPass(0, 0)
    return LowPass(stop_hz, min(max(10 * log10(spectrum.neighbour / LEFT) + 5, 25.0), 60.0))


@cython.final
cdef class History:
    def __cinit__(self, double rate_hz, int antennas):
        self.rate_hz, self.antennas, self.base, self.clear = rate_hz, antennas, -KEPT, self.raw[0]

    cdef void reserve(self, int count) noexcept nogil:
        cdef int a
        if self.end - self.base + count <= CAPACITY:
            return
        for a in range(self.antennas):
            memmove(self.raw[a], self.at(a, self.end - KEPT), 4 * KEPT)
        if self.lag:
            memmove(self.filtered, self.clear_at(self.end - KEPT), 4 * KEPT)
        self.base = self.end - KEPT

    cdef void append(self, const int16_t **iq, int count) noexcept nogil:
        cdef int a
        self.reserve(count)
        for a in range(self.antennas):
            if iq[a] != self.at(a, self.end):
                memmove(self.at(a, self.end), iq[a], 4 * count)
        if self.lag:
            self._filter(self.end, self.end + count)
        self.end += count

    cdef void suit(self, Spectrum spectrum, double offset_hz, int64_t position) noexcept nogil:
        if self.version == spectrum.version:
            return
        cdef LowPass low_pass = choose_low_pass(spectrum, self.lag)
        self.version = spectrum.version
        if not resembles(low_pass, self.low_pass) or fabs(offset_hz - self.centre_hz) > 0.03 * low_pass.stop_hz:
            self.centre_hz = offset_hz
            self.set_filter(low_pass, position)

    cdef void set_filter(self, LowPass low_pass, int64_t position) noexcept nogil:
        """The taps leave the carrier's phase as it is now, so only its envelope is late."""
        cdef double window[MAX_HALF + 1]
        cdef double rad = 2 * M_PI * self.centre_hz / self.rate_hz, size
        cdef int age
        self.low_pass, self.lag, self.clear = low_pass, 0, self.raw[0]
        if not low_pass.stop_hz:
            return
        self.lag = min(max(kaiser_half(low_pass.attenuation_db, low_pass.stop_hz / self.rate_hz), 1), MAX_HALF)
        kaiser_low_pass(window, self.lag, 0, low_pass.attenuation_db)
        for age in range(2 * self.lag + 1):
            size = window[age - self.lag if age > self.lag else self.lag - age]
            self.taps[2 * self.lag - age] = complex_gain(phasor(size * cos(rad * age), size * sin(rad * age)))
        self.clear = self.filtered
        self._filter(position - CLEAR_KEPT, self.end)

    cdef void _filter(self, int64_t first, int64_t end) noexcept nogil:
        filter_samples(self.at(0, first - 2 * self.lag), <int>(end - first), self.taps, 2 * self.lag + 1,
                       self.clear_at(first))
