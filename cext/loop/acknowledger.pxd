from libc.stdint cimport int64_t, uint16_t

from reader._ext.loop.command_queue cimport CommandQueue


cdef inline double least_reserve_s() noexcept nogil:
    """Listening stops this long before a choice, so that the detector sees the last samples."""
    return 6e-6


cdef class Acknowledger(CommandQueue):
    cdef double stride_s, detect_collided_s
    cdef double reserve_s  # for reacting to the last samples before a choice
    cdef int acknowledged_tag  # its place in the verdict, or -1
    cdef bint cut_short  # the detector still had work when the ACK was due
    cdef int tags  # in the last slot
    cdef readonly int64_t acks, whole_acks, deadlines_missed

    cdef void _suit_host(self) noexcept nogil
    cdef bint _attend(self, double until_s, double hold_s, bint urgent) noexcept nogil
    cdef double _answerable_s(self, double end_s) noexcept nogil
    cdef double _preamble_due_s(self, double command_end_s, int bits) noexcept nogil
    cdef bint _await_rn16(self, double command_end_s) noexcept nogil
    cdef double _await_preamble(self, double command_end_s) noexcept nogil
    cdef double _start_after_s(self, double command_end_s, double rn16_end_s, double detect_s) noexcept nogil
    cdef double _ack_start_s(self, double command_end_s) noexcept nogil
    cdef uint16_t _acknowledge(self) noexcept nogil
    cdef void _adapt_detection_time(self, bint read) noexcept nogil
    cdef bint _detect_until_due(self) noexcept nogil
    cdef bint _hear_bit(self, int bit) noexcept nogil
