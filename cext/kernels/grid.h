/* Running sums at evenly spaced fractional times: the matched filter's look-ups. Sums are interleaved I and Q. */
#ifndef GEN2_GRID_KERNELS_H
#define GEN2_GRID_KERNELS_H

#include "simd.h"

/* out[k] is the sum at at_q16 + k * step_q16, clamped to sums[0] and sums[count], as sum_at in slot.pxd gives it. */
static inline void sums_on_grid_plain(const int32_t *sums, int count, int64_t at_q16, int32_t step_q16, int points, int32_t *out)
{
    for (int k = 0; k < points; k++, at_q16 += step_q16) {
        int inside = at_q16 >= 0 && at_q16 >> 16 < count;
        const int32_t *at = sums + 2 * (inside ? at_q16 >> 16 : at_q16 < 0 ? 0 : count);
        int32_t fraction = (int32_t)(at_q16 & 0xFFFF) >> 2;
        for (int j = 0; j < 2; j++) out[2 * k + j] = at[j] + (inside ? ((at[j + 2] - at[j]) * fraction + 8192) >> 14 : 0);
    }
}

/* How many leading points need no clamping, or 0 if it is simpler to say none. */
static inline int points_inside(int count, int64_t at_q16, int32_t step_q16, int points)
{
    if (at_q16 < 0 || step_q16 <= 0 || at_q16 >> 16 >= count) return 0;
    if ((at_q16 + (int64_t)points * step_q16) >> 16 < count) return points;
    return (int)((((int64_t)count << 16) - 1 - at_q16) / step_q16);
}

#ifdef GEN2_AVX2
AVX2_FN void sums_on_grid_avx2(const int32_t *sums, int count, int64_t at_q16, int32_t step_q16, int points, int32_t *out)
{
    const __m256i step = _mm256_set1_epi32(step_q16), low_bits = _mm256_set1_epi32(0xFFFF), half = _mm256_set1_epi32(8192);
    __m256i times = _mm256_add_epi32(_mm256_set1_epi32((int32_t)at_q16), _mm256_mullo_epi32(step, _mm256_setr_epi32(0, 0, 1, 1, 2, 2, 3, 3)));
    int k = 0, inside = points_inside(count, at_q16, step_q16, points);
    for (; k + 4 <= inside; k += 4) {
        const __m128i *at[4];
        for (int j = 0; j < 4; j++, at_q16 += step_q16) at[j] = (const __m128i *)(sums + 2 * (at_q16 >> 16));
        __m256i even = _mm256_loadu2_m128i(at[2], at[0]), odd = _mm256_loadu2_m128i(at[3], at[1]);
        __m256i before = _mm256_unpacklo_epi64(even, odd), rise = _mm256_sub_epi32(_mm256_unpackhi_epi64(even, odd), before);
        __m256i part = _mm256_mullo_epi32(rise, _mm256_srli_epi32(_mm256_and_si256(times, low_bits), 2));
        _mm256_storeu_si256((__m256i *)(out + 2 * k), _mm256_add_epi32(before, _mm256_srai_epi32(_mm256_add_epi32(part, half), 14)));
        times = _mm256_add_epi32(times, _mm256_slli_epi32(step, 2));
    }
    sums_on_grid_plain(sums, count, at_q16, step_q16, points - k, out + 2 * k);
}
#endif

#ifdef GEN2_NEON
static inline void sums_on_grid_neon(const int32_t *sums, int count, int64_t at_q16, int32_t step_q16, int points, int32_t *out)
{
    int32x4_t times = vcombine_s32(vdup_n_s32((int32_t)at_q16), vdup_n_s32((int32_t)(at_q16 + step_q16)));
    int k = 0, inside = points_inside(count, at_q16, step_q16, points);
    for (; k + 2 <= inside; k += 2, at_q16 += 2 * (int64_t)step_q16) {
        int32x4_t a = vld1q_s32(sums + 2 * (at_q16 >> 16)), b = vld1q_s32(sums + 2 * ((at_q16 + step_q16) >> 16));
        int32x4_t before = vcombine_s32(vget_low_s32(a), vget_low_s32(b));
        int32x4_t rise = vsubq_s32(vcombine_s32(vget_high_s32(a), vget_high_s32(b)), before);
        int32x4_t fractions = vshrq_n_s32(vandq_s32(times, vdupq_n_s32(0xFFFF)), 2);
        vst1q_s32(out + 2 * k, vsraq_n_s32(before, vmlaq_s32(vdupq_n_s32(8192), rise, fractions), 14));
        times = vaddq_s32(times, vdupq_n_s32(2 * step_q16));
    }
    sums_on_grid_plain(sums, count, at_q16, step_q16, points - k, out + 2 * k);
}
#endif

static inline void sums_on_grid(const int32_t *sums, int count, int64_t at_q16, int32_t step_q16, int points, int32_t *out)
{
    SIMD_CALL(sums_on_grid, sums, count, at_q16, step_q16, points, out);
}

#endif
