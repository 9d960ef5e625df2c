from reader._ext.receiver.matrix cimport Matrix
from reader._ext.receiver.slot cimport Phasor

cdef struct Image:
    Phasor size  # the best estimate of mu
    double variance  # of that estimate; 0 before there is one
    Phasor removed  # the mu that `remover` undoes; 0 while the estimate may be noise
    Matrix remover
    double doubt  # a count of recent measures that were far from the estimate


cdef inline bint is_doubted(const Image *image) noexcept nogil:
    """What lies at the image's frequency does not keep step with the carrier, so it is a tone."""
    return image.doubt > 1.5


# Take in a measure of what is left of the image. True if what is removed changes by much.
cdef bint refine_image(Image *image, Phasor left, double variance) noexcept nogil
