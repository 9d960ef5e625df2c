from reader._ext.loop.duplex cimport Duplex


cdef class Bursts(Duplex):
    cdef readonly double lit_at_s, off_at_s, measured_trip_s
    cdef double bridged_s  # the shortfall that left the last gap to be bridged
    cdef readonly long long bursts

    cdef void start_burst(self) noexcept nogil
    cdef bint gap_within(self, double start_s, double end_s) noexcept nogil
    cdef double bridge_gap(self, double t4_s, double limit_s) noexcept nogil
    cdef void end_burst(self) noexcept nogil

    cdef void _queue_burst(self, double patience_s) noexcept nogil
    cdef void _queue_nak(self, double start_s) noexcept nogil
    cdef void _measure(self) noexcept nogil
    cdef void _rest(self, double until_s) noexcept nogil
