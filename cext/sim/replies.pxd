from libc.stdint cimport uint8_t

from reader._ext.sim.world cimport ROOM_ANTENNAS, Phasor, Planes

cdef enum:
    MAX_BANK_WORDS = 256
    MAX_BITS = 16 * MAX_BANK_WORDS + 33  # a Read of a whole bank
    SHORT_BITS = 528  # the longest EPC
    FRAMING_BITS = 22 + 1  # the longest preamble, and the dummy

cdef struct Bits:
    int count
    uint8_t values[MAX_BITS]

cdef struct Reply:
    int emitter
    Phasor steps[ROOM_ANTENNAS]
    float doppler_hz
    int miller
    int chips
    int chip  # the first that is not yet wholly drawn; it starts at `at_s` and lasts `chip_s`
    double at_s
    double chip_s
    double growth_s  # from one chip to the next
    bint lengthy  # then its half bits are in `Replies.long_half_bits`
    uint8_t half_bits[2 * (SHORT_BITS + FRAMING_BITS)]  # the first chip of each


cdef class Replies:
    cdef Reply *pool
    cdef int count, capacity
    cdef uint8_t long_half_bits[2 * (MAX_BITS + FRAMING_BITS)]  # only the one tag with a handle sends so much

    cdef Reply *add(self, const Bits *bits, int miller, bint pilot) noexcept nogil
    cdef void draw(self, int emitter, double from_s, double rate_hz, int count, Phasor turn, Planes *channels,
                   int antennas) noexcept nogil
    cdef void cut(self, int emitter, double at_s) noexcept nogil
    cdef void expire(self, double now_s) noexcept nogil


cdef inline double end_of(const Reply *reply) noexcept nogil:
    cdef int left = reply.chips - reply.chip
    return reply.at_s + left * (reply.chip_s + 0.5 * (left - 1) * reply.growth_s)
