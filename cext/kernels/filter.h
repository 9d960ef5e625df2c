/* The kernels that only rough air calls for: filters, weights and tones. Samples are interleaved int16 I and Q. */
#ifndef GEN2_FILTER_KERNELS_H
#define GEN2_FILTER_KERNELS_H

#include <string.h>

#include "stream.h"

enum { MATRIX_ONE = 1 << 14 };

/* Takes (I, Q) to (ii I + iq Q, qi I + qq Q), in Q14. It can be a real gain, a complex one, a weight for each axis, or
   the undoing of a mirror image, so one filter serves them all. */
typedef struct {
    int16_t ii, iq, qi, qq;
} Matrix;

/* The samples whose running sums these are. Each must fit int16. */
static inline void differences_plain(const int32_t *sums, int count, int16_t *iq)
{
    for (int k = 0; k < 2 * count; k++) iq[k] = (int16_t)(sums[k + 2] - sums[k]);
}

/* out[k] = the sum of taps[j] * iq[k + j], rounded and saturated. `out` must not overlap `iq`. */
static inline void filter_samples_plain(const int16_t *iq, int count, const Matrix *taps, int length, int16_t *out)
{
    for (int k = 0; k < 2 * count; k += 2) {
        int32_t i = MATRIX_ONE / 2, q = MATRIX_ONE / 2;
        for (int j = 0; j < length; j++) {
            i += taps[j].ii * iq[k + 2 * j] + taps[j].iq * iq[k + 2 * j + 1];
            q += taps[j].qi * iq[k + 2 * j] + taps[j].qq * iq[k + 2 * j + 1];
        }
        out[k] = (int16_t)saturate16(i >> 14);
        out[k + 1] = (int16_t)saturate16(q >> 14);
    }
}

/* sums[k + 1] = sums[k] + weights * iq[k] */
static inline void weigh_and_sum_plain(const int16_t *iq, int count, const Matrix *weights, int32_t *sums)
{
    for (int k = 0; k < 2 * count; k += 2) {
        int16_t weighted[2];
        filter_samples_plain(iq + k, 1, weights, 1, weighted);
        sums[k + 2] = sums[k] + weighted[0];
        sums[k + 3] = sums[k + 1] + weighted[1];
    }
}

/* iq[k] -= amplitude * turns[k] */
static inline void subtract_tone_plain(int16_t *iq, const int16_t *turns, int count, const Matrix *amplitude)
{
    for (int k = 0; k < 2 * count; k += 2) {
        int16_t tone[2];
        filter_samples_plain(turns + k, 1, amplitude, 1, tone);
        iq[k] = (int16_t)saturate16(iq[k] - tone[0]);
        iq[k + 1] = (int16_t)saturate16(iq[k + 1] - tone[1]);
    }
}

/* Adds iq[k] * conj(turns[k]) / 1024 to total[0] and total[1]. No turn is longer than 32760, so 1024 samples fit. */
static inline void correlate_plain(const int16_t *iq, const int16_t *turns, int count, int32_t *total)
{
    for (int k = 0; k < 2 * count; k += 2) {
        total[0] += (iq[k] * turns[k] + iq[k + 1] * turns[k + 1]) >> 10;
        total[1] += (iq[k + 1] * turns[k] - iq[k] * turns[k + 1]) >> 10;
    }
}

#ifdef GEN2_AVX2
/* Two neighbouring entries of a matrix, for every sample. */
AVX2_FN __m256i row_avx2(const int16_t *first)
{
    int32_t both;
    memcpy(&both, first, sizeof both);
    return _mm256_set1_epi32(both);
}

/* Eight filtered samples. Each half holds four Is and then four Qs. */
AVX2_FN __m256i filter_eight_avx2(const int16_t *iq, const Matrix *taps, int length)
{
    __m256i i = _mm256_set1_epi32(MATRIX_ONE / 2), q = i;
    for (int j = 0; j < length; j++) {
        __m256i x = load_avx2(iq + 2 * j);
        i = _mm256_add_epi32(i, _mm256_madd_epi16(x, row_avx2(&taps[j].ii)));
        q = _mm256_add_epi32(q, _mm256_madd_epi16(x, row_avx2(&taps[j].qi)));
    }
    return _mm256_packs_epi32(_mm256_srai_epi32(i, 14), _mm256_srai_epi32(q, 14));
}

AVX2_FN __m256i interleave_avx2(__m256i y) { return _mm256_unpacklo_epi16(y, _mm256_unpackhi_epi64(y, y)); }

AVX2_FN void differences_avx2(const int32_t *sums, int count, int16_t *iq)
{
    int k = 0;
    for (; k + 8 <= count; k += 8) {
        const int32_t *at = sums + 2 * k;
        __m256i packed = _mm256_packs_epi32(_mm256_sub_epi32(load_avx2(at + 2), load_avx2(at)),
                                            _mm256_sub_epi32(load_avx2(at + 10), load_avx2(at + 8)));
        _mm256_storeu_si256((__m256i *)(iq + 2 * k), _mm256_permute4x64_epi64(packed, 0xD8));
    }
    differences_plain(sums + 2 * k, count - k, iq + 2 * k);
}

AVX2_FN void filter_samples_avx2(const int16_t *iq, int count, const Matrix *taps, int length, int16_t *out)
{
    if (count < 8) {
        filter_samples_plain(iq, count, taps, length, out);
        return;
    }
    for (int k = 0; k < count; k += 8) {
        int at = 2 * (k + 8 <= count ? k : count - 8); /* the last eight may repeat some */
        _mm256_storeu_si256((__m256i *)(out + at), interleave_avx2(filter_eight_avx2(iq + at, taps, length)));
    }
}

AVX2_FN void weigh_and_sum_avx2(const int16_t *iq, int count, const Matrix *weights, int32_t *sums)
{
    const Matrix copy = *weights; /* which no store can change, so it stays in registers */
    __m256i total = _mm256_broadcastq_epi64(_mm_loadl_epi64((const __m128i *)sums));
    int k = 0;
    for (; k + 8 <= count; k += 8) accumulate_avx2(filter_eight_avx2(iq + 2 * k, &copy, 1), &total, sums + 2 * k + 2);
    weigh_and_sum_plain(iq + 2 * k, count - k, weights, sums + 2 * k);
}

AVX2_FN void subtract_tone_avx2(int16_t *iq, const int16_t *turns, int count, const Matrix *amplitude)
{
    const Matrix copy = *amplitude;
    int k = 0;
    for (; k + 8 <= count; k += 8) {
        __m256i tone = interleave_avx2(filter_eight_avx2(turns + 2 * k, &copy, 1));
        _mm256_storeu_si256((__m256i *)(iq + 2 * k), _mm256_subs_epi16(load_avx2(iq + 2 * k), tone));
    }
    subtract_tone_plain(iq + 2 * k, turns + 2 * k, count - k, amplitude);
}

AVX2_FN void correlate_avx2(const int16_t *iq, const int16_t *turns, int count, int32_t *total)
{
    __m256i re = _mm256_setzero_si256(), im = re;
    int32_t lanes[8];
    int k = 0;
    for (; k + 8 <= count; k += 8) {
        __m256i x = load_avx2(iq + 2 * k), turn = load_avx2(turns + 2 * k);
        __m256i swapped = _mm256_or_si256(_mm256_slli_epi32(turn, 16), _mm256_srli_epi32(turn, 16));
        re = _mm256_add_epi32(re, _mm256_srai_epi32(_mm256_madd_epi16(x, turn), 10));
        im = _mm256_add_epi32(im, _mm256_srai_epi32(_mm256_madd_epi16(x, _mm256_sign_epi16(swapped, pairs_avx2(-1, 1))), 10));
    }
    _mm256_storeu_si256((__m256i *)lanes, _mm256_hadd_epi32(re, im));
    for (int j = 0; j < 8; j++) total[j >> 1 & 1] += lanes[j];
    correlate_plain(iq + 2 * k, turns + 2 * k, count - k, total);
}
#endif

#ifdef GEN2_NEON
/* Eight filtered samples: their Is, and their Qs. */
static inline int16x8x2_t filter_eight_neon(const int16_t *iq, const Matrix *taps, int length)
{
    int32x4_t i_low = vdupq_n_s32(MATRIX_ONE / 2), i_high = i_low, q_low = i_low, q_high = i_low;
    for (int j = 0; j < length; j++) {
        int16x8x2_t x = vld2q_s16(iq + 2 * j);
        int16x4_t tap = vld1_s16(&taps[j].ii);
        i_low = vmlal_lane_s16(vmlal_lane_s16(i_low, vget_low_s16(x.val[0]), tap, 0), vget_low_s16(x.val[1]), tap, 1);
        i_high = vmlal_lane_s16(vmlal_lane_s16(i_high, vget_high_s16(x.val[0]), tap, 0), vget_high_s16(x.val[1]), tap, 1);
        q_low = vmlal_lane_s16(vmlal_lane_s16(q_low, vget_low_s16(x.val[0]), tap, 2), vget_low_s16(x.val[1]), tap, 3);
        q_high = vmlal_lane_s16(vmlal_lane_s16(q_high, vget_high_s16(x.val[0]), tap, 2), vget_high_s16(x.val[1]), tap, 3);
    }
    int16x8x2_t out = {{vcombine_s16(vqshrn_n_s32(i_low, 14), vqshrn_n_s32(i_high, 14)),
                        vcombine_s16(vqshrn_n_s32(q_low, 14), vqshrn_n_s32(q_high, 14))}};
    return out;
}

static inline void differences_neon(const int32_t *sums, int count, int16_t *iq)
{
    int k = 0;
    for (; k + 4 <= count; k += 4) {
        const int32_t *at = sums + 2 * k;
        vst1q_s16(iq + 2 * k, vcombine_s16(vmovn_s32(vsubq_s32(vld1q_s32(at + 2), vld1q_s32(at))),
                                           vmovn_s32(vsubq_s32(vld1q_s32(at + 6), vld1q_s32(at + 4)))));
    }
    differences_plain(sums + 2 * k, count - k, iq + 2 * k);
}

static inline void filter_samples_neon(const int16_t *iq, int count, const Matrix *taps, int length, int16_t *out)
{
    if (count < 8) {
        filter_samples_plain(iq, count, taps, length, out);
        return;
    }
    for (int k = 0; k < count; k += 8) {
        int at = 2 * (k + 8 <= count ? k : count - 8); /* the last eight may repeat some */
        vst2q_s16(out + at, filter_eight_neon(iq + at, taps, length));
    }
}

static inline void weigh_and_sum_neon(const int16_t *iq, int count, const Matrix *weights, int32_t *sums)
{
    const Matrix copy = *weights; /* which no store can change, so it stays in a register */
    Running running = start_running_neon(sums);
    int k = 0;
    for (; k + 8 <= count; k += 8) {
        int16x8x2_t y = filter_eight_neon(iq + 2 * k, &copy, 1);
        accumulate_neon(y.val[0], y.val[1], &running, sums + 2 * k + 2);
    }
    weigh_and_sum_plain(iq + 2 * k, count - k, weights, sums + 2 * k);
}

static inline void subtract_tone_neon(int16_t *iq, const int16_t *turns, int count, const Matrix *amplitude)
{
    const Matrix copy = *amplitude;
    int k = 0;
    for (; k + 8 <= count; k += 8) {
        int16x8x2_t x = vld2q_s16(iq + 2 * k), tone = filter_eight_neon(turns + 2 * k, &copy, 1);
        int16x8x2_t out = {{vqsubq_s16(x.val[0], tone.val[0]), vqsubq_s16(x.val[1], tone.val[1])}};
        vst2q_s16(iq + 2 * k, out);
    }
    subtract_tone_plain(iq + 2 * k, turns + 2 * k, count - k, amplitude);
}

static inline void correlate_neon(const int16_t *iq, const int16_t *turns, int count, int32_t *total)
{
    int32x4_t re = vdupq_n_s32(0), im = re;
    int32_t lanes[8];
    int k = 0;
    for (; k + 4 <= count; k += 4) {
        int16x4x2_t x = vld2_s16(iq + 2 * k), turn = vld2_s16(turns + 2 * k);
        re = vsraq_n_s32(re, vmlal_s16(vmull_s16(x.val[0], turn.val[0]), x.val[1], turn.val[1]), 10);
        im = vsraq_n_s32(im, vmlsl_s16(vmull_s16(x.val[1], turn.val[0]), x.val[0], turn.val[1]), 10);
    }
    vst1q_s32(lanes, re);
    vst1q_s32(lanes + 4, im);
    for (int j = 0; j < 8; j++) total[j >> 2] += lanes[j];
    correlate_plain(iq + 2 * k, turns + 2 * k, count - k, total);
}
#endif

static inline void differences(const int32_t *sums, int count, int16_t *iq) { SIMD_CALL(differences, sums, count, iq); }

static inline void filter_samples(const int16_t *iq, int count, const Matrix *taps, int length, int16_t *out)
{
    SIMD_CALL(filter_samples, iq, count, taps, length, out);
}

static inline void weigh_and_sum(const int16_t *iq, int count, const Matrix *weights, int32_t *sums)
{
    SIMD_CALL(weigh_and_sum, iq, count, weights, sums);
}

static inline void subtract_tone(int16_t *iq, const int16_t *turns, int count, const Matrix *amplitude)
{
    SIMD_CALL(subtract_tone, iq, turns, count, amplitude);
}

static inline void correlate(const int16_t *iq, const int16_t *turns, int count, int32_t *total)
{
    SIMD_CALL(correlate, iq, turns, count, total);
}

#endif
