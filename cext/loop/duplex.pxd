from reader._ext.loop.live_receiver cimport LiveReceiver
from reader._ext.loop.pace cimport Pace
from reader._ext.loop.rx_stream cimport RxStream
from reader._ext.loop.transmitter cimport Transmitter

cpdef enum Fault:
    NO_FAULT
    STARVED  # the transmitter's queue ran dry
    PLANNER_LATE  # the same, between two runs
    SAMPLES_LOST
    NOT_HEARD  # our own command
    EMITTER_FAILED
    RECEIVER_STALLED


cdef class Duplex:
    cdef LiveReceiver receiver
    cdef RxStream rx
    cdef Transmitter tx
    cdef double trip_s, lead_s, slack_s, detected_s, left_at_s
    cdef double firm_s  # the signal is decided up to here, so the next write may take it all
    cdef Pace pace
    cdef int untimed_steps  # of the detector, since the last call to the radio
    cdef readonly Fault fault
    cdef readonly double planner_s, offset_hz
    cdef readonly double shortfall_s  # the most by which the queue has been too short in this burst
    cdef double short_at_s  # where the signal ran out then

    cdef bint listen(self, double until_s, double hold_s) noexcept nogil
    cdef bint listen_before(self, double until_s, double hold_s, double reserve_s) noexcept nogil
    cdef void detect(self, double span_s, double hold_s, bint needed) noexcept nogil
    cdef void send(self, double until_s) noexcept nogil
    cdef double soonest_s(self) noexcept nogil
    cdef void check(self) noexcept nogil
    cdef void check_queue(self) noexcept nogil
    cdef void hear_out(self) noexcept nogil
    cdef bint analysis_is_overdue(self) noexcept nogil
    cdef void analyse_if_overdue(self) noexcept nogil
    cdef void leave(self, double until_s) noexcept nogil
    cdef void resume(self) noexcept nogil
    cdef void fail(self, Fault fault) noexcept nogil

    cdef void _detect_frugally(self, double hold_s, bint needed) noexcept nogil
    cdef void _allow_analysis(self, double spare_s) noexcept nogil
    cdef double _present_s(self) noexcept nogil
    cdef double _likely_present_s(self) noexcept nogil
