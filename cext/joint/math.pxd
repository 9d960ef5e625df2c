# The joint detector's kernels, and the arithmetic that its modules share.
from libc.stdint cimport int8_t, int16_t, int32_t, int64_t, uint32_t

cdef extern from "kernels/joint.h" nogil:
    enum:
        COMB_STARTS

    ctypedef struct Comb:
        int32_t first_q16
        int32_t stride_q16
        const int8_t *weights
        int known
        int groups
        int group_taps

    int64_t row_dot(const int16_t *a, const int16_t *b, int count)
    void row_dots(const int16_t *a, const int16_t **rows, int terms, int count, int64_t *out)
    void row_mix(int16_t *out, const int16_t *base, const int16_t **rows, const int16_t *weights, int terms, int count)
    void row_product(int16_t *out, const int16_t *a, const int16_t *b, int count)
    void row_level(int16_t *row, int block_bits, int count)
    void row_integrate(int16_t *out, const int16_t *row, int count)
    void row_sums(int32_t *out, const int16_t *row, int count)
    void comb_score(const int16_t *row, const Comb *comb, int16_t *known, int16_t *unknown)
    void trellis_run(const int32_t *values, const int32_t *evidence, const int32_t *overlaps, int count, int memory,
                     int32_t *costs)

cdef extern from "kernels/waves.h" nogil:
    ctypedef struct WaveClock:
        int32_t start_q16, chip_q16, bend_q12, half_duty_q16

    ctypedef struct WaveEdges:
        const int32_t *at_q16
        const int32_t *rises
        const int32_t *chips
        const int32_t *arches_q12
        int count

    ctypedef struct Slivers:
        float n, c, a, cc, ca, aa, e, ec, ea, wider, softer

    void lay_rises(const int32_t *flips_q16, const int32_t *changes, int count, int32_t last_q16, int32_t *at_q16,
                   int32_t *rises)
    void sum_slivers(const int32_t *along, const WaveEdges *edges, int32_t limit, int32_t blur_q12, Slivers *out)
    void time_flips(const WaveClock *clock, const int32_t *chips, const int32_t *arches_q12, const int32_t *changes,
                    int count, int32_t *at_q16, int32_t *late)
    void areas_to_chips(const int32_t *along, int cells, const WaveClock *clock, const int32_t *arches_q12, int first,
                        int count, int32_t *at_q16, int32_t *areas)


cdef inline int64_t clamp(int64_t value, int64_t low, int64_t high) noexcept nogil:
    return min(max(value, low), high)


cdef inline int32_t rounded(double value, int32_t limit) noexcept nogil:
    """The nearest integer within the limit, either way. NaN gives the limit."""
    if not value < limit:
        return limit
    if value < -limit:
        return -limit
    return <int32_t>(value + (0.5 if value > 0 else -0.5))


cdef inline int32_t area_to(const int32_t *sums, int count, int32_t at_q16) noexcept nogil:
    """The running sum of a row at a fractional time, which is clamped to the row."""
    cdef int32_t at = min(max(at_q16, 0), (count << 16) - 1)
    cdef const int32_t *below = sums + (at >> 16)
    return below[0] + (((below[1] - below[0]) * (at & 0xFFFF)) >> 16)


cdef inline int draw(uint32_t *state, int choices) noexcept nogil:
    """A pseudo-random number below `choices`, which is at most 65536."""
    state[0] = state[0] * 1664525U + 1013904223U
    return <int>(((state[0] >> 16) * <uint32_t>choices) >> 16)
