/* The kernels that touch every sample. Samples are interleaved int16 I and Q. */
#ifndef GEN2_STREAM_KERNELS_H
#define GEN2_STREAM_KERNELS_H

#include "simd.h"

enum { OVERRUN = 8 };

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

/* The quarter powers of so many eights of samples. */
static inline void quarter_powers_plain(const int16_t *iq, int eights, const int16_t *dc, int32_t *powers)
{
    for (int k = 0; k < 8 * eights; k++) powers[k] = quarter_power(iq + 2 * k, dc);
}

typedef struct {
    int16_t dc[2];
    int16_t phasor[2]; /* Q15, as are the turns; neither is longer than 32760 */
    int16_t carrier[2];
    int shift; /* 1 to 17 */
} Mixer;

/* Removes DC, turns each sample back by phasor * turns[k], scales it, removes the carrier and adds it up:
   sums[k + 1] = sums[k] + sample k. Returns the lowest I of those samples, which shows if the carrier may have dipped.
   The SIMD twins work in whole eights, so each array needs room for OVERRUN more values. */
static inline int mix_plain(const int16_t *iq, const int16_t *turns, int count, const Mixer *m, int32_t *sums)
{
    int lowest = INT16_MAX;
    for (int k = 0; k < 2 * count; k += 2) {
        int32_t c = times_q15(turns[k], m->phasor[0]) + times_q15(turns[k + 1], -m->phasor[1]);
        int32_t s = times_q15(turns[k + 1], m->phasor[0]) + times_q15(turns[k], m->phasor[1]);
        int32_t i = saturate16(iq[k] - m->dc[0]), q = saturate16(iq[k + 1] - m->dc[1]);
        int32_t along = saturate16(saturate16((i * c + q * s) >> m->shift) - m->carrier[0]);
        sums[k + 2] = sums[k] + along;
        sums[k + 3] = sums[k + 1] + saturate16(saturate16((q * c - i * s) >> m->shift) - m->carrier[1]);
        if (along < lowest) lowest = along;
    }
    return lowest;
}

/* Adds up to 65536 samples to total[0] and total[1]. */
static inline void add_samples_plain(const int16_t *iq, int count, int64_t *total)
{
    int32_t i = 0, q = 0;
    for (int k = 0; k < 2 * count; k += 2) i += iq[k], q += iq[k + 1];
    total[0] += i;
    total[1] += q;
}

/* Eight phasors, `first`, turned by another. `across` is the same a quarter turn on. Compilers vectorise this. */
static inline void turn_eight(const float *restrict first, const float *restrict across, float cosine, float sine, int16_t *restrict turns)
{
    for (int k = 0; k < 16; k++) turns[k] = (int16_t)((int32_t)(first[k] * cosine + across[k] * sine + 32768.5f) - 32768);
}

/* `count` means of four samples each. One halving rounds up and the other down, so that they add no DC.
   The SIMD twins may make OVERRUN more. */
static inline void mean_fours_plain(const int16_t *iq, int count, int16_t *means)
{
    for (int k = 0; k < 2 * count; k++) {
        const int16_t *x = iq + 4 * k - 3 * (k % 2);
        means[k] = (int16_t)((((x[0] + x[2] + 1) >> 1) + ((x[4] + x[6] + 1) >> 1)) >> 1);
    }
}

#ifdef GEN2_AVX2
AVX2_FN __m256i pairs_avx2(int first, int second)
{
    return _mm256_set1_epi32((int32_t)((uint32_t)(uint16_t)first | (uint32_t)second << 16));
}

AVX2_FN __m256i load_avx2(const void *from) { return _mm256_loadu_si256((const __m256i *)from); }

AVX2_FN __m256i eight_powers_avx2(const int16_t *iq, __m256i dc)
{
    __m256i x = _mm256_srai_epi16(_mm256_subs_epi16(load_avx2(iq), dc), 1);
    return _mm256_madd_epi16(x, x);
}

AVX2_FN int find_outside_avx2(const int16_t *iq, int count, const int16_t *dc, int32_t low, int32_t high)
{
    __m256i offset = pairs_avx2(dc[0], dc[1]), lows = _mm256_set1_epi32(low), highs = _mm256_set1_epi32(high);
    if (count < 8) return find_outside_plain(iq, count, dc, low, high);
    for (long k = 0;; k += 8) {
        int last = k + 8 >= count; /* the last eight may repeat some */
        if (last) k = count - 8;
        __m256i power = eight_powers_avx2(iq + 2 * k, offset);
        unsigned outside = (unsigned)_mm256_movemask_epi8(
            _mm256_or_si256(_mm256_cmpgt_epi32(lows, power), _mm256_cmpgt_epi32(power, highs)));
        if (outside) return (int)k + __builtin_ctz(outside) / 4;
        if (last) return count;
    }
}

AVX2_FN void quarter_powers_avx2(const int16_t *iq, int eights, const int16_t *dc, int32_t *powers)
{
    const __m256i offset = pairs_avx2(dc[0], dc[1]);
    for (long k = 0; k < 8L * eights; k += 8) _mm256_storeu_si256((__m256i *)(powers + k), eight_powers_avx2(iq + 2 * k, offset));
}

AVX2_FN void add_samples_avx2(const int16_t *iq, int count, int64_t *total)
{
    __m256i both = _mm256_setzero_si256(), q = both;
    long k = 0;
    for (; k + 8 <= count; k += 8) {
        __m256i x = load_avx2(iq + 2 * k);
        both = _mm256_add_epi32(both, _mm256_madd_epi16(x, _mm256_set1_epi16(1)));
        q = _mm256_add_epi32(q, _mm256_srai_epi32(x, 16));
    }
    __m256i pairs = _mm256_hadd_epi32(_mm256_sub_epi32(both, q), q);
    __m128i fours = _mm_add_epi32(_mm256_castsi256_si128(pairs), _mm256_extracti128_si256(pairs, 1));
    fours = _mm_hadd_epi32(fours, fours);
    total[0] += _mm_cvtsi128_si32(fours);
    total[1] += _mm_extract_epi32(fours, 1);
    add_samples_plain(iq + 2 * k, count - (int)k, total);
}

/* The means of neighbouring samples. The instruction takes them as unsigned, and rounds up. */
AVX2_FN __m256i mean_twos_avx2(__m256i a, __m256i b, __m256i flip)
{
    const __m256 x = _mm256_castsi256_ps(_mm256_xor_si256(a, flip)), y = _mm256_castsi256_ps(_mm256_xor_si256(b, flip));
    return _mm256_avg_epu16(_mm256_castps_si256(_mm256_shuffle_ps(x, y, 0x88)), _mm256_castps_si256(_mm256_shuffle_ps(x, y, 0xDD)));
}

AVX2_FN void mean_fours_avx2(const int16_t *iq, int count, int16_t *means)
{
    const __m256i sign = _mm256_set1_epi16(INT16_MIN), order = _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7);
    for (; count > 0; count -= 8, iq += 64, means += 16) {
        const __m256i first = mean_twos_avx2(load_avx2(iq), load_avx2(iq + 16), sign);
        const __m256i second = mean_twos_avx2(load_avx2(iq + 32), load_avx2(iq + 48), sign);
        const __m256i inverted = mean_twos_avx2(first, second, _mm256_set1_epi16(-1));
        _mm256_storeu_si256((__m256i *)means, _mm256_permutevar8x32_epi32(_mm256_xor_si256(inverted, _mm256_set1_epi16(INT16_MAX)), order));
    }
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
    low = _mm256_add_epi32(low, before), high = _mm256_add_epi32(high, before);
    _mm256_storeu_si256((__m256i *)sums, _mm256_permute2x128_si256(low, high, 0x20));
    _mm256_storeu_si256((__m256i *)sums + 1, _mm256_permute2x128_si256(low, high, 0x31));
    *total = _mm256_add_epi32(*total, _mm256_add_epi32(halves, others));
}

AVX2_FN int mix_avx2(const int16_t *iq, const int16_t *turns, int count, const Mixer *m, int32_t *sums)
{
    const __m256i dc = pairs_avx2(m->dc[0], m->dc[1]), shift = _mm256_set1_epi32(m->shift), negate_i = pairs_avx2(-1, 1);
    const __m256i re = _mm256_set1_epi16(m->phasor[0]), im = pairs_avx2(-m->phasor[1], m->phasor[1]);
    const __m256i swap = _mm256_broadcastsi128_si256(_mm_setr_epi8(2, 3, 0, 1, 6, 7, 4, 5, 10, 11, 8, 9, 14, 15, 12, 13));
    const __m256i carrier = _mm256_unpacklo_epi64(_mm256_set1_epi16(m->carrier[0]), _mm256_set1_epi16(m->carrier[1]));
    __m256i total = _mm256_broadcastq_epi64(_mm_loadl_epi64((const __m128i *)sums)), lowest = _mm256_set1_epi16(INT16_MAX);
    __m256i y = lowest;
    for (long k = 0; k < count; k += 8) {
        lowest = _mm256_min_epi16(lowest, y);
        __m256i turn = load_avx2(turns + 2 * k), x = _mm256_subs_epi16(load_avx2(iq + 2 * k), dc);
        __m256i cs = _mm256_add_epi16(_mm256_mulhrs_epi16(turn, re), _mm256_mulhrs_epi16(_mm256_shuffle_epi8(turn, swap), im));
        __m256i i = _mm256_madd_epi16(x, cs), q = _mm256_madd_epi16(x, _mm256_sign_epi16(_mm256_shuffle_epi8(cs, swap), negate_i));
        y = _mm256_subs_epi16(_mm256_packs_epi32(_mm256_srav_epi32(i, shift), _mm256_srav_epi32(q, shift)), carrier);
        accumulate_avx2(y, &total, sums + 2 * k + 2);
    }
    const __m256i places = _mm256_setr_epi16(0, 1, 2, 3, 0, 0, 0, 0, 4, 5, 6, 7, 0, 0, 0, 0);
    lowest = _mm256_blendv_epi8(_mm256_min_epi16(lowest, y), lowest, _mm256_cmpgt_epi16(places, _mm256_set1_epi16((count - 1) & 7)));
    __m128i along = _mm_unpacklo_epi64(_mm256_castsi256_si128(lowest), _mm256_extracti128_si256(lowest, 1));
    return (_mm_cvtsi128_si32(_mm_minpos_epu16(_mm_xor_si128(along, _mm_set1_epi16(INT16_MIN)))) & 0xFFFF) + INT16_MIN;
}
#endif

#ifdef GEN2_NEON
static inline int32x4x2_t eight_powers_neon(const int16_t *iq, int16x8_t dc_i, int16x8_t dc_q)
{
    int16x8x2_t x = vld2q_s16(iq);
    int16x8_t i = vshrq_n_s16(vqsubq_s16(x.val[0], dc_i), 1), q = vshrq_n_s16(vqsubq_s16(x.val[1], dc_q), 1);
    int32x4x2_t powers = {{vmlal_s16(vmull_s16(vget_low_s16(i), vget_low_s16(i)), vget_low_s16(q), vget_low_s16(q)),
                           vmlal_s16(vmull_s16(vget_high_s16(i), vget_high_s16(i)), vget_high_s16(q), vget_high_s16(q))}};
    return powers;
}

static inline int find_outside_neon(const int16_t *iq, int count, const int16_t *dc, int32_t low, int32_t high)
{
    const int32x4_t lows = vdupq_n_s32(low), highs = vdupq_n_s32(high);
    const int16x8_t dc_i = vdupq_n_s16(dc[0]), dc_q = vdupq_n_s16(dc[1]);
    if (count < 8) return find_outside_plain(iq, count, dc, low, high);
    for (long k = 0;; k += 8) {
        int last = k + 8 >= count; /* the last eight may repeat some */
        if (last) k = count - 8;
        int32x4x2_t power = eight_powers_neon(iq + 2 * k, dc_i, dc_q);
        uint32x4_t a = vorrq_u32(vcltq_s32(power.val[0], lows), vcgtq_s32(power.val[0], highs));
        uint32x4_t b = vorrq_u32(vcltq_s32(power.val[1], lows), vcgtq_s32(power.val[1], highs));
        uint64_t outside = vget_lane_u64(vreinterpret_u64_u8(vmovn_u16(vcombine_u16(vmovn_u32(a), vmovn_u32(b)))), 0);
        if (outside) return (int)k + __builtin_ctzll(outside) / 8;
        if (last) return count;
    }
}

static inline void quarter_powers_neon(const int16_t *iq, int eights, const int16_t *dc, int32_t *powers)
{
    const int16x8_t dc_i = vdupq_n_s16(dc[0]), dc_q = vdupq_n_s16(dc[1]);
    for (long k = 0; k < 8L * eights; k += 8) {
        int32x4x2_t power = eight_powers_neon(iq + 2 * k, dc_i, dc_q);
        vst1q_s32(powers + k, power.val[0]);
        vst1q_s32(powers + k + 4, power.val[1]);
    }
}

static inline void add_samples_neon(const int16_t *iq, int count, int64_t *total)
{
    int32x4_t i = vdupq_n_s32(0), q = i;
    long k = 0;
    for (; k + 8 <= count; k += 8) {
        int16x8x2_t x = vld2q_s16(iq + 2 * k);
        i = vpadalq_s16(i, x.val[0]);
        q = vpadalq_s16(q, x.val[1]);
    }
    int32x2_t both = vpadd_s32(vadd_s32(vget_low_s32(i), vget_high_s32(i)), vadd_s32(vget_low_s32(q), vget_high_s32(q)));
    total[0] += vget_lane_s32(both, 0);
    total[1] += vget_lane_s32(both, 1);
    add_samples_plain(iq + 2 * k, count - (int)k, total);
}

static inline void mean_fours_neon(const int16_t *iq, int count, int16_t *means)
{
    for (; count > 0; count -= 4, iq += 32, means += 8) {
        const int32x4x4_t x = vld4q_s32((const int32_t *)iq);
        vst1q_s16(means, vhaddq_s16(vrhaddq_s16(vreinterpretq_s16_s32(x.val[0]), vreinterpretq_s16_s32(x.val[1])),
                                    vrhaddq_s16(vreinterpretq_s16_s32(x.val[2]), vreinterpretq_s16_s32(x.val[3]))));
    }
}

/* Running sums, two samples at a time: each is the sum two places back, plus the two samples since. */
typedef struct {
    int32x4_t sums;
    int16x8_t samples; /* the last four */
} Running;

static inline Running start_running_neon(const int32_t *sums)
{
    Running running = {vcombine_s32(vld1_s32(sums), vld1_s32(sums)), vdupq_n_s16(0)};
    return running;
}

static inline void accumulate_four_neon(int16x8_t x, Running *running, int32_t *sums)
{
    int16x8_t before = vextq_s16(running->samples, x, 6);
    int32x4_t first = vaddq_s32(running->sums, vaddl_s16(vget_low_s16(x), vget_low_s16(before)));
    running->sums = vaddq_s32(first, vaddl_s16(vget_high_s16(x), vget_high_s16(before)));
    running->samples = x;
    vst1q_s32(sums, first);
    vst1q_s32(sums + 4, running->sums);
}

static inline void accumulate_neon(int16x8_t i, int16x8_t q, Running *running, int32_t *sums)
{
    int16x8x2_t x = vzipq_s16(i, q);
    accumulate_four_neon(x.val[0], running, sums);
    accumulate_four_neon(x.val[1], running, sums + 8);
}

/* (a * b + c * d) >> shift, saturated. `minus_shift` is in every lane. */
static inline int16x8_t products_neon(int16x8_t a, int16x8_t b, int16x8_t c, int16x8_t d, int32x4_t minus_shift)
{
    int32x4_t low = vmlal_s16(vmull_s16(vget_low_s16(a), vget_low_s16(b)), vget_low_s16(c), vget_low_s16(d));
    int32x4_t high = vmlal_s16(vmull_s16(vget_high_s16(a), vget_high_s16(b)), vget_high_s16(c), vget_high_s16(d));
    return vcombine_s16(vqmovn_s32(vshlq_s32(low, minus_shift)), vqmovn_s32(vshlq_s32(high, minus_shift)));
}

static inline int mix_neon(const int16_t *iq, const int16_t *turns, int count, const Mixer *m, int32_t *sums)
{
    const int16x8_t dc_i = vdupq_n_s16(m->dc[0]), dc_q = vdupq_n_s16(m->dc[1]);
    const int16x8_t re = vdupq_n_s16(m->phasor[0]), im = vdupq_n_s16(m->phasor[1]), minus_im = vnegq_s16(im);
    const int16x8_t carrier_i = vdupq_n_s16(m->carrier[0]), carrier_q = vdupq_n_s16(m->carrier[1]);
    const int32x4_t shift = vdupq_n_s32(-m->shift);
    int16x8_t lowest = vdupq_n_s16(INT16_MAX);
    Running running = start_running_neon(sums);
    int16x8_t along = lowest;
    for (long k = 0; k < count; k += 8) {
        lowest = vminq_s16(lowest, along);
        int16x8x2_t turn = vld2q_s16(turns + 2 * k), x = vld2q_s16(iq + 2 * k);
        int16x8_t c = vaddq_s16(vqrdmulhq_s16(turn.val[0], re), vqrdmulhq_s16(turn.val[1], minus_im));
        int16x8_t s = vaddq_s16(vqrdmulhq_s16(turn.val[1], re), vqrdmulhq_s16(turn.val[0], im));
        int16x8_t i = vqsubq_s16(x.val[0], dc_i), q = vqsubq_s16(x.val[1], dc_q);
        along = vqsubq_s16(products_neon(i, c, q, s, shift), carrier_i);
        accumulate_neon(along, vqsubq_s16(products_neon(q, c, i, vnegq_s16(s), shift), carrier_q), &running, sums + 2 * k + 2);
    }
    static const int16_t places[8] = {0, 1, 2, 3, 4, 5, 6, 7};
    lowest = vbslq_s16(vcgtq_s16(vld1q_s16(places), vdupq_n_s16((count - 1) & 7)), lowest, vminq_s16(lowest, along));
    int16x4_t four = vmin_s16(vget_low_s16(lowest), vget_high_s16(lowest)), two = vpmin_s16(four, four);
    return vget_lane_s16(vpmin_s16(two, two), 0);
}
#endif

static inline int find_outside(const int16_t *iq, int count, const int16_t *dc, int32_t low, int32_t high)
{
    return SIMD_CALL(find_outside, iq, count, dc, low, high);
}

static inline void add_samples(const int16_t *iq, int count, int64_t *total) { SIMD_CALL(add_samples, iq, count, total); }

static inline void mean_fours(const int16_t *iq, int count, int16_t *means) { SIMD_CALL(mean_fours, iq, count, means); }

static inline int mix(const int16_t *iq, const int16_t *turns, int count, const Mixer *m, int32_t *sums)
{
    return SIMD_CALL(mix, iq, turns, count, m, sums);
}

#endif
