from libc.stdint cimport int64_t, uint32_t

from reader._ext.joint.fit cimport Model, Fit
from reader._ext.joint.order cimport Orders
from reader._ext.joint.scan cimport Scan
from reader._ext.joint.trellis cimport Trellis

cdef enum Phase:
    RESTING  # between rounds
    SOLVING
    POLISHING
    SCANNING

cdef struct Search:
    Model model
    Trellis trellis
    Scan scan
    Orders orders
    Fit trial
    Phase phase
    int passes_left
    bint clocks_first  # the next pass keeps the symbols
    bint may_grow
    int64_t before_growth  # the residual without the newest tag
    int rounds
    int idle_rounds  # since the last progress
    int64_t work  # a rough count of operations
    uint32_t random


cdef void reset_search(Search *search) noexcept nogil
cdef void begin_round(Search *search, const Fit *fit, bint may_grow) noexcept nogil
cdef bint begin_next_round(Search *search) noexcept nogil
cdef void advance(Search *search) noexcept nogil
