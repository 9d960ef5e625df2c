from libc.stdint cimport int16_t, int32_t, int64_t, uint32_t

from reader._ext.joint.cells cimport ROW
from reader._ext.joint.fit cimport Model, Track
from reader._ext.joint.math cimport Comb

cdef enum:
    MAX_POINTS = 4608  # the latest start and the slowest reply, in quarter chips
    TAPS_A_STEP = 4000

# A search of the residual for one more tag. Times are in points, which are quarters of a nominal chip.
cdef struct Scan:
    int32_t sums[ROW]
    int32_t areas[MAX_POINTS + 8]
    int16_t falls[MAX_POINTS]  # the chip before each point, less the chip after it
    Comb comb
    int first_start
    int last_start
    int32_t chip_q16  # the next to try
    int32_t last_chip_q16
    int32_t chip_step_q16
    int64_t curve_q32
    int jitter_q8
    uint32_t random

    int32_t best_score
    int best_start
    int32_t best_chip_q16
    int best_sign


cdef void begin_scan(Scan *scan, Model *model, bint greedy, uint32_t *random) noexcept nogil
cdef bint continue_scan(Scan *scan, const Model *model) noexcept nogil
cdef void take_best(const Scan *scan, const Model *model, Track *track) noexcept nogil
