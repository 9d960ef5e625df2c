# Two-by-two matrices on I and Q: in fixed point for the kernels, and as the covariance of noise.
from libc.math cimport sqrt
from libc.stdint cimport int16_t, int32_t

from reader._ext.receiver.slot cimport Phasor

cdef extern from "kernels/filter.h" nogil:
    enum:
        MATRIX_ONE

    ctypedef struct Matrix:
        int16_t ii, iq, qi, qq

    void differences(const int32_t *sums, int count, int16_t *iq)
    void filter_samples(const int16_t *iq, int count, const Matrix *taps, int length, int16_t *out)
    void weigh_and_sum(const int16_t *iq, int count, const Matrix *weights, int32_t *sums)
    void subtract_tone(int16_t *iq, const int16_t *turns, int count, const Matrix *amplitude)
    void correlate(const int16_t *iq, const int16_t *turns, int count, int32_t *total)

cdef struct Covariance:
    double ii, qq, iq


cdef inline Phasor phasor(double i, double q) noexcept nogil:
    cdef Phasor value
    value.i, value.q = i, q
    return value


cdef inline Phasor times(Phasor a, Phasor b) noexcept nogil:
    return phasor(a.i * b.i - a.q * b.q, a.i * b.q + a.q * b.i)


cdef inline Phasor conjugate(Phasor a) noexcept nogil:
    return phasor(a.i, -a.q)


cdef inline double power_of(Phasor a) noexcept nogil:
    return a.i * a.i + a.q * a.q


cdef inline Phasor direction(double i, double q) noexcept nogil:
    """Of length 1; along I if there is none."""
    cdef double length = sqrt(i * i + q * q)
    return phasor(i / length, q / length) if length > 0 else phasor(1, 0)


cdef inline int16_t to_q14(double value) noexcept nogil:
    return <int32_t>(min(max(value * MATRIX_ONE, -32767.0), 32767.0) + 32768.5) - 32768


cdef inline Matrix matrix_of(double ii, double iq, double qi, double qq) noexcept nogil:
    cdef Matrix matrix
    matrix.ii, matrix.iq, matrix.qi, matrix.qq = to_q14(ii), to_q14(iq), to_q14(qi), to_q14(qq)
    return matrix


cdef inline Matrix complex_gain(Phasor gain) noexcept nogil:
    return matrix_of(gain.i, -gain.q, gain.q, gain.i)


cdef inline Covariance turned(Covariance noise, Phasor turn) noexcept nogil:
    """The covariance of the noise times `turn`, whose length is 1."""
    cdef double mean = 0.5 * (noise.ii + noise.qq)
    cdef Phasor excess = times(phasor(noise.ii - mean, noise.iq), times(turn, turn))
    noise.ii, noise.qq, noise.iq = mean + excess.i, mean - excess.i, excess.q
    return noise


cdef inline Matrix axis_gains(Phasor axis, double along, double across) noexcept nogil:
    """One gain along `axis`, and another at right angles to it."""
    cdef double more = along - across
    return matrix_of(across + more * axis.i * axis.i, more * axis.i * axis.q,
                     more * axis.i * axis.q, across + more * axis.q * axis.q)


cdef inline double quiet_variance(double ii, double qq, double iq) noexcept nogil:
    """The variance along the quietest axis: the lesser eigenvalue."""
    return max(0.5 * (ii + qq) - sqrt(0.25 * (ii - qq) * (ii - qq) + iq * iq), 0.0)
