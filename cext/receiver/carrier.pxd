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
    int mix(const int16_t *iq, const int16_t *turns, int count, const Mixer *mixer, int32_t *sums)
    void add_samples(const int16_t *iq, int count, int64_t *total)
    void turn_eight(const float *first, const float *across, float cosine, float sine, int16_t *turns)
    void mean_fours(const int16_t *iq, int count, int16_t *means)

cdef enum:
    MAX_TICK = 512
    TICK_ROOM = MAX_TICK + 9  # for the sum before them, and what a kernel may overrun
    UNIT = 32760  # a phasor's length: just under Q15, so that products fit
    COARSE_BITS = 2  # a coarse tick takes the means of four samples

cdef enum TickKind:
    SHORT_TICK
    LONG_TICK  # four short ones in one, where the loop has settled and nothing else needs tending
    COARSE_TICK  # eight, at a quarter of the rate
    TICK_KINDS

# One kind of tick, and the phasors of its values at some recent frequency.
cdef struct Tick:
    int samples, values
    double share  # a short tick's length against this one's
    double per_value  # a sum of values to the mean of the samples
    int64_t frequency, slack  # the turns serve until the loop's frequency is further away than that
    int64_t total[2]
    int16_t turns[2 * TICK_ROOM]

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
    cdef int tick  # samples between updates of the loop, in a short tick
    cdef TickKind kind  # of this tick
    cdef int left  # its samples that are still to come
    cdef int filled  # its values that have been mixed
    cdef const int16_t *turns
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
    cdef bint following  # the last error was large
    cdef bint ringing  # this is the first tick after a command
    cdef int64_t last_mean[MAX_ANTENNAS][2]  # before the mixer's shift
    cdef double per_sample  # 1 / tick
    cdef double phase_walk, frequency_walk  # what a tick adds to the variances

    cdef Tick ticks[<int>TICK_KINDS]
    cdef Iq tick_total[MAX_ANTENNAS]
    cdef int64_t tick_raw[MAX_ANTENNAS][2]

    cdef DcSums dc_sums
    cdef double dc[MAX_ANTENNAS][2]
    cdef double dc_weight
    cdef int64_t dc_least_frequency
    cdef unsigned int stretches  # of carrier between commands
    cdef bint dc_shows  # in this tick
    cdef bint dc_stale  # the mixers have yet to get the last estimate

    cdef double offset_hz(self) noexcept nogil
    cdef void acquire(self, const int16_t *iq, int count) noexcept nogil
    cdef void resume(self, const int16_t **iq, const int16_t *clear, int count, int64_t position) noexcept nogil
    # Call it after `resume`, `end_tick` or `drop_tick`, before any sample is mixed.
    cdef void begin_tick(self, TickKind kind) noexcept nogil
    cdef void drop_tick(self, int64_t position) noexcept nogil
    cdef bint is_steady(self) noexcept nogil
    cdef bint suits_coarse_ticks(self) noexcept nogil
    cdef bint end_tick(self, bint in_slot, bint hold) noexcept nogil
    cdef void pause(self) noexcept nogil
    cdef void rescale(self, double factor) noexcept nogil

    cdef void _choose_gain(self, const int16_t **iq, int count) noexcept nogil
    cdef Iq _mean(self, int antenna, const int16_t *iq, int count) noexcept nogil
    cdef void _coast(self, int64_t position) noexcept nogil
    cdef void _steer(self, int64_t i, int64_t q) noexcept nogil
    cdef void _gather_dc(self, int64_t totals[MAX_ANTENNAS][2]) noexcept nogil
    cdef void _solve_dc(self) noexcept nogil
    cdef void _apply_dc(self) noexcept nogil

    cdef inline int remove(self, int antenna, const int16_t *iq, int count, Iq *sums) noexcept nogil:
        """Add up what is left of the next samples of this tick, and return their lowest I. Nothing else changes."""
        return mix(iq, self.turns + 2 * self.filled, count, &self.mixers[antenna], <int32_t *>sums)

    cdef inline void tally(self, int antenna, const int16_t *iq, int count, const Iq *sums) noexcept nogil:
        """Count those samples, or the first of them, towards the tick. The caller then calls `count_values`."""
        self.tick_total[antenna].i += sums[count].i - sums[0].i
        self.tick_total[antenna].q += sums[count].q - sums[0].q
        if self.dc_shows:
            add_samples(iq, count, self.tick_raw[antenna])

    cdef inline void count_values(self, int count) noexcept nogil:
        self.filled += count
        self.left -= count << (COARSE_BITS if self.kind == COARSE_TICK else 0)

    cdef inline double gain(self) noexcept nogil:
        """What the mixers multiply the input by."""
        return (1 << 17 >> self.mixers[0].shift) * 0.25
