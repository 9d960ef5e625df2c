from reader._ext.sim.command cimport Command
from reader._ext.sim.world cimport World

cdef struct Pulse:
    double fall_s  # both at half depth
    double rise_s
    double depth


cdef class PieListener:
    cdef World *world
    cdef Command command
    cdef int pulses  # of the command so far
    cdef double tari_s, slack_s
    cdef double free_s  # T4 after the last command
    cdef bint confused  # a fault was counted, and no good command has come since

    cdef void restart(self, double sample_s) noexcept nogil
    cdef bint hear(self, const Pulse *pulse) noexcept nogil
    cdef bint _fits(self, const Pulse *pulse) noexcept nogil
    cdef bint _within(self, double seconds, double low_s, double high_s) noexcept nogil
    cdef bint _accept(self) noexcept nogil
    cdef void _reject(self) noexcept nogil
