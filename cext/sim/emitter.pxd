from libc.stdint cimport int16_t, int64_t, uint32_t

from reader._ext.sim.pie cimport PieListener
from reader._ext.sim.tags cimport Tags
from reader._ext.sim.world cimport ROOM_ANTENNAS, Phasor, Planes, World

cdef enum:
    HISTORY = 4096  # played samples are kept for as long as a pulse can last
    MAX_EVENTS = 16

cdef struct Sample:
    int16_t i
    int16_t q

cdef struct Event:
    int code
    int64_t index

cdef enum Burst:
    BETWEEN_BURSTS
    SENDING
    DROPPING  # the burst was late

cdef enum Carrier:
    DARK
    HIGH
    LOW  # in a pulse, or going off


cdef class Emitter:
    cdef World *world
    cdef Tags tags
    cdef PieListener listener
    cdef int number
    cdef bint streaming, dead, unplugged

    # Sample k covers the room's time k / rate_hz to (k + 1) / rate_hz, and lies at k & mask.
    cdef Sample *ring
    cdef int64_t mask
    cdef double rate_hz, nominal_hz
    cdef int64_t played, written, filled  # up to here; `filled` includes the silence after `written`
    cdef Burst burst
    cdef bint burst_ending
    cdef uint32_t last_power  # of the last sample written
    cdef Event events[MAX_EVENTS]
    cdef int event_count

    # A radio with blocks: see reader/sim/hardware.py.
    cdef int block, held_count
    cdef Sample *held  # the part of a block that waits for the rest
    cdef int64_t queue  # the most samples that may wait
    cdef int64_t last_block  # where it began, or -1
    cdef bint ends_bursts, paced, reports

    # The carrier as tags see it. Powers are I² + Q².
    cdef Carrier carrier
    cdef uint32_t peak, settled, trough
    cdef int64_t fell
    cdef double on_since_s, off_since_s, on_s, longest_s

    # The way to the receiver.
    cdef Phasor leak[ROOM_ANTENNAS]
    cdef double wander_turns, offset_turns  # of its phase; the latter in each received sample
    cdef Planes rotation

    cdef tuple port(self)
    cdef allocate(self, int64_t ring, int block)
    cdef void start(self, double nominal_hz, double clock) noexcept nogil
    cdef void close(self) noexcept nogil
    cdef void drop_queue(self) noexcept nogil
    cdef int write(self, const Sample *samples, int64_t count, int flags, long long time_ns) noexcept nogil
    cdef int status(self, int *flags, long long *time_ns) noexcept nogil
    cdef bint play(self, double until_s) noexcept nogil
    cdef void resample(self, double from_s, double rate_hz, int count, Planes *out) noexcept nogil
    cdef void end_dwell(self, double at_s) noexcept nogil
    cdef int64_t _soonest(self) noexcept nogil
    cdef int _write_blocks(self, const Sample *samples, int64_t count, bint ending) noexcept nogil
    cdef void _enqueue(self, const Sample *samples, int64_t count, int64_t at) noexcept nogil
    cdef void _report(self, int code, int64_t index) noexcept nogil
    cdef void _fill(self, int64_t until) noexcept nogil
    cdef int64_t _await_carrier(self, int64_t at, int64_t until) noexcept nogil
    cdef int64_t _await_fall(self, int64_t at, int64_t until) noexcept nogil
    cdef int64_t _await_rise(self, int64_t at, int64_t until) noexcept nogil
    cdef void _pulse(self, int64_t rose) noexcept nogil
    cdef double _crossing_s(self, int64_t outside, int inward, double level) noexcept nogil
