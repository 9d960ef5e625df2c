from libc.stdint cimport int32_t, uint8_t

cdef int units_for_bits(int miller, int bits) noexcept nogil
cdef int detect_bits(int miller, const int32_t *soft, int units, int most_bits, bint ends, uint8_t *bits,
                     uint8_t *scratch) noexcept nogil
