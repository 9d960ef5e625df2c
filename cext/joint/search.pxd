from libc.stdint cimport int8_t, int64_t, uint32_t

from reader._ext.joint.code cimport MAX_SYMBOLS
from reader._ext.joint.fit cimport Model, Fit
from reader._ext.joint.order cimport Orders
from reader._ext.joint.scan cimport Scan
from reader._ext.joint.trellis cimport Trellis
from reader._ext.receiver.detector cimport MAX_TAGS

cdef enum Phase:
    RESTING  # between rounds
    SOLVING
    DECIDING
    RETIMING
    MOVING_ON
    SCANNING

cdef struct Search:
    Model model
    Trellis trellis
    Scan scan
    Orders orders
    Fit trial
    Phase phase
    int8_t drawn[MAX_TAGS][MAX_SYMBOLS + 1]  # the trial's symbols when it was solved
    int retimed  # tags so far in this pass
    int passes_left
    int terms_left  # that this round may still add
    bint clocks_first  # the next pass keeps the symbols
    bint may_grow
    bint unhurried  # clocks that pull on each other may take their time to settle
    int64_t before_growth  # the residual without the newest tag
    int64_t steady_residual  # when the trial's symbols were last decided, if none changed; otherwise 0
    bint recorded  # this step has offered `orders` a fit
    int rounds
    int idle_rounds  # since the last progress
    int64_t work  # a rough count of operations
    uint32_t random


cdef void reset_search(Search *search) noexcept nogil
cdef void begin_round(Search *search, const Fit *fit, bint may_grow) noexcept nogil
cdef bint begin_next_round(Search *search) noexcept nogil
cdef bint advance(Search *search) noexcept nogil
