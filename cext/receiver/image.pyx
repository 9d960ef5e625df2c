"""The receiver's I/Q image. A mixer whose two arms differ in gain or phase gives

    x + mu conj(x)

which puts a copy of the carrier at twice its offset from it, often inside the tags' band. One subtraction of
mu conj(x) undoes it. Each quiet window measures what is left of that copy, and a scalar Kalman filter gathers these
into mu. It belongs to the receiver, so it is kept from one carrier to the next.
"""
from reader._ext.receiver.matrix cimport matrix_of, phasor, power_of

cdef double SURE = 10  # times the estimate's variance
cdef double LEAST = 1e-7  # -70 dBc, near the rounding of the remover
cdef double MOST = 0.1  # a larger one is no image
cdef double MOVED = 0.01  # of its own power
cdef double FORGIVING = 0.8  # of the doubt, at each window
cdef double DRIFT = 1.03  # of the variance, at each window


cdef bint refine_image(Image *image, Phasor left, double variance) noexcept nogil:
    cdef Phasor before = image.removed, mu
    cdef Phasor surprise = phasor(before.i + left.i - image.size.i, before.q + left.q - image.size.q)
    if power_of(left) > MOST:
        return False
    image.variance *= DRIFT
    image.doubt *= FORGIVING
    if image.variance and power_of(surprise) > SURE * (image.variance + variance):  # gain or tuning may have moved it
        image.variance = max(image.variance, power_of(surprise) / SURE)
        image.doubt += power_of(surprise) > MOVED * power_of(image.size)
    cdef double share = image.variance / (image.variance + variance) if image.variance else 1
    image.size = phasor(image.size.i + share * surprise.i, image.size.q + share * surprise.q)
    image.variance = share * variance
    cdef double needed = max(image.variance * (SURE / 4 if power_of(before) else SURE), LEAST)
    mu = image.size if needed < power_of(image.size) < MOST and not is_doubted(image) else phasor(0, 0)
    image.removed, image.remover = mu, matrix_of(1 - mu.i, -mu.q, -mu.q, 1 + mu.i)
    return power_of(phasor(mu.i - before.i, mu.q - before.q)) > 4 * variance
