# distutils: extra_compile_args = -ftree-vectorize
"""A waveform that Python has made, which the room plays over and over."""
from libc.stdlib cimport free, malloc

from reader._ext.sim.planes cimport rotate
from reader._ext.sim.world cimport SEGMENT


cdef class Loop:
    """`samples` is one period, as complex64."""

    def __cinit__(self, bytes samples not None):
        cdef const Phasor *values = <const Phasor *><const char *>samples
        cdef int k
        if not 8 <= len(samples) < 1 << 28:
            raise ValueError("the loop is empty, or too long")
        self.length = len(samples) // 8
        self.i = <float *>malloc(2 * (self.length + SEGMENT) * sizeof(float))
        if not self.i:
            raise MemoryError()
        self.q = self.i + self.length + SEGMENT
        for k in range(self.length + SEGMENT):
            self.i[k], self.q[k] = values[k % self.length].i, values[k % self.length].q

    def __dealloc__(self):
        free(self.i)

    cdef void add(self, Planes *total, Phasor scale, int64_t index, int count) noexcept nogil:
        cdef const float *i = self.i + index % self.length
        cdef const float *q = self.q + index % self.length
        cdef int k
        for k in range(count):
            total.i[k] += i[k] * scale.i - q[k] * scale.q
            total.q[k] += i[k] * scale.q + q[k] * scale.i

    cdef void multiply(self, Planes *signal, int64_t index, int count) noexcept nogil:
        rotate(signal, self.i + index % self.length, self.q + index % self.length, count)
