from libc.stdint cimport int32_t

from reader._ext.joint.code cimport MAX_SYMBOLS
from reader._ext.joint.fit cimport Model, Fit
from reader._ext.receiver.detector cimport MAX_TAGS

cdef enum:
    MAX_MEMORY = 6  # the kernel's TRELLIS_MEMORY
    MAX_NODES = MAX_TAGS * MAX_SYMBOLS

cdef struct Trellis:
    int count
    int memory
    int heard[MAX_TAGS]  # symbols of each tag that have samples
    double to_energy
    # A node is one symbol of one tag. They stand in order of time: its middle in steps, above its tag and its number.
    int32_t nodes[MAX_NODES]
    # These have MAX_MEMORY blank entries at each end, so that every node has its neighbours.
    int32_t value[MAX_NODES + 2 * MAX_MEMORY]
    int32_t evidence[MAX_NODES + 2 * MAX_MEMORY]  # for +1, with all other symbols as in `value`
    int32_t overlap[MAX_NODES + 2 * MAX_MEMORY][MAX_MEMORY]  # with each of the nodes before
    int32_t costs[MAX_NODES + 1][1 << MAX_MEMORY]


cdef int decide(Trellis *trellis, const Model *model, Fit *fit) noexcept nogil
cdef void find_margins(const Trellis *trellis, Fit *fit) noexcept nogil
