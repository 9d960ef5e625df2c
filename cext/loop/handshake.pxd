from libc.stdint cimport int64_t, uint16_t

from reader._ext.loop.command_queue cimport CommandQueue


cdef class Handshake(CommandQueue):
    cdef double ack_start_s, ack_end_s, limit_s, stride_s, detect_collided_s
    cdef double reserve_s  # for reacting to the last samples before a choice
    cdef int wary_slots
    cdef int acknowledged_tag  # its place in the verdict, or -1
    cdef bint cut_short  # the detector still had work when the ACK was due
    cdef int tags  # in the last slot
    cdef uint16_t rn16  # that was acknowledged last
    cdef readonly int64_t acks, whole_acks, deadlines_missed

    cdef bint slot(self) noexcept nogil
    cdef double reply_timeout_s(self) noexcept nogil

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
    cdef double _weak_reply_end_s(self) noexcept nogil
    cdef bint _refuse_at(self, double end_s) noexcept nogil
    cdef bint _await_epc(self, double weak_end_s) noexcept nogil
    cdef double _next_start_s(self, bint trusted) noexcept nogil

    cdef inline double last_start_s(self) noexcept nogil:
        """Of the command that lets a held tag go."""
        return self.limit_s - self.times.closing_s
