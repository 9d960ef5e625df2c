cimport cython
from libc.stdint cimport uint64_t

from reader._ext.sim.access cimport Access
from reader._ext.sim.command cimport Command
from reader._ext.sim.memory cimport Memory
from reader._ext.sim.replies cimport Bits, Replies
from reader._ext.sim.stopwatch cimport Stopwatch
from reader._ext.sim.tag cimport Tag
from reader._ext.sim.world cimport ROOM_ANTENNAS, Phasor, World

cdef struct Selection:
    int flag
    int action
    int bank
    int pointer
    int length
    const unsigned char *mask

# From one emitter to one tag and on to the receiver, for a full-scale carrier.
cdef struct Path:
    float power  # against the tag's threshold
    float doppler_hz
    Phasor steps[ROOM_ANTENNAS]


@cython.final
cdef class Tags:
    cdef World *world
    cdef Replies replies
    cdef Stopwatch stopwatch
    cdef Access access
    cdef object rows  # the memories point into it
    cdef Tag *tags
    cdef Memory *memories
    cdef Path *paths  # by emitter, then tag
    cdef int count
    cdef uint64_t dice
    cdef double drift, deaf
    cdef object moves
    cdef double next_move_s

    # The round, from its Query.
    cdef int miller, q, session
    cdef bint pilot
    cdef double tpri_s

    # What the last command did.
    cdef Selection selection
    cdef int slot_tags
    cdef double last_end_s
    cdef bint early, late

    cdef enter(self, int emitters, uint64_t seed, double clock_error, double drift)
    cdef void obey(self, const Command *command) noexcept nogil
    cdef void switch_off(self, int emitter, double at_s) noexcept nogil
    cdef void _move(self, double now_s) noexcept with gil
    cdef void _power_down(self, Tag *tag, double at_s) noexcept nogil
    cdef inline bint _powered(self, Tag *tag, const Command *command, float power) noexcept nogil
    cdef void _begin(self, const Command *command) noexcept nogil
    cdef bint _in_time(self, Tag *tag, const Command *command) noexcept nogil
    cdef void _act(self, Tag *tag, const Command *command) noexcept nogil
    cdef void _query(self, Tag *tag, const Command *command) noexcept nogil
    cdef void _next_slot(self, Tag *tag, const Command *command) noexcept nogil
    cdef void _take_slot(self, Tag *tag, const Command *command, int slot) noexcept nogil
    cdef void _acknowledge(self, Tag *tag, const Command *command) noexcept nogil
    cdef void _give_number(self, Tag *tag, const Command *command) noexcept nogil
    cdef void _access(self, Tag *tag, const Command *command) noexcept nogil
    cdef void _send(self, Tag *tag, const Command *command, const Bits *bits, double delay_s) noexcept nogil
