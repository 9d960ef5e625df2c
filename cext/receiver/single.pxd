from reader._ext.receiver.detector cimport Detector
from reader._ext.receiver.projection cimport Projection
from reader._ext.receiver.reply cimport Reply
from reader._ext.receiver.slot cimport Slot


cdef class Single(Detector):
    cdef Reply reply  # has the state, the fit, the tracker and the search's candidates
    cdef int seen  # samples at the last step
    cdef Projection projection
    cdef bint may_project, projected  # then `reply` follows the projection's slot

    cdef bint _leaves_others(self, const Slot *slot) noexcept nogil
    cdef void _project_if_collided(self, const Slot *slot) noexcept nogil
    cdef void _publish(self, const Slot *slot) noexcept nogil
