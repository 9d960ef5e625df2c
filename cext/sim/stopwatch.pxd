from reader._ext.sim.world cimport World

cdef enum:
    MAX_WRITES = 1024
    MAX_TURNS = 4096

cdef struct Write:
    double until_s  # the air time that it reaches
    double spent_s

cdef struct Turn:
    int tags
    bint right
    double spent_s  # negative if no ACK came


cdef class Stopwatch:
    cdef World *world
    cdef double slowdown
    cdef double mark_s, unscheduled_s
    cdef readonly double busy_s

    cdef double due_s, spent_s  # when the slot's last sample reaches the host, and its computing since
    cdef Write writes[MAX_WRITES]
    cdef int write_count
    cdef Turn turns[MAX_TURNS]
    cdef int turn_count

    cdef void charge(self) noexcept nogil
    cdef void resume(self) noexcept nogil
    cdef void wrote(self, double until_s) noexcept nogil
    cdef void slot(self, int tags, double end_s) noexcept nogil
    cdef void acknowledged(self, double end_s, bint right) noexcept nogil
    cdef double _take_unscheduled_s(self) noexcept nogil
