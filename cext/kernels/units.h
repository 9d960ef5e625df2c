/* Sums over the tracker's units, from which a reply's quality is judged. Values are interleaved I and Q. */
#ifndef GEN2_UNITS_KERNELS_H
#define GEN2_UNITS_KERNELS_H

#include "simd.h"

typedef struct {
    int32_t i, q;
    int64_t power;
} UnitSums;

/* Each unit is negated where its sign is under 0. Up to seven more of both may be read. */
static inline void sum_units_plain(const int16_t *values, const int32_t *signs, int count, UnitSums *sums)
{
    *sums = (UnitSums){0};
    for (int k = 0; k < count; k++) {
        const int32_t i = values[2 * k], q = values[2 * k + 1];
        sums->i += signs[k] < 0 ? -i : i, sums->q += signs[k] < 0 ? -q : q;
        sums->power += (int64_t)(i * i) + q * q;
    }
}

#if defined(GEN2_AVX2)

AVX2_FN void sum_units_avx2(const int16_t *values, const int32_t *signs, int count, UnitSums *sums)
{
    const __m256i zero = _mm256_setzero_si256(), lanes = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
    __m256i i = zero, q = zero, power = zero;
    for (; count > 0; count -= 8, values += 16, signs += 8) {
        const __m256i x = _mm256_and_si256(_mm256_loadu_si256((const __m256i *)values), _mm256_cmpgt_epi32(_mm256_set1_epi32(count), lanes));
        const __m256i sign = _mm256_or_si256(_mm256_srai_epi32(_mm256_loadu_si256((const __m256i *)signs), 31), _mm256_set1_epi32(1));
        const __m256i squares = _mm256_madd_epi16(x, x); /* unsigned */
        i = _mm256_add_epi32(i, _mm256_madd_epi16(x, _mm256_blend_epi16(sign, zero, 0xAA)));
        q = _mm256_add_epi32(q, _mm256_madd_epi16(x, _mm256_slli_epi32(sign, 16)));
        power = _mm256_add_epi64(power, _mm256_add_epi64(_mm256_blend_epi32(squares, zero, 0xAA), _mm256_srli_epi64(squares, 32)));
    }
    const __m256i pairs = _mm256_hadd_epi32(i, q);
    const __m128i fours = _mm_add_epi32(_mm256_castsi256_si128(pairs), _mm256_extracti128_si256(pairs, 1));
    const __m128i powers = _mm_add_epi64(_mm256_castsi256_si128(power), _mm256_extracti128_si256(power, 1));
    _mm_storel_epi64((__m128i *)&sums->i, _mm_hadd_epi32(fours, fours));
    sums->power = _mm_cvtsi128_si64(powers) + _mm_extract_epi64(powers, 1);
}

#elif defined(GEN2_NEON)

static inline void sum_units_neon(const int16_t *values, const int32_t *signs, int count, UnitSums *sums)
{
    static const int16_t lanes[4] = {0, 1, 2, 3};
    int32x4_t i = vdupq_n_s32(0), q = i;
    int64x2_t power = vdupq_n_s64(0);
    for (; count > 0; count -= 4, values += 8, signs += 4) {
        const int16x4_t kept = vreinterpret_s16_u16(vclt_s16(vld1_s16(lanes), vdup_n_s16((int16_t)(count < 4 ? count : 4))));
        const int16x4_t sign = vorr_s16(vmovn_s32(vshrq_n_s32(vld1q_s32(signs), 31)), vdup_n_s16(1));
        const int16x4x2_t x = vld2_s16(values);
        const int16x4_t a = vand_s16(x.val[0], kept), b = vand_s16(x.val[1], kept);
        i = vmlal_s16(i, a, sign), q = vmlal_s16(q, b, sign);
        power = vpadalq_s32(vpadalq_s32(power, vmull_s16(a, a)), vmull_s16(b, b));
    }
    vst1_s32(&sums->i, vpadd_s32(vadd_s32(vget_low_s32(i), vget_high_s32(i)), vadd_s32(vget_low_s32(q), vget_high_s32(q))));
    sums->power = vgetq_lane_s64(power, 0) + vgetq_lane_s64(power, 1);
}

#endif

#define sum_units(...) SIMD_CALL(sum_units, __VA_ARGS__)

#endif
