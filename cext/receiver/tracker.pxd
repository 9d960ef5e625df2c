cimport cython
from libc.stdint cimport int32_t, int64_t

from reader._ext.receiver.pie cimport MAX_FRAME_BITS
from reader._ext.receiver.slot cimport MAX_ANTENNAS, Iq, Slot

cdef enum:
    SEGMENT_CHIPS = 16
    MAX_UNITS = 2 * (MAX_FRAME_BITS + 24)
    MAX_SEGMENTS = MAX_UNITS // 2 + 1

cdef struct Segment:
    int64_t start_q16
    int64_t chip_q16
    # What its edges said: at `seen_chip` the clock was `late` chips behind the first guess, with this weight.
    double seen_chip, late, weight

# How well one tag explains the units. Powers are against the slot's noise, summed over antennas.
cdef struct Fit:
    Iq step_q4[MAX_ANTENNAS]
    double ebn0  # from the residual, not from the slot's noise
    double preamble  # coherent power of the known units; about 1 for noise
    double agreement  # that power's share of all the power in those units
    double signal, residual  # of one unit; noise alone leaves a residual of 1 for each antenna
    double steady  # the share of units that have a third of the mean size or more


@cython.final
cdef class Tracker:
    cdef int miller, unit_chips, first_chip, preamble_units
    cdef bint pilot
    cdef int units  # measured so far
    cdef int32_t soft[MAX_UNITS]  # positive where a unit begins away from idle
    cdef Iq values[MAX_ANTENNAS][MAX_UNITS]

    cdef Segment segments[MAX_SEGMENTS]
    cdef int done  # segments that the clock filter has taken in
    cdef int64_t guess_start_q16, guess_chip_q16
    cdef double state[3]  # lateness in chips at the next segment's middle, and its two derivatives
    cdef double covariance[3][3]
    cdef double slope_var, curve_var, spread
    cdef Iq channel_q4[MAX_ANTENNAS]  # of one unit
    cdef int channel_units, soft_shift
    cdef int32_t weights_q8[MAX_ANTENNAS]

    # Start on a guess that a search over `sync_chips` gave, for a reply of about `total_chips`.
    cdef void start(self, const Slot *slot, int64_t start_q16, int64_t chip_q16, int sync_chips,
                    int total_chips) noexcept nogil
    # Follow the clock up to so many units, or as far as there are samples.
    cdef void extend(self, const Slot *slot, int units) noexcept nogil
    # Measure the first `units` again, on a clock fitted over `window_bits` each side and gates of 1/`gate` chip.
    cdef void polish(self, const Slot *slot, int units, int window_bits, int gate) noexcept nogil
    cdef int64_t time_q16(self, int chip) noexcept nogil
    # Sum up the first `units`, of which `known` are preamble.
    cdef void assess(self, const Slot *slot, int units, int known, Fit *fit) noexcept nogil
    cdef int known_sign(self, int unit) noexcept nogil

    cdef void _learn_channel(self, const Slot *slot, int units) noexcept nogil
    cdef void _place(self, int index, double late, double slope) noexcept nogil
    cdef void _measure(self, const Slot *slot, int index, int units, int gate, bint learn) noexcept nogil
    cdef void _filter(self, const Segment *segment) noexcept nogil
    cdef void _smooth(self, int first, int last, int begin, int end) noexcept nogil
