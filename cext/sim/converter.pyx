# distutils: extra_compile_args = -ftree-vectorize
"""The simulated receiver's own faults: noise, DC, an I/Q image and few bits. Signals are in steps from the lowest."""
from libc.math cimport log, sqrt

from reader._ext.sim.world cimport draw, either_way, phasor


cdef inline int16_t quantise(float value, float levels, int shift) noexcept nogil:
    value = value if value > 0 else <float>0
    value = value if value < levels else levels
    return <int16_t>((<int>value << shift) + (1 << shift >> 1) - 32768)


cdef void add_image(Planes *signal, Phasor image, float middle, int count) noexcept nogil:
    """x becomes x + image * conj(x)."""
    cdef float i, q
    cdef int k
    for k in range(count):
        i, q = signal.i[k] - middle, signal.q[k] - middle
        signal.i[k] += image.i * i + image.q * q
        signal.q[k] += image.q * i - image.i * q


cdef class Converter:
    cdef void fill_noise(self) noexcept:
        """Gaussian, with no mean and half a unit of variance: each sample's noise is the sum of two entries."""
        cdef double mean = 0, power = 0
        cdef int k, size = NOISE_TABLE + SEGMENT
        for k in range(size):
            self.noise[k] = phasor(either_way(self.dice), sqrt(-2 * log(0.5 - 0.5 * either_way(self.dice)))).i
            mean += self.noise[k] / size
            power += self.noise[k] * self.noise[k] / size
        for k in range(size):
            self.noise[k] = <float>((self.noise[k] - mean) / sqrt(2 * power))

    cdef void hiss(self, float *plane, int count) noexcept nogil:
        """Starts a plane, with noise about the middle of the range."""
        cdef uint64_t places = draw(self.dice)
        cdef int first = places % NOISE_TABLE, k
        cdef int apart = SEGMENT + (places >> 32) % (NOISE_TABLE - 2 * SEGMENT)
        cdef const float *one = self.noise + first
        cdef const float *other = self.noise + (first + apart) % NOISE_TABLE
        cdef float half_range = 1 << (self.bits - 1)
        cdef float sigma = <float>self.sigma * half_range, middle = <float>(1 + self.dc) * half_range
        for k in range(count):
            plane[k] = middle + sigma * (one[k] + other[k])

    cdef void convert(self, Planes *signal, int16_t *out, int count) noexcept nogil:
        cdef float levels = (1 << self.bits) - 1
        cdef int shift = 16 - self.bits, k
        if self.image.i or self.image.q:
            add_image(signal, self.image, 1 << (self.bits - 1), count)
        for k in range(count):
            out[2 * k], out[2 * k + 1] = quantise(signal.i[k], levels, shift), quantise(signal.q[k], levels, shift)
