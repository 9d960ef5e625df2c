cimport cython

from reader._ext.joint.code cimport Code
from reader._ext.joint.fit cimport Fit
from reader._ext.joint.search cimport Search
from reader._ext.receiver.detector cimport Detector
from reader._ext.receiver.single cimport Single
from reader._ext.receiver.slot cimport Slot


@cython.final
cdef class JointDetector(Detector):
    cdef Single single
    cdef Search *search
    cdef Code codes[2]  # for the coarse grid and the fine one
    cdef bint loaded
    cdef bint fine
    cdef bint crowded  # the verdict is the joint search's, and the single-tag detector rests
    cdef bint alone  # a live reply has passed its last check
    cdef int loaded_bits  # of the verdict, when the cells were loaded
    cdef Fit carried[2]  # fits to earlier cells, which wait for their round on the present ones
    cdef int waiting

    cdef bint _is_plainly_alone(self, const Slot *slot) noexcept nogil
    cdef const Fit *_best(self) noexcept nogil
    cdef bint _plan(self, const Slot *slot) noexcept nogil
    cdef bint _holds_replies(self, int count) noexcept nogil
    cdef bint _whole(self, const Slot *slot) noexcept nogil
    cdef bint _can_acknowledge(self, const Slot *slot) noexcept nogil
    cdef int _useful_cells(self, const Slot *slot) noexcept nogil
    cdef bint _wants_cells(self, const Slot *slot) noexcept nogil
    cdef int _finer_width(self, const Slot *slot) noexcept nogil
    cdef void _lay_grid(self, const Slot *slot, int width) noexcept nogil
    cdef void _load(self, const Slot *slot, int finer_width) noexcept nogil
    cdef void _publish(self, const Slot *slot) noexcept nogil
