# Arithmetic on a segment of samples, held as I and Q apart so that the compiler can vectorise it.
from reader._ext.sim.world cimport Planes


cdef inline void rotate(Planes *signal, const float *by_i, const float *by_q, int count) noexcept nogil:
    cdef float i
    cdef int k
    for k in range(count):
        i = signal.i[k] * by_i[k] - signal.q[k] * by_q[k]
        signal.q[k] = signal.i[k] * by_q[k] + signal.q[k] * by_i[k]
        signal.i[k] = i


cdef inline void add_product(Planes *total, const Planes *a, const Planes *b, int count) noexcept nogil:
    cdef int k
    for k in range(count):
        total.i[k] += a.i[k] * b.i[k] - a.q[k] * b.q[k]
        total.q[k] += a.i[k] * b.q[k] + a.q[k] * b.i[k]
