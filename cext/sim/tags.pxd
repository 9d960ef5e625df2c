from libc.stdint cimport int64_t, uint16_t, uint64_t

from reader._ext.sim.command cimport Command
from reader._ext.sim.replies cimport Bits, Replies
from reader._ext.sim.stopwatch cimport Stopwatch
from reader._ext.sim.world cimport ROOM_ANTENNAS, Phasor, World

cdef enum State:
    READY
    ARBITRATE
    REPLY
    ACKNOWLEDGED
    SECURED  # the access password is 0, so no tag is ever Open

cdef enum:
    SL = 4  # its place after the four sessions' flags
    UNLIT = -1

cdef struct Tag:
    int emitter  # that powers it, or UNLIT
    State state
    int session
    uint16_t slot
    uint16_t number  # its RN16, or its handle
    bint flags[5]  # B, or SL set
    double reply_end_s
    double s1_until_s
    double unpowered_since_s
    double clock  # its frequency, against nominal
    double s1_persistence_s
    double persistence_s  # of S2, S3 and SL, unpowered
    int64_t epc_replies

cdef struct Memory:
    int sizes[4]
    uint16_t words[4][33]

# From one emitter to one tag and on to the receiver, for a full-scale carrier.
cdef struct Path:
    float power  # against the tag's threshold
    Phasor steps[ROOM_ANTENNAS]


cdef class Tags:
    cdef World *world
    cdef Replies replies
    cdef Stopwatch stopwatch
    cdef Tag *tags
    cdef Memory *memories
    cdef Path *paths  # by emitter, then tag
    cdef int count
    cdef uint64_t dice
    cdef double drift

    # The round, from its Query.
    cdef int miller, q, session
    cdef bint pilot
    cdef double tpri_s

    # What the last command did.
    cdef int slot_tags
    cdef double last_end_s
    cdef bint early, late

    cdef void obey(self, const Command *command) noexcept nogil
    cdef void lose_power(self, int emitter, double at_s) noexcept nogil
    cdef void _begin(self, const Command *command) noexcept nogil
    cdef bint _in_time(self, Tag *tag, const Command *command) noexcept nogil
    cdef void _act(self, Tag *tag, const Command *command) noexcept nogil
    cdef void _query(self, Tag *tag, const Command *command) noexcept nogil
    cdef void _next_slot(self, Tag *tag, const Command *command) noexcept nogil
    cdef void _take_slot(self, Tag *tag, const Command *command, int slot) noexcept nogil
    cdef void _acknowledge(self, Tag *tag, const Command *command) noexcept nogil
    cdef void _access(self, Tag *tag, const Command *command) noexcept nogil
    cdef void _send(self, Tag *tag, const Command *command, const Bits *bits) noexcept nogil
