# The matched filter and the line codes, for the published receivers.
#
# A filter output is a mean of samples in Q4, so it is within 2^19. A step is within 2^21, and no metric
# sums more than 2^13 products of such values: int64 holds them all.
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t

from reader._ext.receiver.detector cimport Tag
from reader._ext.receiver.slot cimport Iq, Slot, dot, sum_at

cdef enum:
    RN16_BITS = 16
    MAX_RN16_CHIPS = 624  # Miller 8 with the long preamble
    MAX_SEQUENCE_BITS = 128
    ONE_Q16 = 65536


cdef inline Iq iq(int64_t i, int64_t q) noexcept nogil:
    cdef Iq value
    value.i, value.q = <int32_t>i, <int32_t>q
    return value


cdef inline Iq plus(Iq a, Iq b) noexcept nogil:
    return iq(a.i + b.i, a.q + b.q)


cdef inline Iq minus(Iq a, Iq b) noexcept nogil:
    return iq(a.i - b.i, a.q - b.q)


cdef inline Iq scaled(Iq a, int64_t numerator, int64_t denominator) noexcept nogil:
    return iq(a.i * numerator // denominator, a.q * numerator // denominator)


cdef inline int64_t cross(Iq a, Iq b) noexcept nogil:
    return <int64_t>a.i * b.q - <int64_t>a.q * b.i


cdef inline int64_t distance2(Iq a, Iq b) noexcept nogil:
    return dot(minus(a, b), minus(a, b))


cdef inline Iq mean_q4(const Slot *slot, int antenna, int64_t from_q16, int64_t width_q16) noexcept nogil:
    """The matched filter: the mean of 1 to 32,768 samples."""
    cdef Iq first = sum_at(slot.sums[antenna], slot.count, from_q16)
    cdef Iq last = sum_at(slot.sums[antenna], slot.count, from_q16 + width_q16)
    return scaled(minus(last, first), 16 * ONE_Q16, width_q16)


cdef inline Iq chip_q4(const Slot *slot, int antenna, const Tag *tag, int index) noexcept nogil:
    return mean_q4(slot, antenna, tag.start_q16 + index * tag.chip_q16, tag.chip_q16)


cdef inline int64_t chip_noise_q8(const Slot *slot, int antenna, const Tag *tag) noexcept nogil:
    """The variance of `chip_q4`."""
    return slot.noise_q8[antenna] * ONE_Q16 // tag.chip_q16 + 1


cdef int encode_rn16(const Slot *slot, uint16_t rn16, uint8_t *levels) noexcept nogil
cdef Iq mean_level(const Slot *slot, int antenna, const Tag *tag, int chips, int level) noexcept nogil
cdef Iq fit_step(const Slot *slot, int antenna, const Tag *tag, int chips) noexcept nogil
cdef void detect_miller(const Slot *slot, const Tag *tag, bint coherent, int count, uint8_t *bits) noexcept nogil
cdef uint16_t detect_rn16(const Slot *slot, const Tag *tag, bint coherent) noexcept nogil
