cimport cython
from libc.stdint cimport int16_t, int64_t

from reader._ext.receiver.builder cimport SlotBuilder
from reader._ext.receiver.carrier cimport Carrier
from reader._ext.receiver.cleaner cimport Cleaner
from reader._ext.receiver.envelope cimport Envelope
from reader._ext.receiver.history cimport MAX_BLOCK, History
from reader._ext.receiver.pie cimport Pie
from reader._ext.receiver.prefetch cimport Prefetch
from reader._ext.receiver.repliers cimport Repliers
from reader._ext.receiver.slot cimport Link, Slot

cdef enum:
    STREAM_BLOCK = MAX_BLOCK  # the most samples in one load

cdef enum StreamEvent:
    STREAM_HUNGRY  # every loaded sample has been used, but for up to three that wait for a fourth
    STREAM_COMMAND  # pie.heard is a whole command, and `slot` has begun, empty
    STREAM_CLOSED  # `slot` is complete: the next command began, the carrier went, or no reply can be longer


@cython.final
cdef class Stream:
    cdef Slot slot  # its miller is 0 while the link is unknown
    cdef Link link  # from the last good Query; the owner may set it too
    cdef readonly Pie pie
    cdef Carrier carrier  # has level and offset_hz()
    cdef Cleaner cleaner
    cdef SlotBuilder builder
    cdef readonly double rate_hz
    cdef readonly int64_t position  # samples used so far, with those skipped
    cdef readonly double delay_s  # how far a filter keeps the slot's count behind that. All times stay true
    cdef public bint own_carrier  # the carrier is near the tuning, so one that is far from it is a neighbour's
    cdef Repliers repliers  # the owner may set these, for the next command
    cdef Prefetch coming  # the owner may point this at the input that it will load next
    cdef double input_fs  # one unit of the input as a fraction of full scale
    cdef public int64_t checked_samples, clipped_samples  # one sample in 128 is looked at
    cdef public int peak  # the largest I or Q among those; the owner may clear all three

    cdef History history
    cdef Envelope envelope
    cdef int state, priming
    cdef double fall  # when the last falling edge passed half height
    cdef bint mixing, close_pending
    cdef int64_t resume_at, quiet_until, idle_from

    # Where `load` will put the first antenna's next samples. Those that are written there need no copying.
    cdef int16_t *reserve(self, int count) noexcept nogil
    # Hand over up to STREAM_BLOCK samples of each antenna, once `advance` is hungry.
    cdef void load(self, const int16_t **iq, int count) noexcept nogil
    # Work through the loaded samples up to the next event.
    cdef StreamEvent advance(self) noexcept nogil
    # The samples do not follow on from the last ones: `count` were lost, or the gain, tuning or emitter changed.
    # Call it when hungry; `advance` then reports the end of an open slot.
    cdef void skip(self, int64_t count) noexcept nogil
    cdef bint has_carrier(self) noexcept nogil

    cdef bint _is_hungry(self) noexcept nogil
    cdef void _search(self) noexcept nogil
    cdef bint _scan(self, int64_t limit) noexcept nogil
    cdef int _dip_level(self) noexcept nogil
    cdef bint _high(self) noexcept nogil
    cdef bint _low(self) noexcept nogil
    cdef void _lose_carrier(self) noexcept nogil
    cdef void _resume(self) noexcept nogil
    cdef void _begin_tick(self) noexcept nogil
    cdef void _mix_coarsely(self) noexcept nogil
    cdef int64_t _mix_limit(self) noexcept nogil
    cdef void _mix(self, int64_t start, bint begun) noexcept nogil
    cdef void _count_values(self, int count) noexcept nogil
    cdef void _end_tick(self) noexcept nogil
    cdef void _open_slot(self) noexcept nogil
    cdef bint _may_be_coarse(self) noexcept nogil
    cdef void _close_slot(self) noexcept nogil
    cdef bint _is_foreign(self) noexcept nogil
    cdef void _tend_filter(self) noexcept nogil
