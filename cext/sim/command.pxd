# A reader's command as simulated tags hear it. This parsing is apart from the reader's own, so that each checks
# the other.
from libc.stdint cimport uint32_t

from reader._ext.sim.replies cimport Bits

cdef enum Kind:
    UNKNOWN  # too few bits so far
    UNSUPPORTED
    QUERY
    QUERY_REP
    QUERY_ADJUST
    ACK
    NAK
    SELECT  # from here on, with a CRC-16
    REQ_RN  # from here on, in the order of their codes
    READ
    WRITE
    KILL
    LOCK
    ACCESS
    BLOCK_WRITE

cdef struct Command:
    Kind kind
    int emitter
    double power  # of the carrier, against full scale
    double carrier_since_s
    double start_s  # the first falling edge
    double end_s  # the last rising edge
    double rtcal_s
    double trcal_s  # 0 after a frame-sync
    Bits bits


cdef inline uint32_t field(const Bits *bits, int at, int width) noexcept nogil:
    cdef uint32_t value = 0
    cdef int k
    for k in range(at, at + width):
        value = value << 1 | bits.values[k]
    return value


cdef inline void append(Bits *bits, uint32_t value, int width) noexcept nogil:
    cdef int k
    for k in range(width):
        bits.values[bits.count + k] = value >> (width - 1 - k) & 1
    bits.count += width


cdef inline int after_ebv(const Bits *bits, int at, uint32_t *value) noexcept nogil:
    """Where the EBV at `at` ends, which is past the bits if it is not whole. Its value stops growing at 2 ** 27."""
    value[0] = 0
    while at + 8 <= bits.count:
        value[0] = min(value[0], 0xFFFFFU) << 7 | field(bits, at + 1, 7)
        if not bits.values[at]:
            break
        at += 8
    return at + 8


cdef inline uint32_t crc_register(const Bits *bits, int width, uint32_t polynomial, uint32_t preset) noexcept nogil:
    cdef int k
    for k in range(bits.count):
        preset = preset << 1 ^ polynomial * ((preset >> (width - 1) ^ bits.values[k]) & 1)
    return preset & ((1U << width) - 1)


cdef inline uint32_t crc16_register(const Bits *bits) noexcept nogil:
    return crc_register(bits, 16, 0x1021, 0xFFFF)
