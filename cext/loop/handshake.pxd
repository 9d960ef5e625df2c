from libc.stdint cimport uint16_t

from reader._ext.loop.acknowledger cimport Acknowledger


cdef class Handshake(Acknowledger):
    cdef double ack_start_s, ack_end_s, limit_s
    cdef int wary_slots
    cdef uint16_t rn16  # that was acknowledged last

    cdef bint slot(self) noexcept nogil
    cdef double reply_timeout_s(self) noexcept nogil

    cdef double _weak_reply_end_s(self) noexcept nogil
    cdef bint _refuse_at(self, double end_s) noexcept nogil
    cdef bint _await_epc(self, double weak_end_s) noexcept nogil
    cdef double _next_start_s(self, bint trusted) noexcept nogil

    cdef inline double last_start_s(self) noexcept nogil:
        """Of the command that lets a held tag go."""
        return self.limit_s - self.times.closing_s
