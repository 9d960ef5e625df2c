/* From one antenna's running sums to the joint detector's cells. Sums and `raw` are interleaved I and Q. */
#ifndef GEN2_CELLS_KERNELS_H
#define GEN2_CELLS_KERNELS_H

#include "simd.h"

/* The sums of `count` cells of `width` samples. Widens `low` and `high` to take in their I and Q. */
static inline void sum_cells_plain(const int32_t *sums, int width, int count, int32_t *raw, int32_t *low, int32_t *high)
{
    for (int k = 0; k < count; k++, sums += 2 * width)
        for (int part = 0; part < 2; part++) {
            const int32_t value = raw[2 * k + part] = sums[2 * width + part] - sums[part];
            low[part] = value < low[part] ? value : low[part];
            high[part] = value > high[part] ? value : high[part];
        }
}

static inline void scale_cells_plain(const int32_t *raw, const int32_t *centre, int32_t gain_q16, int count, int16_t *i, int16_t *q)
{
    for (int k = 0; k < count; k++) {
        i[k] = (int16_t)(((raw[2 * k] - centre[0]) * gain_q16) >> 16);
        q[k] = (int16_t)(((raw[2 * k + 1] - centre[1]) * gain_q16) >> 16);
    }
}

#if defined(GEN2_AVX2)

AVX2_FN __m256i four_times_avx2(const int32_t *iq) { return _mm256_broadcastq_epi64(_mm_loadl_epi64((const __m128i *)iq)); }

AVX2_FN void sum_cells_avx2(const int32_t *sums, int width, int count, int32_t *raw, int32_t *low, int32_t *high)
{
    __m256i least = four_times_avx2(low), most = four_times_avx2(high);
    const long stride = 2 * width;
    for (; count >= 4; count -= 4, sums += 4 * stride, raw += 8) {
        const __m256i after = _mm256_blend_epi32(_mm256_blend_epi32(four_times_avx2(sums + stride), four_times_avx2(sums + 2 * stride), 0x0C),
                                                 _mm256_blend_epi32(four_times_avx2(sums + 3 * stride), four_times_avx2(sums + 4 * stride), 0xC0), 0xF0);
        const __m256i cells = _mm256_sub_epi32(after, _mm256_blend_epi32(_mm256_permute4x64_epi64(after, 0x90), four_times_avx2(sums), 0x03));
        least = _mm256_min_epi32(least, cells), most = _mm256_max_epi32(most, cells);
        _mm256_storeu_si256((__m256i *)raw, cells);
    }
    const __m128i two_least = _mm_min_epi32(_mm256_castsi256_si128(least), _mm256_extracti128_si256(least, 1));
    const __m128i two_most = _mm_max_epi32(_mm256_castsi256_si128(most), _mm256_extracti128_si256(most, 1));
    _mm_storel_epi64((__m128i *)low, _mm_min_epi32(two_least, _mm_shuffle_epi32(two_least, 0x4E)));
    _mm_storel_epi64((__m128i *)high, _mm_max_epi32(two_most, _mm_shuffle_epi32(two_most, 0x4E)));
    sum_cells_plain(sums, width, count, raw, low, high);
}

AVX2_FN void scale_cells_avx2(const int32_t *raw, const int32_t *centre, int32_t gain_q16, int count, int16_t *i, int16_t *q)
{
    const __m256i middle = four_times_avx2(centre), gain = _mm256_set1_epi32(gain_q16), order = _mm256_setr_epi32(0, 4, 2, 6, 1, 5, 3, 7);
    const __m256i tops = _mm256_set1_epi64x(0x0F0E07060B0A0302); /* of two cells: both I, then both Q */
    long k = 0;
    for (; k + 8 <= count; k += 8) {
        const __m256i a = _mm256_mullo_epi32(_mm256_sub_epi32(_mm256_loadu_si256((const __m256i *)(raw + 2 * k)), middle), gain);
        const __m256i b = _mm256_mullo_epi32(_mm256_sub_epi32(_mm256_loadu_si256((const __m256i *)(raw + 2 * k + 8)), middle), gain);
        const __m256i both = _mm256_permutevar8x32_epi32(_mm256_unpacklo_epi64(_mm256_shuffle_epi8(a, tops), _mm256_shuffle_epi8(b, tops)), order);
        _mm256_storeu2_m128i((__m128i *)(q + k), (__m128i *)(i + k), both);
    }
    scale_cells_plain(raw + 2 * k, centre, gain_q16, count - (int)k, i + k, q + k);
}

#elif defined(GEN2_NEON)

static inline void sum_cells_neon(const int32_t *sums, int width, int count, int32_t *raw, int32_t *low, int32_t *high)
{
    int32x4_t least = vcombine_s32(vld1_s32(low), vld1_s32(low)), most = vcombine_s32(vld1_s32(high), vld1_s32(high));
    int32x4_t last = vcombine_s32(vld1_s32(sums), vld1_s32(sums));
    const long stride = 2 * width;
    for (; count >= 2; count -= 2, sums += 2 * stride, raw += 4) {
        const int32x4_t after = vcombine_s32(vld1_s32(sums + stride), vld1_s32(sums + 2 * stride));
        const int32x4_t cells = vsubq_s32(after, vextq_s32(last, after, 2));
        least = vminq_s32(least, cells), most = vmaxq_s32(most, cells), last = after;
        vst1q_s32(raw, cells);
    }
    vst1_s32(low, vmin_s32(vget_low_s32(least), vget_high_s32(least)));
    vst1_s32(high, vmax_s32(vget_low_s32(most), vget_high_s32(most)));
    sum_cells_plain(sums, width, count, raw, low, high);
}

static inline void scale_cells_neon(const int32_t *raw, const int32_t *centre, int32_t gain_q16, int count, int16_t *i, int16_t *q)
{
    const int32x4_t centre_i = vdupq_n_s32(centre[0]), centre_q = vdupq_n_s32(centre[1]);
    long k = 0;
    for (; k + 4 <= count; k += 4) {
        const int32x4x2_t cells = vld2q_s32(raw + 2 * k);
        vst1_s16(i + k, vshrn_n_s32(vmulq_n_s32(vsubq_s32(cells.val[0], centre_i), gain_q16), 16));
        vst1_s16(q + k, vshrn_n_s32(vmulq_n_s32(vsubq_s32(cells.val[1], centre_q), gain_q16), 16));
    }
    scale_cells_plain(raw + 2 * k, centre, gain_q16, count - (int)k, i + k, q + k);
}

#endif

#define sum_cells(...) SIMD_CALL(sum_cells, __VA_ARGS__)
#define scale_cells(...) SIMD_CALL(scale_cells, __VA_ARGS__)

#endif
