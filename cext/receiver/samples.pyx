"""Brings every sample format to the stream's int16.

Floats have no full scale, so they are scaled by a power of two that follows their peak. That is decided on whole
chunks, which keeps it independent of how the input was cut.
"""
cimport cython
from libc.math cimport fabsf, frexpf, isfinite, ldexpf
from libc.stdint cimport int32_t
from libc.string cimport memcpy, memmove, memset

cdef extern from "kernels/samples.h" nogil:
    int32_t magnitude_bits(const float *x)
    int32_t scale_floats(const float *values, int count, float scale, int16_t *out)
    void widen_bytes(const uint8_t *values, int count, int is_unsigned, int16_t *out)

cdef float LOUD = 32000, FAINT = 1500
cdef double FAINT_S = 20e-3  # before the gain goes up: longer than the gaps between rounds
cdef int SPIKES = 8  # so many values of a chunk may clip without turning the gain down


cdef float largest(const float *values, int count) noexcept nogil:
    cdef float peak = 0
    cdef int k
    for k in range(count):
        peak = max(peak, fabsf(values[k]))
    return peak


@cython.final
cdef class Loader:
    def __cinit__(self, Stream stream not None):
        self.stream = stream
        self.width = 1 if stream.slot.magnitude_only else 2 * stream.slot.antennas
        self.scale = ldexpf(1, 100)

    cdef int load(self, const uint8_t *data, Py_ssize_t count, char code) noexcept nogil:
        cdef int taken = <int>min(count, <Py_ssize_t>(CHUNK - self.waiting))
        if code == c"h":
            self._load_values(<const int16_t *>data, taken)
        elif code != c"f":
            widen_bytes(data, taken * self.width, code == c"B", self._target(taken))
            self._load_values(self._target(taken), taken)
        elif taken == CHUNK:
            self._load_floats(<const float *>data, CHUNK)
        else:
            memcpy(self.floats + self.waiting * self.width, data, taken * self.width * sizeof(float))
            self.waiting += taken
            if self.waiting == CHUNK:
                self.flush()
        return taken

    cdef void flush(self) noexcept nogil:
        if self.waiting:
            self._load_floats(self.floats, self.waiting)
        self.waiting = 0

    cdef int16_t *_target(self, int count) noexcept nogil:
        """One antenna's I and Q can go straight into the stream."""
        cdef int16_t *reserved = self.stream.reserve(count)
        return reserved if reserved and self.width == 2 else &self.values[0]

    cdef void _load_values(self, const int16_t *values, int count) noexcept nogil:
        cdef const int16_t *iq[MAX_ANTENNAS]
        cdef int k
        iq[0], iq[1] = values if self.width == 2 else &self.planes[0][0], self.planes[1]
        if self.width == 1:
            for k in range(count):
                self.planes[0][2 * k] = values[k]
        elif self.width == 4:
            for k in range(count):
                memcpy(&self.planes[0][2 * k], values + 4 * k, 4)
                memcpy(&self.planes[1][2 * k], values + 4 * k + 2, 4)
        self.stream.load(iq, count)

    cdef void _load_floats(self, const float *floats, int count) noexcept nogil:
        cdef int16_t *values = self._target(count)
        cdef int scaled_peak = scale_floats(floats, count * self.width, self.scale, values)
        cdef float peak = scaled_peak / self.scale, scale = self.scale
        cdef bint suspect = scaled_peak >= LOUD
        if suspect:
            peak, floats = self._repair(floats, count * self.width), self.floats
        elif scaled_peak < 4 and self.recent_peak * self.scale < 4:  # too few bits to tell the gain from
            peak = largest(floats, count * self.width)
        if peak * self.scale >= LOUD:
            self._set_scale(peak)
        elif peak * self.scale >= FAINT:
            self.faint_samples, self.recent_peak = 0, 0
        else:
            self.faint_samples += count
            self.recent_peak = max(self.recent_peak, peak)
            if self.faint_samples > FAINT_S * self.stream.rate_hz:
                self._set_scale(self.recent_peak)
        if suspect or scale != self.scale:
            scale_floats(floats, count * self.width, self.scale, values)
        self._load_values(values, count)

    cdef float _repair(self, const float *floats, int count) noexcept nogil:
        """Copy the chunk, with the sample before in place of each NaN or wild spike. Returns the peak of the rest."""
        cdef int sizes[256]
        cdef int k, exponent = 254, above = 0
        cdef float peak = 0
        memmove(self.floats, floats, count * sizeof(float))
        memset(sizes, 0, sizeof(sizes))
        for k in range(count):
            sizes[magnitude_bits(self.floats + k) >> 23] += 1
        while exponent and above + sizes[exponent] <= min(SPIKES, count // 4):
            above += sizes[exponent]
            exponent -= 1
        for k in range(count):
            if magnitude_bits(self.floats + k) >> 23 <= exponent:
                peak = max(peak, fabsf(self.floats[k]))
            elif not fabsf(self.floats[k]) * self.scale < LOUD and (
                    magnitude_bits(self.floats + k) >> 23 > exponent + 1 or not isfinite(self.floats[k])):
                self.repaired += not isfinite(self.floats[k])
                self.floats[k] = self.floats[k - self.width] if k >= self.width else 0
        return peak

    cdef void _set_scale(self, float peak) noexcept nogil:
        """Put `peak` between a quarter and a half of the range."""
        cdef int exponent = -100
        if peak > 0:
            frexpf(peak, &exponent)
        cdef float scale = ldexpf(1, min(14 - exponent, 100))
        self.faint_samples, self.recent_peak = 0, 0
        if scale != self.scale:
            self.stream.skip(0)
            self.stream.carrier.rescale(<double>scale / self.scale)
            self.stream.cleaner.set_full_scale(scale)
            self.scale, self.stream.input_fs = scale, 1.0 / scale
