cimport cython
from libc.stdint cimport uint8_t

cdef enum:
    MAX_FRAME_BITS = 4224  # a BlockWrite or a Read of 255 words

# The reply that a command calls for.
cdef enum Answer:
    ANSWER_NONE
    ANSWER_RN16
    ANSWER_EPC
    ANSWER_HANDLE  # 16 bits and a CRC
    ANSWER_WORDS  # to a Read
    ANSWER_DELAYED
    ANSWER_KILL  # a handle to the first, a delayed reply to the second

# A command as it was heard. Times are in samples of the stream, at half height.
cdef struct Heard:
    double start  # the delimiter's falling edge
    double end  # the last rising edge
    double tari, rtcal, trcal  # trcal is 0 after a frame-sync
    bint crc_ok  # true where there is no CRC
    Answer answer
    int words  # asked for by a Read
    int length
    uint8_t bits[MAX_FRAME_BITS]


@cython.final
cdef class Pie:
    cdef Heard heard
    cdef double rate_hz
    cdef int pulses  # of the frame under way
    cdef int wanted  # its length in bits as far as is known; 0 for an unknown command
    cdef double delimiter, last_rise
    cdef readonly long long commands, broken
    cdef readonly long long headers  # of the right shape, at whatever speed
    cdef readonly double delimiters_s  # their delimiters' total length

    cdef bint pulse(self, double fall, double rise) noexcept nogil
    cdef double deadline(self) noexcept nogil
    cdef bint expire(self) noexcept nogil

    cdef bint _header(self, double length) noexcept nogil
    cdef bint _bit(self, double length) noexcept nogil
    cdef bint _finish(self) noexcept nogil
