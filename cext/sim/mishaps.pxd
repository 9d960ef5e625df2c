from libc.stdint cimport uint64_t

cdef enum:
    MAX_MISHAPS = 256

# The values of reader.sim.settings.Fault.
cdef enum:
    OVERFLOW, SILENT_LOSS, HOST_STALL, RADIO_STALL, UNPLUG, DEAD_EMITTER, UNPLUG_EMITTER

cdef struct Mishap:
    double at_s
    int kind
    double seconds
    int emitter


cdef class Mishaps:
    cdef int emitters
    cdef Mishap coming[MAX_MISHAPS]  # the next is last
    cdef int count
    cdef Mishap stall  # the next of the random ones, by the host's time
    cdef double stalls_per_s, longest_stall_s
    cdef uint64_t dice

    cdef bint take_due(self, double air_s, double host_s, Mishap *due) noexcept nogil
    cdef void _plan_stall(self, double from_s) noexcept nogil
