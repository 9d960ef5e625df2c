# A hypothesis about a slot, and the least squares that weigh it:
#
#   lane = carrier + sum of swing * wave over the tags + sum of weight * term over a few further terms + noise
#
# A tag's wave is -1 while it is idle and +1 while it reflects, so its swing is half its step.
from libc.stdint cimport int8_t, int16_t, int32_t, int64_t

from reader._ext.joint.cells cimport MAX_LANES, ROW, Cells
from reader._ext.joint.code cimport MAX_CHIPS, MAX_SYMBOLS, Code
from reader._ext.joint.math cimport WaveClock
from reader._ext.receiver.detector cimport MAX_TAGS

cdef enum:
    MAX_TERMS = 12
    MAX_WAVES = MAX_TAGS + MAX_TERMS
    MAX_FLIPS = MAX_CHIPS + 8

cdef struct Track:
    int8_t symbols[MAX_SYMBOLS + 1]
    int32_t start_q16
    int32_t chip_q16
    int32_t bend_q16  # how late a drifting clock makes the middle of the reply
    int32_t duty_q16  # how early each rise is, and how late each fall
    int32_t blur_q12  # the share of a cell that soft edges spill into each neighbour
    int16_t swing_q3[MAX_LANES]  # if it drifts, then as it is in the middle of the data
    int32_t size_q3  # the swing's length
    int64_t worth  # the residual would grow by this without the tag
    int64_t margin  # and by this with its weakest decision reversed

# A tag's wave, times another's if their antennas couple, or times a polynomial in time if its channel drifts.
cdef struct Term:
    int8_t tag
    int8_t other  # the tag itself for a drift
    int8_t degree  # 0 for a coupling

cdef struct Fit:
    int count
    Track tracks[MAX_TAGS]
    int term_count
    Term terms[MAX_TERMS]
    int64_t residual  # energy
    int64_t coherence  # its inner product with itself one cell on, which white noise does not add to
    int64_t excused  # the part that the radio accounts for; 0 unless it was measured

# Where a wave changes its level. All but the times follow from its symbols.
cdef struct Flips:
    int count  # inside the cells
    int total
    int chips  # of the code that they were listed for, which tells it from the others
    int8_t symbols[MAX_SYMBOLS + 1]
    int32_t at_q16[MAX_FLIPS]
    int32_t chip[MAX_FLIPS]  # that follows
    int32_t arch_q12[MAX_FLIPS]
    int32_t change[MAX_FLIPS]  # 2 either way, or 1 beside an unknown symbol

# The cells, and the working rows of the fit that was solved last.
cdef struct Model:
    Cells cells
    const Code *code
    Flips flips[MAX_TAGS]
    int16_t wave[MAX_WAVES][ROW]  # the tags', then the terms'
    int16_t weights_q3[MAX_WAVES][MAX_LANES]
    int64_t worth[MAX_WAVES]
    int16_t left[MAX_LANES][ROW]  # the residual
    int32_t along[MAX_TAGS][ROW]  # its running sum in each tag's direction
    int16_t scratch[ROW]
    int16_t spare[ROW]


cdef void solve(Model *model, Fit *fit) noexcept nogil
cdef void sum_along(Model *model, const int16_t *direction_q15, int32_t *sums) noexcept nogil
cdef void project(Model *model, const Fit *fit) noexcept nogil
cdef void draw_term(Model *model, Term term, int16_t *out) noexcept nogil
cdef void drop(Fit *fit, int index) noexcept nogil
cdef int mean_blur_q12(const Fit *fit) noexcept nogil
cdef void invert(double *matrix, int size, int stride) noexcept nogil


cdef inline int64_t swing_dot(const Track *one, const Track *other, int lanes) noexcept nogil:
    cdef int64_t dot = 0
    cdef int lane
    for lane in range(lanes):
        dot += one.swing_q3[lane] * other.swing_q3[lane]
    return dot


cdef inline WaveClock clock_of(const Track *track) noexcept nogil:
    return WaveClock(track.start_q16, track.chip_q16, track.bend_q16 >> 4, track.duty_q16 >> 1)


cdef inline int32_t most_bend_q16(const Model *model) noexcept nogil:
    """Twice what the standard's 2.5% of drift gives."""
    return model.code.chips * (model.cells.chip_q16 // 160)


cdef inline bint in_step(const Model *model, const Track *one, const Track *other) noexcept nogil:
    cdef int64_t first_q16 = one.start_q16 - other.start_q16
    cdef int64_t last_q16 = first_q16 + model.code.chips * <int64_t>(one.chip_q16 - other.chip_q16)
    return max(first_q16, -first_q16, last_q16, -last_q16) < model.cells.chip_q16 // 8
