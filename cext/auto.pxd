from reader._ext.auto_code cimport Code
from reader._ext.auto_fit cimport Fit
from reader._ext.auto_search cimport Search
from reader._ext.detector cimport Detector
from reader._ext.slot cimport Slot


cdef class Auto(Detector):
    cdef Detector single
    cdef Search *search
    cdef Code codes[2]  # for the coarse grid and the fine one
    cdef bint loaded
    cdef bint fine
    cdef bint crowded  # the verdict is the joint search's, and the single-tag detector rests
    cdef int next_check_bits
    cdef Fit carried[2]  # fits to earlier cells, which wait for their round on the present ones
    cdef int waiting

    cdef bint plan(self, const Slot *slot) noexcept nogil
    cdef bint whole(self, const Slot *slot) noexcept nogil
    cdef bint wants_cells(self, const Slot *slot) noexcept nogil
    cdef bint wants_fine_grid(self, const Slot *slot) noexcept nogil
    cdef void lay_grid(self, const Slot *slot, bint fine) noexcept nogil
    cdef void load(self, const Slot *slot, bint fine) noexcept nogil
    cdef void publish(self, const Slot *slot) noexcept nogil
