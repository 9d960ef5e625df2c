"""Weighs the two axes by their noise, so that every detector can take it to be the same in I and Q.

Beside a carrier it seldom is: phase noise lies across the carrier, and a lamp's along its own reflection. T1 gives C,
the covariance of I and Q at the chip rate. With v its louder axis, and l1 > l2 its eigenvalues, the samples are
multiplied by

    W = 1 - (1 - sqrt(l2 / l1)) v v'

which is C^-1/2 but for a factor. The quiet axis keeps its size, and a tag loses only what the noise had taken anyway.
"""
from libc.math cimport log, sqrt

from reader._ext.receiver.matrix cimport axis_gains, direction, quiet_variance
from reader._ext.receiver.slot cimport Phasor

cdef double MEMORY_SLOTS = 16, LEAST_MEMORY = 100
cdef double BURST = 6, CALM = 0.1  # times the mean
cdef double MOST_RISE = 4  # a spike must not deafen the slots that follow
cdef int LASTING_SLOTS = 3  # then it is no burst, but how things now are
cdef double LEAST_RATIO = 2  # under which weights gain too little
cdef double SURE = 7  # white noise passes for uneven once in e^7
cdef double LEAST_VARIANCE = 1  # of the quiet axis, so that rounding the loud one adds little
cdef double LEAST_GAIN = 1.0 / 128


cdef inline Covariance blend(Covariance a, double a_share, Covariance b, double b_share) noexcept nogil:
    return Covariance(a_share * a.ii + b_share * b.ii, a_share * a.qq + b_share * b.qq, a_share * a.iq + b_share * b.iq)


cdef double loudness(Covariance measure, Covariance mean) noexcept nogil:
    """The mean over the two axes of one's power against the other's."""
    cdef double least = 1e-4 * (mean.ii + mean.qq) + 1e-4, ii = mean.ii + least, qq = mean.qq + least
    return 0.5 * (measure.ii * qq + measure.qq * ii - 2 * measure.iq * mean.iq) / (ii * qq - mean.iq * mean.iq)


cdef void add_noise(Noise *noise, Covariance *measure, double *worth) noexcept nogil:
    cdef double level = loudness(measure[0], noise.mean), kept = 1, share
    cdef bint settled = noise.slots > 2 and noise.worth > 8
    noise.burst = level if settled and worth[0] > 1.5 and level > BURST else 0
    noise.loud_slots = noise.loud_slots + 1 if noise.burst else 0
    if noise.loud_slots > LASTING_SLOTS or (level < CALM and worth[0] > 3):
        noise.worth = noise.slots = noise.loud_slots = 0
    elif noise.slots > 2 and level > MOST_RISE:
        kept = MOST_RISE / level
    if worth[0]:
        noise.worth = min(noise.worth + worth[0], max(MEMORY_SLOTS * worth[0], LEAST_MEMORY))
        noise.slots += noise.slots < 1000
        share = worth[0] / noise.worth
        noise.mean = blend(noise.mean, 1 - share, measure[0], share * kept)
    if noise.burst:
        measure[0] = blend(noise.mean, 0.5, measure[0], 0.7)
    else:
        measure[0], worth[0] = noise.mean, noise.worth


cdef Weights choose_weights(Covariance noise, double worth) noexcept nogil:
    """With n measures of white noise, 4 l1 l2 / (l1 + l2)^2 is under x with a chance of x^((n - 1) / 2)."""
    cdef double total = noise.ii + noise.qq, quiet = quiet_variance(noise.ii, noise.qq, noise.iq), loud = total - quiet
    cdef Weights weights
    weights.variance, quiet = total, max(quiet, LEAST_VARIANCE)
    weights.needed = (loud > LEAST_RATIO * quiet
                      and 0.5 * (worth - 1) * log((loud + quiet) ** 2 / (4 * loud * quiet)) > SURE)
    if not weights.needed:
        return weights
    quiet *= 1 + 1.5 / worth  # the quietest axis of a few measures is partly luck
    cdef double gain = min(max(sqrt(quiet / loud), LEAST_GAIN), 1.0)
    cdef Phasor axis = (direction(loud - noise.qq, noise.iq) if noise.ii > noise.qq
                        else direction(noise.iq, loud - noise.ii))
    weights.matrix, weights.variance = axis_gains(axis, gain, 1), quiet + gain * gain * loud
    return weights
