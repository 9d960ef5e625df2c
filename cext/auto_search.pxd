from libc.stdint cimport int64_t, uint32_t

from reader._ext.auto_fit cimport Canvas, Fit
from reader._ext.auto_ledger cimport Ledger
from reader._ext.auto_scan cimport Scan
from reader._ext.auto_trellis cimport Trellis

cdef enum Phase:
    RESTING  # between rounds
    SOLVING
    POLISHING
    SCANNING

cdef struct Search:
    Canvas canvas
    Trellis trellis
    Scan scan
    Ledger ledger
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
