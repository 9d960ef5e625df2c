cimport cython
from libc.stdint cimport int16_t, int32_t, int64_t, uint64_t

from reader._ext.receiver.slot cimport MAX_ANTENNAS, Iq

cdef extern from "kernels/stream.h" nogil:
    ctypedef struct Mixer:
        int16_t dc[2]
        int16_t phasor[2]
        int16_t carrier[2]
        int shift

    int32_t saturate16(int32_t x)
    int32_t quarter_power(const int16_t *iq, const int16_t *dc)
    int find_outside(const int16_t *iq, int count, const int16_t *dc, int32_t low, int32_t high)
    void quarter_powers(const int16_t *iq, int eights, const int16_t *dc, int32_t *powers)
    int mix(const int16_t *iq, const int16_t *turns, int count, const Mixer *mixer, int32_t *sums)
    void add_samples(const int16_t *iq, int count, int64_t *total)

cdef enum:
    MAX_TICK = 512
    UNIT = 32760  # a phasor's length: just under Q15, so that products fit

# Sums over whole ticks, from which the receiver's DC is solved.
cdef struct DcSums:
    int count
    int64_t phasor[2]
    int64_t raw[MAX_ANTENNAS][2]
    int64_t mixed[MAX_ANTENNAS][2]

# The phasors of `count` samples at this frequency, and their sum.
cdef void lay_turns(int16_t *turns, int64_t frequency, int count, int64_t *total) noexcept nogil


@cython.final
cdef class Carrier:
    cdef double rate_hz
    cdef int antennas
    cdef int tick  # samples between updates of the loop
    cdef int filled  # samples mixed in this tick
    cdef bint locked
    cdef double level  # on the first antenna, in input units
    cdef Mixer mixers[MAX_ANTENNAS]
    cdef bint inverted  # PR-ASK has changed its sign an odd number of times
    cdef bint knows_dc  # the mixers have had an estimate of it

    cdef uint64_t phase  # at the start of the tick; 2**64 is a turn
    cdef int64_t frequency  # phase a sample
    cdef int64_t tick_start
    cdef double phase_var, cross_var, frequency_var  # against one tick's measurement
    cdef int ticks_locked, ticks_weak
    cdef bint ringing  # this is the first tick after a command
    cdef int64_t last_mean[MAX_ANTENNAS][2]  # before the mixer's shift
    cdef int64_t tick_reciprocal_q20
    cdef double per_sample  # 1 / tick
    cdef double phase_walk, frequency_walk  # what a tick adds to the variances

    cdef int64_t turns_frequency
    cdef int16_t turns[2 * MAX_TICK]
    cdef int64_t turns_total[2]
    cdef Iq tick_total[MAX_ANTENNAS]
    cdef int64_t tick_raw[MAX_ANTENNAS][2]

    cdef DcSums dc_sums
    cdef double dc[MAX_ANTENNAS][2]
    cdef double dc_weight
    cdef int64_t dc_least_frequency
    cdef bint dc_shows  # in this tick
    cdef bint dc_stale  # the mixers have yet to get the last estimate

    cdef double offset_hz(self) noexcept nogil
    cdef void acquire(self, const int16_t *iq, int count) noexcept nogil
    cdef void resume(self, const int16_t **iq, const int16_t *clear, int count, int64_t position) noexcept nogil
    cdef bint end_tick(self, bint in_slot, bint hold) noexcept nogil
    cdef void pause(self) noexcept nogil
    cdef void rescale(self, double factor) noexcept nogil

    cdef void _choose_gain(self, const int16_t **iq, int count) noexcept nogil
    cdef Iq _mean(self, int antenna, const int16_t *iq, int count) noexcept nogil
    cdef void _coast(self, int64_t position) noexcept nogil
    cdef void _steer(self, int64_t i, int64_t q) noexcept nogil
    cdef void _set_phasors(self) noexcept nogil
    cdef void _gather_dc(self, int64_t totals[MAX_ANTENNAS][2]) noexcept nogil
    cdef void _solve_dc(self) noexcept nogil
    cdef void _apply_dc(self) noexcept nogil

    cdef inline int remove(self, int antenna, const int16_t *iq, int count, Iq *sums) noexcept nogil:
        """Add up what is left of the next samples of this tick, and return their lowest I. Nothing else changes."""
        return mix(iq, self.turns + 2 * self.filled, count, &self.mixers[antenna], <int32_t *>sums)

    cdef inline void tally(self, int antenna, const int16_t *iq, int count, const Iq *sums) noexcept nogil:
        """Count those samples, or the first of them, towards the tick. The caller then adds `count` to `filled`."""
        self.tick_total[antenna].i += sums[count].i - sums[0].i
        self.tick_total[antenna].q += sums[count].q - sums[0].q
        if self.dc_shows:
            add_samples(iq, count, self.tick_raw[antenna])

    cdef inline double gain(self) noexcept nogil:
        """What the mixers multiply the input by."""
        return (1 << 17 >> self.mixers[0].shift) * 0.25
