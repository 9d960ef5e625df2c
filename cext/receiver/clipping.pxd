from libc.stdint cimport int16_t

from reader._ext.receiver.matrix cimport Covariance
from reader._ext.receiver.slot cimport Phasor

cdef struct Clipping:
    int rail, full_scale  # in input units: from where a value is clipped, and what no clipped value exceeds
    bint exceeded  # so these are floats, which were never clipped
    double memory  # each sample's share in the next two
    Phasor mean  # of what is left once the carrier is removed
    Covariance spread
    double share  # of recent samples that were clipped

# Mend `rest`, which is `raw` turned back by `start` times `turns`, less the carrier.
cdef void mend_clipped(Clipping *clipping, const int16_t *raw, const int16_t *start, const int16_t *turns, int count,
                       int16_t *rest) noexcept nogil
