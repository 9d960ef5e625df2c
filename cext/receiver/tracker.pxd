cimport cython
from libc.stdint cimport int16_t, int32_t, int64_t

from reader._ext.receiver.pie cimport MAX_FRAME_BITS
from reader._ext.receiver.slot cimport MAX_ANTENNAS, Phasor, Slot

cdef extern from "kernels/track.h" nogil:
    enum:
        SEGMENT_PAIRS
        PAIR_GAIN_BITS
        SOFT_SHIFT
        SOFT_LIMIT

    ctypedef struct Pairs:
        const int32_t *sums
        int32_t last_q16, start_q16, chip_q16, gate, half_gate_q16, narrow, shift, folds, units

    ctypedef struct Units:
        int16_t values[2 * SEGMENT_PAIRS]
        int16_t slips[2 * SEGMENT_PAIRS]

    ctypedef struct Tally:
        int32_t values[2][2]
        int32_t slip, misfit

    void measure_units(const Pairs *pairs, Units *out)
    bint skim_units(const Pairs *pairs, const int16_t *reference, int32_t least, int16_t *values, int32_t *soft)
    void judge_units(const Units *units, const int16_t *references, int antennas, int count, int32_t clean,
                     int32_t *soft, Tally *tally)

cdef enum:
    SEGMENT_CHIPS = 16
    MAX_UNITS = 2 * (MAX_FRAME_BITS + 24)
    MAX_SEGMENTS = MAX_UNITS // 2 + 1
    MAX_KNOWN_UNITS = 44

cdef struct Segment:
    int64_t start_q16
    int64_t chip_q16
    # What its edges said: at `seen_chip` the clock was `late` chips behind the first guess, with this variance.
    double seen_chip, late, variance


@cython.final
cdef class Tracker:
    cdef int miller, unit_chips, first_chip, preamble_units
    cdef int folds  # a unit is 2 ** folds pairs of chips
    cdef bint pilot
    cdef bint narrow  # set by the owner: units come from within the gates, which slow interference moves less
    cdef int32_t known_signs[MAX_KNOWN_UNITS + SEGMENT_PAIRS]  # +1 or -1
    cdef int blank_unit  # but 0 for this one, which holds FM0's missing edge; -1 under Miller
    cdef int units  # measured so far
    cdef int32_t soft[MAX_UNITS + SEGMENT_PAIRS]  # positive where a unit begins away from idle
    cdef int16_t values[MAX_ANTENNAS][2 * (MAX_UNITS + SEGMENT_PAIRS)]  # I and Q
    cdef int shifts[MAX_ANTENNAS]  # that bring the values to a few hundred

    cdef Segment segments[MAX_SEGMENTS]
    cdef int done  # segments that the clock filter has taken in
    cdef int64_t guess_start_q16, guess_chip_q16
    cdef double state[3]  # lateness in chips at the next segment's middle, and its two derivatives
    cdef double covariance[3][3]  # its upper half
    cdef double slope_var, curve_var, spread
    cdef Phasor channel[MAX_ANTENNAS]  # one unit's value, lately
    cdef Phasor first_channel[MAX_ANTENNAS]  # where another pass starts from
    cdef double weights[MAX_ANTENNAS]  # from a channel to its reference
    cdef Pairs pairs[MAX_ANTENNAS]  # of the segment that was measured last, with the references and their clean size
    cdef int16_t references[2 * MAX_ANTENNAS]
    cdef int clean
    cdef int skims_left  # segments that may still go by without a look at the clock
    cdef int channel_units, spread_units, steady_units

    # Start on a guess that a search over `sync_chips` gave, for a reply of about `total_chips`.
    cdef void start(self, const Slot *slot, int64_t start_q16, int64_t chip_q16, int sync_chips,
                    int total_chips) noexcept nogil
    # Follow the clock up to so many units, or as far as there are samples. Unless `eager`, wait for whole segments.
    cdef void extend(self, const Slot *slot, int units, bint eager) noexcept nogil
    # Lay the first `units` again, on a clock fitted over `window_bits` each side.
    cdef void smooth(self, int units, int window_bits) noexcept nogil
    # Smooth them, and measure them again with gates of 1/`gate` chip.
    cdef void polish(self, const Slot *slot, int units, int window_bits, int gate) noexcept nogil
    cdef int64_t time_q16(self, int chip) noexcept nogil
    cdef bint is_clean(self) noexcept nogil

    cdef void _set_link(self, int miller, bint pilot) noexcept nogil
    cdef void _learn_channel(self, const Slot *slot, int units) noexcept nogil
    cdef void _place(self, int index, double late, double slope) noexcept nogil
    cdef bint _skim(self, const Slot *slot, int index) noexcept nogil
    cdef void _measure(self, const Slot *slot, int index, int units, int gate, bint learn) noexcept nogil
    cdef int _slip_between(self, const Slot *slot, const int32_t *soft, int32_t *slip) noexcept nogil
    cdef void _learn(self, const Slot *slot, int first, int units, const Tally *tally, double trust,
                     double misfit) noexcept nogil
    cdef void _filter(self, const Segment *segment) noexcept nogil
    cdef void _predict(self) noexcept nogil
    cdef void _smooth(self, int first, int last, int begin, int end) noexcept nogil
