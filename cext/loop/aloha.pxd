cdef enum Move:
    NEXT_SLOT  # QueryRep
    SAME_Q  # QueryAdjust
    HIGHER_Q
    LOWER_Q
    NEW_ROUND  # Query
    PASS_OVER


cdef class Aloha:
    cdef readonly int q
    cdef bint fixed, in_round, queried
    cdef int confirmations, patience
    cdef double least_load, best_load, most_load
    cdef double prior_tags, prior_slots, tags
    cdef int slots, reads, quiet_frames, barren_frames, most_tags
    cdef int jammed_slots  # from the very first on; -1 after any that was not

    cdef void count(self, int tags, bint read) noexcept nogil
    cdef Move move(self) noexcept nogil
    cdef void interrupt(self) noexcept nogil
    cdef void doubt_silence(self) noexcept nogil
    cdef double load(self) noexcept nogil
    cdef double backlog(self) noexcept nogil
    cdef int _q_for(self, double tags) noexcept nogil
    cdef void _open_frame(self, int q, double tags) noexcept nogil
    cdef bint _close_frame(self) noexcept nogil
