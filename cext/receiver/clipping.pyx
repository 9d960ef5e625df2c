"""Mends slight clipping. A carrier that turns in the receiver meets the converter's rails four times a turn.

A clipped sample r has lost some t >= 0 along u, the clipped axis as the carrier sees it. With m and C the mean and
covariance of recent samples, tags included, the likeliest loss is

    t = max(0, u' C^-1 (m - r) / u' C^-1 u)

So a tag is read off the other axis where it shows there. Where it does not, the sample lands between its two levels,
and counts for neither.
"""
from libc.stdlib cimport abs

from reader._ext.receiver.matrix cimport phasor, times

cdef double MOST_LOSS = 2048  # about a sixth of the carrier
cdef double SHARE_MEMORY = 0.02  # against that of the mean


cdef inline void push_out(const Clipping *clipping, Phasor axis, Phasor *sample) noexcept nogil:
    cdef const Covariance *c = &clipping.spread
    cdef Phasor dual = phasor((c.qq + 1) * axis.i - c.iq * axis.q, (c.ii + 1) * axis.q - c.iq * axis.i)
    cdef double loss = ((dual.i * (clipping.mean.i - sample.i) + dual.q * (clipping.mean.q - sample.q))
                        / (dual.i * axis.i + dual.q * axis.q))
    loss = min(max(loss, 0.0), MOST_LOSS)
    sample.i = min(max(sample.i + loss * axis.i, -32767.0), 32767.0)
    sample.q = min(max(sample.q + loss * axis.q, -32767.0), 32767.0)


cdef void mend_clipped(Clipping *clipping, const int16_t *raw, const int16_t *start, const int16_t *turns, int count,
                       int16_t *rest) noexcept nogil:
    cdef Phasor back = phasor(start[0] / 2.0 ** 30, -start[1] / 2.0 ** 30), sample, axis
    cdef double memory = clipping.memory, i, q
    cdef int k, size, sign
    for k in range(count):
        sample, size = phasor(rest[2 * k], rest[2 * k + 1]), max(abs(raw[2 * k]), abs(raw[2 * k + 1]))
        clipping.exceeded |= size > clipping.full_scale
        if size >= clipping.rail and not clipping.exceeded:
            axis = times(back, phasor(turns[2 * k], -turns[2 * k + 1]))
            if abs(raw[2 * k]) >= clipping.rail:
                sign = 1 if raw[2 * k] > 0 else -1
                push_out(clipping, phasor(sign * axis.i, sign * axis.q), &sample)
            if abs(raw[2 * k + 1]) >= clipping.rail:
                sign = 1 if raw[2 * k + 1] > 0 else -1
                push_out(clipping, phasor(-sign * axis.q, sign * axis.i), &sample)
            rest[2 * k], rest[2 * k + 1] = <int16_t>sample.i, <int16_t>sample.q
        clipping.share += SHARE_MEMORY * memory * ((size >= clipping.rail and not clipping.exceeded) - clipping.share)
        i, q = sample.i - clipping.mean.i, sample.q - clipping.mean.q
        clipping.mean = phasor(clipping.mean.i + memory * i, clipping.mean.q + memory * q)
        clipping.spread.ii += memory * (i * i + 1e-3 - clipping.spread.ii)
        clipping.spread.qq += memory * (q * q + 1e-3 - clipping.spread.qq)
        clipping.spread.iq += memory * (i * q + 1e-9 - clipping.spread.iq)
