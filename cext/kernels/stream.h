/* The kernels that touch every sample. Samples are interleaved int16 I and Q. */
#ifndef GEN2_STREAM_KERNELS_H
#define GEN2_STREAM_KERNELS_H

#include "simd.h"

static inline int32_t saturate16(int32_t x) { return x < -32768 ? -32768 : x > 32767 ? 32767 : x; }

static inline int32_t times_q15(int32_t a, int32_t b) { return (a * b + 16384) >> 15; }

/* A quarter of the power of one sample less `dc`, so that it cannot overflow. */
static inline int32_t quarter_power(const int16_t *iq, const int16_t *dc)
{
    int32_t i = saturate16(iq[0] - dc[0]) >> 1, q = saturate16(iq[1] - dc[1]) >> 1;
    return i * i + q * q;
}

/* The first sample whose quarter power is under `low` or over `high`, or `count`. */
static inline int find_outside_plain(const int16_t *iq, int count, const int16_t *dc, int32_t low, int32_t high)
{
    for (int k = 0; k < count; k++) {
        int32_t power = quarter_power(iq + 2 * k, dc);
        if (power < low || power > high) return k;
    }
    return count;
}

typedef struct {
    int16_t dc[2];
    int16_t phasor[2]; /* Q15, as are the turns; neither is longer than 32760 */
    int16_t carrier[2];
    int shift; /* 1 to 17 */
} Mixer;

/* Removes DC, turns each sample back by phasor * turns[k], scales it, removes the carrier and adds it up:
   sums[k + 1] = sums[k] + sample k. */
static inline void mix_plain(const int16_t *iq, const int16_t *turns, int count, const Mixer *m, int32_t *sums)
{
    for (int k = 0; k < 2 * count; k += 2) {
        int32_t c = times_q15(turns[k], m->phasor[0]) + times_q15(turns[k + 1], -m->phasor[1]);
        int32_t s = times_q15(turns[k + 1], m->phasor[0]) + times_q15(turns[k], m->phasor[1]);
        int32_t i = saturate16(iq[k] - m->dc[0]), q = saturate16(iq[k + 1] - m->dc[1]);
        sums[k + 2] = sums[k] + saturate16(saturate16((i * c + q * s) >> m->shift) - m->carrier[0]);
        sums[k + 3] = sums[k + 1] + saturate16(saturate16((q * c - i * s) >> m->shift) - m->carrier[1]);
    }
}

/* Adds the samples to total[0] and total[1]. The fixed inner loop lets the compiler vectorise it. */
static inline void add_samples(const int16_t *iq, int count, int64_t *total)
{
    int32_t lanes[16] = {0};
    int k = 0;
    for (; k + 16 <= 2 * count; k += 16)
        for (int j = 0; j < 16; j++) lanes[j] += iq[k + j];
    for (; k < 2 * count; k++) lanes[k & 1] += iq[k];
    for (int j = 0; j < 16; j++) total[j & 1] += lanes[j];
}

#ifdef GEN2_AVX2
AVX2_FN __m256i pairs_avx2(int first, int second)
{
    return _mm256_set1_epi32((int32_t)((uint32_t)(uint16_t)first | (uint32_t)second << 16));
}

AVX2_FN int find_outside_avx2(const int16_t *iq, int count, const int16_t *dc, int32_t low, int32_t high)
{
    __m256i offset = pairs_avx2(dc[0], dc[1]), lows = _mm256_set1_epi32(low), highs = _mm256_set1_epi32(high);
    int k = 0;
    for (; k + 8 <= count; k += 8) {
        __m256i x = _mm256_srai_epi16(_mm256_subs_epi16(_mm256_loadu_si256((const __m256i *)(iq + 2 * k)), offset), 1);
        __m256i power = _mm256_madd_epi16(x, x);
        unsigned outside = (unsigned)_mm256_movemask_epi8(
            _mm256_or_si256(_mm256_cmpgt_epi32(lows, power), _mm256_cmpgt_epi32(power, highs)));
        if (outside) return k + __builtin_ctz(outside) / 4;
    }
    return k + find_outside_plain(iq + 2 * k, count - k, dc, low, high);
}

/* Stores the running sums of eight samples, on top of `total`, which holds the last sum four times over and is moved on.
   Each half of `y` holds four Is and then four Qs. A multiply-add widens a pair and sums it at once. */
AVX2_FN void accumulate_avx2(__m256i y, __m256i *total, int32_t *sums)
{
    const __m256i one_and_both = _mm256_setr_epi16(1, 0, 1, 0, 1, 1, 1, 1, 1, 0, 1, 0, 1, 1, 1, 1);
    __m256i low = _mm256_madd_epi16(_mm256_shuffle_epi32(y, 0x88), one_and_both);  /* samples 0 1 4 5 */
    __m256i high = _mm256_madd_epi16(_mm256_shuffle_epi32(y, 0xDD), one_and_both); /* samples 2 3 6 7 */
    high = _mm256_add_epi32(high, _mm256_shuffle_epi32(low, 0xEE));
    __m256i halves = _mm256_shuffle_epi32(high, 0xEE), others = _mm256_permute2x128_si256(halves, halves, 1);
    __m256i before = _mm256_add_epi32(*total, _mm256_blend_epi32(_mm256_setzero_si256(), others, 0xF0));
    __m128i *out = (__m128i *)sums;
    _mm256_storeu2_m128i(out + 2, out, _mm256_add_epi32(low, before));
    _mm256_storeu2_m128i(out + 3, out + 1, _mm256_add_epi32(high, before));
    *total = _mm256_add_epi32(*total, _mm256_add_epi32(halves, others));
}

AVX2_FN void mix_avx2(const int16_t *iq, const int16_t *turns, int count, const Mixer *m, int32_t *sums)
{
    const __m256i dc = pairs_avx2(m->dc[0], m->dc[1]), shift = _mm256_set1_epi32(m->shift), negate_i = pairs_avx2(-1, 1);
    const __m256i re = _mm256_set1_epi16(m->phasor[0]), im = pairs_avx2(-m->phasor[1], m->phasor[1]);
    const __m256i swap = _mm256_broadcastsi128_si256(_mm_setr_epi8(2, 3, 0, 1, 6, 7, 4, 5, 10, 11, 8, 9, 14, 15, 12, 13));
    const __m256i carrier = _mm256_unpacklo_epi64(_mm256_set1_epi16(m->carrier[0]), _mm256_set1_epi16(m->carrier[1]));
    __m256i total = _mm256_broadcastq_epi64(_mm_loadl_epi64((const __m128i *)sums));
    int k = 0;
    for (; k + 8 <= count; k += 8) {
        __m256i turn = _mm256_loadu_si256((const __m256i *)(turns + 2 * k));
        __m256i x = _mm256_subs_epi16(_mm256_loadu_si256((const __m256i *)(iq + 2 * k)), dc);
        __m256i cs = _mm256_add_epi16(_mm256_mulhrs_epi16(turn, re), _mm256_mulhrs_epi16(_mm256_shuffle_epi8(turn, swap), im));
        __m256i i = _mm256_madd_epi16(x, cs), q = _mm256_madd_epi16(x, _mm256_sign_epi16(_mm256_shuffle_epi8(cs, swap), negate_i));
        __m256i y = _mm256_subs_epi16(_mm256_packs_epi32(_mm256_srav_epi32(i, shift), _mm256_srav_epi32(q, shift)), carrier);
        accumulate_avx2(y, &total, sums + 2 * k + 2);
    }
    mix_plain(iq + 2 * k, turns + 2 * k, count - k, m, sums + 2 * k);
}
#endif

#ifdef GEN2_NEON
static inline int find_outside_neon(const int16_t *iq, int count, const int16_t *dc, int32_t low, int32_t high)
{
    int32x4_t lows = vdupq_n_s32(low), highs = vdupq_n_s32(high);
    int16x8_t dc_i = vdupq_n_s16(dc[0]), dc_q = vdupq_n_s16(dc[1]);
    int k = 0;
    for (; k + 8 <= count; k += 8) {
        int16x8x2_t x = vld2q_s16(iq + 2 * k);
        int16x8_t i = vshrq_n_s16(vqsubq_s16(x.val[0], dc_i), 1), q = vshrq_n_s16(vqsubq_s16(x.val[1], dc_q), 1);
        int32x4_t a = vmlal_s16(vmull_s16(vget_low_s16(i), vget_low_s16(i)), vget_low_s16(q), vget_low_s16(q));
        int32x4_t b = vmlal_s16(vmull_s16(vget_high_s16(i), vget_high_s16(i)), vget_high_s16(q), vget_high_s16(q));
        uint32x4_t outside = vorrq_u32(vcltq_s32(vminq_s32(a, b), lows), vcgtq_s32(vmaxq_s32(a, b), highs));
        if (vget_lane_u64(vreinterpret_u64_u16(vmovn_u32(outside)), 0)) break;
    }
    return k + find_outside_plain(iq + 2 * k, count - k, dc, low, high);
}

/* Running sums of four lanes, on top of `total`, which then holds the last of them in every lane. */
static inline int32x4_t accumulate_neon(int32x4_t x, int32x4_t *total)
{
    const int32x4_t zero = vdupq_n_s32(0);
    x = vaddq_s32(x, vextq_s32(zero, x, 3));
    x = vaddq_s32(vaddq_s32(x, vextq_s32(zero, x, 2)), *total);
    *total = vdupq_lane_s32(vget_high_s32(x), 1);
    return x;
}

static inline void mix_neon(const int16_t *iq, const int16_t *turns, int count, const Mixer *m, int32_t *sums)
{
    const int16x4_t dc_i = vdup_n_s16(m->dc[0]), dc_q = vdup_n_s16(m->dc[1]);
    const int16x4_t re = vdup_n_s16(m->phasor[0]), im = vdup_n_s16(m->phasor[1]), minus_im = vneg_s16(im);
    const int16x4_t carrier_i = vdup_n_s16(m->carrier[0]), carrier_q = vdup_n_s16(m->carrier[1]);
    const int32x4_t shift = vdupq_n_s32(-m->shift);
    int32x4_t total_i = vdupq_n_s32(sums[0]), total_q = vdupq_n_s32(sums[1]);
    int k = 0;
    for (; k + 4 <= count; k += 4) {
        int16x4x2_t turn = vld2_s16(turns + 2 * k), x = vld2_s16(iq + 2 * k);
        int16x4_t c = vadd_s16(vqrdmulh_s16(turn.val[0], re), vqrdmulh_s16(turn.val[1], minus_im));
        int16x4_t s = vadd_s16(vqrdmulh_s16(turn.val[1], re), vqrdmulh_s16(turn.val[0], im));
        int16x4_t i = vqsub_s16(x.val[0], dc_i), q = vqsub_s16(x.val[1], dc_q);
        int16x4_t turned_i = vqmovn_s32(vshlq_s32(vmlal_s16(vmull_s16(i, c), q, s), shift));
        int16x4_t turned_q = vqmovn_s32(vshlq_s32(vmlsl_s16(vmull_s16(q, c), i, s), shift));
        int32x4x2_t out = {{accumulate_neon(vmovl_s16(vqsub_s16(turned_i, carrier_i)), &total_i),
                            accumulate_neon(vmovl_s16(vqsub_s16(turned_q, carrier_q)), &total_q)}};
        vst2q_s32(sums + 2 * k + 2, out);
    }
    mix_plain(iq + 2 * k, turns + 2 * k, count - k, m, sums + 2 * k);
}
#endif

static inline int find_outside(const int16_t *iq, int count, const int16_t *dc, int32_t low, int32_t high)
{
    return SIMD_CALL(find_outside, iq, count, dc, low, high);
}

static inline void mix(const int16_t *iq, const int16_t *turns, int count, const Mixer *m, int32_t *sums)
{
    SIMD_CALL(mix, iq, turns, count, m, sums);
}

#endif
