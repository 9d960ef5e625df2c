from libc.stdint cimport int64_t

from reader._ext.auto_cells cimport Cells
from reader._ext.auto_fit cimport Canvas, Fit
from reader._ext.detector cimport MAX_TAGS

# The best fit so far for each number of tags, all on the same cells.
cdef struct Ledger:
    Fit fits[MAX_TAGS + 1]
    bint held[MAX_TAGS + 1]
    int chosen  # the number that the evidence supports, or -1 while nothing is held
    int deepest  # the most tags that each explained something; the search builds on these too


cdef int64_t tag_price(const Cells *cells) noexcept nogil
cdef int64_t cost(const Cells *cells, const Fit *fit) noexcept nogil
cdef int64_t excess(const Cells *cells, const Fit *fit) noexcept nogil
cdef bint explains(const Cells *cells, const Fit *fit) noexcept nogil
cdef int64_t least_margin(const Fit *fit) noexcept nogil
cdef bint settles(const Cells *cells, const Fit *fit) noexcept nogil
cdef bint has_safe_tag(const Cells *cells, const Fit *fit) noexcept nogil
cdef bint helps(const Cells *cells, int64_t before, const Fit *fit) noexcept nogil
cdef int needless_tag(const Canvas *canvas, const Fit *fit) noexcept nogil
cdef void clear_ledger(Ledger *ledger) noexcept nogil
cdef bint enter(Ledger *ledger, const Cells *cells, const Fit *fit) noexcept nogil
