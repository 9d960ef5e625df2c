from libc.stdint cimport int64_t

from reader._ext.joint.cells cimport Cells
from reader._ext.joint.fit cimport Model, Fit
from reader._ext.receiver.detector cimport MAX_TAGS

# The best fit so far for each number of tags, all on the same cells.
cdef struct Orders:
    Fit fits[MAX_TAGS + 1]
    bint held[MAX_TAGS + 1]
    int chosen  # the number that the evidence supports, or -1 while nothing is held
    int deepest  # the most tags that each explained something; the search builds on these too


cdef int64_t tag_price(const Cells *cells) noexcept nogil
cdef int64_t cost(const Cells *cells, const Fit *fit) noexcept nogil
cdef int64_t excess(const Cells *cells, const Fit *fit) noexcept nogil
cdef bint explains(const Cells *cells, const Fit *fit) noexcept nogil
cdef bint fits_closely(const Cells *cells, const Fit *fit) noexcept nogil
cdef int64_t least_margin(const Fit *fit) noexcept nogil
cdef bint settles(const Cells *cells, const Fit *fit) noexcept nogil
cdef bint has_safe_tag(const Cells *cells, const Fit *fit) noexcept nogil
cdef bint helps(const Cells *cells, int64_t before, const Fit *fit) noexcept nogil
cdef int needless_tag(const Model *model, const Fit *fit) noexcept nogil
cdef void clear_orders(Orders *orders) noexcept nogil
cdef bint enter(Orders *orders, const Cells *cells, const Fit *fit) noexcept nogil
