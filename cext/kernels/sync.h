/* The grid search for a reply: one clock, sixteen neighbouring starts. */
#ifndef GEN2_SYNC_KERNELS_H
#define GEN2_SYNC_KERNELS_H

#include "simd.h"

enum { SYNC_LANES = 16 };

/* An edge that a reply is known to have. Taps add up coherently until one has a weight, which ends the group. */
typedef struct {
    int16_t chip;
    int16_t sign;
    int16_t weight_q15;
} Tap;

static inline int tap_offset(const Tap *tap, int32_t chip_q16) { return 2 * ((tap->chip * chip_q16 + 32768) >> 16); }

/* scores[j] is the sum over groups of |weight * sum of sign * edges[j + chip * chip_q16]|^2.
   `edges` is interleaved I and Q, small enough that no group's sum leaves int16. */
static inline void score_starts_plain(const int16_t *edges, const Tap *taps, int count, int32_t chip_q16, int32_t *scores)
{
    int16_t group[2 * SYNC_LANES] = {0};
    for (int j = 0; j < SYNC_LANES; j++) scores[j] = 0;
    for (const Tap *tap = taps; tap < taps + count; tap++) {
        const int16_t *at = edges + tap_offset(tap, chip_q16);
        for (int j = 0; j < 2 * SYNC_LANES; j++) group[j] = (int16_t)(group[j] + tap->sign * at[j]);
        if (!tap->weight_q15) continue;
        for (int j = 0; j < 2 * SYNC_LANES; j++) {
            int32_t scaled = (group[j] * tap->weight_q15 + 16384) >> 15;
            scores[j / 2] += scaled * scaled;
            group[j] = 0;
        }
    }
}

#ifdef GEN2_AVX2
AVX2_FN void score_starts_avx2(const int16_t *edges, const Tap *taps, int count, int32_t chip_q16, int32_t *scores)
{
    const __m256i zero = _mm256_setzero_si256();
    __m256i a = zero, b = zero, score_a = zero, score_b = zero;
    for (const Tap *tap = taps; tap < taps + count; tap++) {
        const __m256i *at = (const __m256i *)(edges + tap_offset(tap, chip_q16));
        __m256i sign = _mm256_set1_epi16(tap->sign);
        a = _mm256_add_epi16(a, _mm256_sign_epi16(_mm256_loadu_si256(at), sign));
        b = _mm256_add_epi16(b, _mm256_sign_epi16(_mm256_loadu_si256(at + 1), sign));
        if (!tap->weight_q15) continue;
        a = _mm256_mulhrs_epi16(a, _mm256_set1_epi16(tap->weight_q15));
        b = _mm256_mulhrs_epi16(b, _mm256_set1_epi16(tap->weight_q15));
        score_a = _mm256_add_epi32(score_a, _mm256_madd_epi16(a, a));
        score_b = _mm256_add_epi32(score_b, _mm256_madd_epi16(b, b));
        a = b = zero;
    }
    _mm256_storeu_si256((__m256i *)scores, score_a);
    _mm256_storeu_si256((__m256i *)scores + 1, score_b);
}
#endif

#ifdef GEN2_NEON
/* Adds the power of four weighted complex values to `score`. */
static inline int32x4_t add_power_neon(int32x4_t score, int16x8_t group, int16_t weight_q15)
{
    int16x8_t x = vqrdmulhq_n_s16(group, weight_q15);
    int32x4x2_t squares = vuzpq_s32(vmull_s16(vget_low_s16(x), vget_low_s16(x)), vmull_s16(vget_high_s16(x), vget_high_s16(x)));
    return vaddq_s32(score, vaddq_s32(squares.val[0], squares.val[1]));
}

static inline void score_starts_neon(const int16_t *edges, const Tap *taps, int count, int32_t chip_q16, int32_t *scores)
{
    const int16x8_t zero = vdupq_n_s16(0);
    int16x8_t a = zero, b = zero, c = zero, d = zero;
    int32x4_t score_a = vdupq_n_s32(0), score_b = score_a, score_c = score_a, score_d = score_a;
    for (const Tap *tap = taps; tap < taps + count; tap++) {
        const int16_t *at = edges + tap_offset(tap, chip_q16);
        a = vmlaq_n_s16(a, vld1q_s16(at), tap->sign);
        b = vmlaq_n_s16(b, vld1q_s16(at + 8), tap->sign);
        c = vmlaq_n_s16(c, vld1q_s16(at + 16), tap->sign);
        d = vmlaq_n_s16(d, vld1q_s16(at + 24), tap->sign);
        if (!tap->weight_q15) continue;
        score_a = add_power_neon(score_a, a, tap->weight_q15);
        score_b = add_power_neon(score_b, b, tap->weight_q15);
        score_c = add_power_neon(score_c, c, tap->weight_q15);
        score_d = add_power_neon(score_d, d, tap->weight_q15);
        a = b = c = d = zero;
    }
    vst1q_s32(scores, score_a);
    vst1q_s32(scores + 4, score_b);
    vst1q_s32(scores + 8, score_c);
    vst1q_s32(scores + 12, score_d);
}
#endif

static inline void score_starts(const int16_t *edges, const Tap *taps, int count, int32_t chip_q16, int32_t *scores)
{
    SIMD_CALL(score_starts, edges, taps, count, chip_q16, scores);
}

#endif
