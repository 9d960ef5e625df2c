from libc.stdint cimport int8_t, int32_t

from reader._ext.joint.code cimport MAX_SYMBOLS
from reader._ext.joint.fit cimport Model, Fit
from reader._ext.receiver.detector cimport MAX_TAGS

cdef enum:
    MAX_MEMORY = 6
    MAX_NODES = MAX_TAGS * MAX_SYMBOLS

# One symbol of one tag. The nodes of all tags stand in order of time.
cdef struct Node:
    int32_t middle_q16
    int8_t tag
    int8_t symbol

cdef struct Trellis:
    int count
    int memory
    int heard[MAX_TAGS]  # symbols of each tag that have samples
    double to_energy
    Node nodes[MAX_NODES]
    # These have MAX_MEMORY blank entries at each end, so that every node has its neighbours.
    int32_t value[MAX_NODES + 2 * MAX_MEMORY]
    int32_t evidence[MAX_NODES + 2 * MAX_MEMORY]  # for +1, with all other symbols as in `value`
    int32_t overlap[MAX_NODES + 2 * MAX_MEMORY][MAX_MEMORY]  # with each of the nodes before
    int32_t costs[MAX_NODES + 1][1 << MAX_MEMORY]


cdef int decide(Trellis *trellis, const Model *model, Fit *fit) noexcept nogil
cdef void find_margins(const Trellis *trellis, Fit *fit) noexcept nogil
