# Gen2's CRCs, over bits held one to a byte.
from libc.stdint cimport uint8_t, uint32_t


cdef inline uint32_t bits_value(const uint8_t *bits, int count) noexcept nogil:
    cdef uint32_t value = 0
    cdef int k
    for k in range(count):
        value = value << 1 | bits[k]
    return value


cdef inline uint32_t crc_register(const uint8_t *bits, int count, int width, uint32_t polynomial,
                                  uint32_t register) noexcept nogil:
    cdef int k
    for k in range(count):
        register = (register << 1) ^ (polynomial & -((register >> (width - 1) ^ bits[k]) & 1))
    return register & ((1 << width) - 1)


cdef inline bint crc5_ok(const uint8_t *bits, int count) noexcept nogil:
    return crc_register(bits, count, 5, 0x09, 0x09) == 0


cdef inline bint crc16_ok(const uint8_t *bits, int count) noexcept nogil:
    return crc_register(bits, count, 16, 0x1021, 0xFFFF) == 0x1D0F
