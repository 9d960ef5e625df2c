/* The joint detector's searches: for one more tag, and for all tags' symbols. */
#ifndef GEN2_JOINT_KERNELS_H
#define GEN2_JOINT_KERNELS_H

#include "rows.h"

enum { COMB_STARTS = 16, TRELLIS_MEMORY = 6, TRELLIS_STATES = 1 << TRELLIS_MEMORY };

/* Taps at first + k * stride (Q16). The first `known` have weights of -1, 0 or 1; then come `groups` sums of
 * `group_taps` each, whose signs are unknown. The caller scales the row so that no sum overflows. */
typedef struct {
    int32_t first_q16, stride_q16;
    const int8_t *weights;
    int known, groups, group_taps;
} Comb;

/* For 16 neighbouring starts: the known taps' sum, and the sum of the groups' magnitudes. */
static inline void comb_score_plain(const int16_t *row, const Comb *comb, int16_t *known, int16_t *unknown)
{
    for (int i = 0; i < COMB_STARTS; i++) {
        int32_t at = comb->first_q16, head = 0, tail = 0;
        for (int k = 0; k < comb->known; k++, at += comb->stride_q16) head += comb->weights[k] * row[(at >> 16) + i];
        for (int g = 0; g < comb->groups; g++) {
            int32_t sum = 0;
            for (int k = 0; k < comb->group_taps; k++, at += comb->stride_q16) sum += row[(at >> 16) + i];
            tail += abs(sum);
        }
        known[i] = (int16_t)head;
        unknown[i] = (int16_t)tail;
    }
}

/* One Viterbi step over the last `memory` (4 to 6) binary choices, the newest in bit 0. Choosing 1 costs `own`,
 * and pair[d] more if the choice d + 1 steps ago was 1 too. */
static inline void trellis_step_plain(const int32_t *old, int32_t *next, int32_t own, const int32_t *pair, int memory)
{
    const int half = 1 << (memory - 1);
    int32_t cost[32] = {own};
    for (int d = 0; d < memory - 1; d++)
        for (int u = 0; u < 1 << d; u++) cost[u + (1 << d)] = cost[u] + pair[d];
    for (int u = 0; u < half; u++) {
        const int32_t low = old[u], high = old[u + half], both = high + pair[memory - 1];
        next[2 * u] = low < high ? low : high;
        next[2 * u + 1] = (low < both ? low : both) + cost[u];
    }
}

typedef void TrellisStep(const int32_t *old, int32_t *next, int32_t own, const int32_t *pair, int memory);

/* The costs of reversing any of `count` values of 1 or -1: a row of TRELLIS_STATES before each, and after the last. Each
 * has a row of TRELLIS_MEMORY overlaps with those before it. `memory` is a constant at each call, so that loops unroll. */
static inline __attribute__((always_inline)) void trellis_steps(TrellisStep *step, const int32_t *values, const int32_t *evidence,
                                                                const int32_t *overlaps, long count, int memory, int32_t *costs)
{
    for (int u = 0; u < 1 << memory; u++) costs[u] = 0;
    for (long i = 0; i < count; i++, overlaps += TRELLIS_MEMORY, costs += TRELLIS_STATES) {
        int32_t pair[TRELLIS_MEMORY] = {0};
#pragma GCC unroll 6
        for (int d = 0; d < memory; d++) pair[d] = 2 * values[i] * values[i - 1 - d] * overlaps[d];
        step(costs, costs + TRELLIS_STATES, values[i] * evidence[i], pair, memory);
    }
}

static inline __attribute__((always_inline)) void trellis_with(TrellisStep *step, const int32_t *values, const int32_t *evidence,
                                                               const int32_t *overlaps, int count, int memory, int32_t *costs)
{
    if (memory == 4) trellis_steps(step, values, evidence, overlaps, count, 4, costs);
    else if (memory == 5) trellis_steps(step, values, evidence, overlaps, count, 5, costs);
    else trellis_steps(step, values, evidence, overlaps, count, 6, costs);
}

static inline void trellis_run_plain(const int32_t *values, const int32_t *evidence, const int32_t *overlaps, int count, int memory, int32_t *costs)
{
    trellis_with(trellis_step_plain, values, evidence, overlaps, count, memory, costs);
}

#if defined(GEN2_AVX2)

AVX2_FN void comb_score_avx2(const int16_t *row, const Comb *comb, int16_t *known, int16_t *unknown)
{
    int32_t at = comb->first_q16;
    __m256i head = _mm256_setzero_si256(), tail = head;
    for (int k = 0; k < comb->known; k++, at += comb->stride_q16) {
        const __m256i sign = _mm256_set1_epi8(comb->weights[k]);
        head = _mm256_add_epi16(head, _mm256_sign_epi16(ROW_LOAD(row + (at >> 16)), sign));
    }
    for (int g = 0; g < comb->groups; g++) {
        __m256i sum = _mm256_setzero_si256();
        for (int k = 0; k < comb->group_taps; k++, at += comb->stride_q16)
            sum = _mm256_add_epi16(sum, ROW_LOAD(row + (at >> 16)));
        tail = _mm256_add_epi16(tail, _mm256_abs_epi16(sum));
    }
    ROW_STORE(known, head);
    ROW_STORE(unknown, tail);
}

AVX2_FN void trellis_step_avx2(const int32_t *old, int32_t *next, int32_t own, const int32_t *pair, int memory)
{
    const int half = 1 << (memory - 1);
    const __m256i zero = _mm256_setzero_si256(), oldest = _mm256_set1_epi32(pair[memory - 1]);
    __m256i cost = _mm256_set1_epi32(own);
    cost = _mm256_add_epi32(cost, _mm256_blend_epi32(zero, _mm256_set1_epi32(pair[0]), 0xAA));
    cost = _mm256_add_epi32(cost, _mm256_blend_epi32(zero, _mm256_set1_epi32(pair[1]), 0xCC));
    cost = _mm256_add_epi32(cost, _mm256_blend_epi32(zero, _mm256_set1_epi32(pair[2]), 0xF0));
#pragma GCC unroll 4
    for (int u = 0; u < half; u += 8) {
        const __m256i more = _mm256_set1_epi32((u & 8 ? pair[3] : 0) + (u & 16 ? pair[4] : 0));
        const __m256i low = ROW_LOAD(old + u), high = ROW_LOAD(old + u + half);
        const __m256i even = _mm256_min_epi32(low, high);
        const __m256i odd =
            _mm256_add_epi32(_mm256_min_epi32(low, _mm256_add_epi32(high, oldest)), _mm256_add_epi32(cost, more));
        const __m256i a = _mm256_unpacklo_epi32(even, odd), b = _mm256_unpackhi_epi32(even, odd);
        ROW_STORE(next + 2 * u, _mm256_permute2x128_si256(a, b, 0x20));
        ROW_STORE(next + 2 * u + 8, _mm256_permute2x128_si256(a, b, 0x31));
    }
}

AVX2_FN __attribute__((flatten)) void trellis_run_avx2(const int32_t *values, const int32_t *evidence, const int32_t *overlaps, int count,
                                                       int memory, int32_t *costs)
{
    trellis_with(trellis_step_avx2, values, evidence, overlaps, count, memory, costs);
}

#elif defined(GEN2_NEON)

static inline void comb_score_neon(const int16_t *row, const Comb *comb, int16_t *known, int16_t *unknown)
{
    for (int i = 0; i < COMB_STARTS; i += 8) {
        int32_t at = comb->first_q16;
        int16x8_t head = vdupq_n_s16(0), tail = head;
        for (int k = 0; k < comb->known; k++, at += comb->stride_q16)
            head = vmlaq_n_s16(head, vld1q_s16(row + i + (at >> 16)), comb->weights[k]);
        for (int g = 0; g < comb->groups; g++) {
            int16x8_t sum = vdupq_n_s16(0);
            for (int k = 0; k < comb->group_taps; k++, at += comb->stride_q16)
                sum = vaddq_s16(sum, vld1q_s16(row + i + (at >> 16)));
            tail = vaddq_s16(tail, vabsq_s16(sum));
        }
        vst1q_s16(known + i, head);
        vst1q_s16(unknown + i, tail);
    }
}

static inline void trellis_step_neon(const int32_t *old, int32_t *next, int32_t own, const int32_t *pair, int memory)
{
    static const int32_t bit0[4] = {0, 1, 0, 1}, bit1[4] = {0, 0, 1, 1};
    const int half = 1 << (memory - 1);
    const int32x4_t oldest = vdupq_n_s32(pair[memory - 1]);
    int32x4_t cost = vmlaq_n_s32(vdupq_n_s32(own), vld1q_s32(bit0), pair[0]);
    cost = vmlaq_n_s32(cost, vld1q_s32(bit1), pair[1]);
#pragma GCC unroll 8
    for (int u = 0; u < half; u += 4) {
        const int32x4_t more = vdupq_n_s32((u & 4 ? pair[2] : 0) + (u & 8 ? pair[3] : 0) + (u & 16 ? pair[4] : 0));
        const int32x4_t low = vld1q_s32(old + u), high = vld1q_s32(old + u + half);
        int32x4x2_t both;
        both.val[0] = vminq_s32(low, high);
        both.val[1] = vaddq_s32(vminq_s32(low, vaddq_s32(high, oldest)), vaddq_s32(cost, more));
        vst2q_s32(next + 2 * u, both);
    }
}

static inline __attribute__((flatten)) void trellis_run_neon(const int32_t *values, const int32_t *evidence, const int32_t *overlaps,
                                                             int count, int memory, int32_t *costs)
{
    trellis_with(trellis_step_neon, values, evidence, overlaps, count, memory, costs);
}

#endif

#define comb_score(...) SIMD_CALL(comb_score, __VA_ARGS__)
#define trellis_run(...) SIMD_CALL(trellis_run, __VA_ARGS__)

#endif
