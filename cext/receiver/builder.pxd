cimport cython
from libc.stdint cimport int16_t, int64_t

from reader._ext.receiver.carrier cimport MAX_TICK, TICK_ROOM, Carrier
from reader._ext.receiver.channel cimport MAX_TAPS, Channel
from reader._ext.receiver.cleaner cimport Cleaner
from reader._ext.receiver.pie cimport Heard
from reader._ext.receiver.slot cimport MAX_ANTENNAS, Iq, Link, Slot
from reader._ext.receiver.weights cimport Noise, Weights


@cython.final
cdef class SlotBuilder:
    cdef Slot *slot  # the owner sets this
    cdef Carrier carrier
    cdef Cleaner cleaner
    cdef Channel channel
    cdef bint is_open
    cdef bint direct  # the carrier's remover can write straight into the slot
    cdef bint coarse  # it is given means of four samples, and its counts are of those
    cdef bint treating  # `treat` must follow it
    cdef bint noise_known
    cdef int64_t room  # input samples until the slot is full
    cdef int64_t quiet_samples  # of input, from sample 0 until a reply may start
    cdef Noise noise[MAX_ANTENNAS]
    cdef int64_t slots, burst_slots
    cdef double burst_total  # of those slots' loudness

    cdef int decimation_bits, pending_count, held, quiet_count
    cdef double chip  # in samples of the input
    cdef Weights weights[MAX_ANTENNAS]
    cdef Iq pending[MAX_ANTENNAS]
    cdef Iq scratch[TICK_ROOM]
    cdef int16_t lines[MAX_ANTENNAS][2 * (MAX_TAPS + MAX_TICK)]  # the filter's input, of which `held` are waiting
    cdef int16_t samples[2 * MAX_TICK]

    # Open an empty slot after `heard`, whose sample 0 will be the stream's `first`.
    # It is made coarse if it may be, and its link allows.
    cdef void open(self, const Link *link, const Heard *heard, int64_t first, bint may_be_coarse) noexcept nogil
    # From here on it is given every sample, and takes the means itself.
    cdef void end_coarse(self) noexcept nogil
    # The carrier has resumed, at sample 0.
    cdef void begin(self, double input_fs) noexcept nogil
    # For each antenna, put the running sums of up to a tick of samples at `target`, and `treat` them. Then `extend`.
    cdef void treat(self, int antenna, int count) noexcept nogil
    cdef void extend(self, int count) noexcept nogil
    # Close the slot, without what came after `end_s`.
    cdef void close(self, double end_s) noexcept nogil
    cdef void forget_noise(self, int slots) noexcept nogil

    cdef void _decimate(self, int antenna, int count, int16_t *out) noexcept nogil
    cdef void _weigh(self, int antenna, int first, int count) noexcept nogil
    cdef void _measure_noise(self) noexcept nogil
    cdef void _set_inverse(self, int antenna) noexcept nogil

    cdef inline Iq *target(self, int antenna) noexcept nogil:
        return self.slot.sums[antenna] + self.slot.count if self.direct else self.scratch
