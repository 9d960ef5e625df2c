/* The grid search for a reply: the steps between chips at every quarter chip, and one clock's best start among them. */
#ifndef GEN2_SYNC_KERNELS_H
#define GEN2_SYNC_KERNELS_H

#include "simd.h"

enum {
    SYNC_LANES = 16,
    MAX_TAPS = 64,
    MAX_EDGES = 944,  /* the latest start, and the longest and slowest window after it */
    EDGE_LIMIT = 320, /* a hundred such fit int16; a larger step is a spike or a command's edge, and is left out */
    POWER_SHIFT = 5,
    POWER_LIMIT = 4095, /* sixteen such fit uint16 */
};

typedef struct {
    int16_t steps[2][2 * MAX_EDGES]; /* of each antenna, I and Q interleaved */
    uint16_t powers[MAX_EDGES];      /* of all antennas together */
    int antennas;
} Edges;

/* The edges that a reply is known to have, in grid points from its start: the rises, then the falls, then at most 16
   whose direction depends on the data. Each list ends at the index that bears its name. */
typedef struct {
    int16_t points[MAX_TAPS];
    int rises, falls, unknown;
    int16_t weight_q15; /* that leaves the sum of rises and falls with the noise of one chip */
} Taps;

/* Fills one antenna's steps from its running sums on the grid, which begin a chip early, and adds to the powers.
   `count` is a multiple of 8, and `gain_q20` at least 1. */
static inline void find_steps_plain(Edges *edges, int antenna, const int32_t *sums, int32_t gain_q20, int count)
{
    const int32_t limit = (EDGE_LIMIT << 20) / gain_q20;
    for (int k = 0; k < count; k++, sums += 2) {
        int32_t i = sums[0] + sums[16] - 2 * sums[8], q = sums[1] + sums[17] - 2 * sums[9];
        const int kept = abs(i) <= limit && abs(q) <= limit;
        edges->steps[antenna][2 * k] = (int16_t)(i = kept ? (i * gain_q20) >> 20 : 0);
        edges->steps[antenna][2 * k + 1] = (int16_t)(q = kept ? (q * gain_q20) >> 20 : 0);
        const int32_t power = ((i * i + q * q) >> POWER_SHIFT) + (antenna ? edges->powers[k] : 0);
        edges->powers[k] = (uint16_t)(power < POWER_LIMIT ? power : POWER_LIMIT);
    }
}

/* Scores `count` starts from `first`, for a clock that is slower than nominal by `stretch_q15`: the power of the rises
   less the falls, and half that of each other edge. Returns the best score, and the latest start that has it. */
static inline int32_t best_start_plain(const Edges *edges, const Taps *taps, int16_t stretch_q15, int first, int count, int *start)
{
    int points[MAX_TAPS];
    int32_t best = 0;
    for (int k = 0; k < taps->unknown; k++) points[k] = taps->points[k] + ((taps->points[k] * stretch_q15 + 16384) >> 15);
    for (int at = first; at < first + count; at++) {
        int32_t score = 0;
        for (int j = 0; j < 2 * edges->antennas; j++) {
            const int16_t *steps = edges->steps[j / 2] + 2 * at + j % 2;
            int32_t sum = 0;
            for (int k = 0; k < taps->rises; k++) sum += steps[2 * points[k]];
            for (int k = taps->rises; k < taps->falls; k++) sum -= steps[2 * points[k]];
            sum = (sum * taps->weight_q15 + 16384) >> 15;
            score += sum * sum;
        }
        for (int k = taps->falls; k < taps->unknown; k++) score += edges->powers[at + points[k]] << (POWER_SHIFT - 1);
        if (score >= best) best = score, *start = at;
    }
    return best;
}

#if defined(GEN2_AVX2)

#define SYNC_LOAD(p) _mm256_loadu_si256((const __m256i *)(p))

AVX2_FN __m256i four_steps_avx2(const int32_t *sums, __m256i gain_q20, __m256i limit)
{
    const __m256i middle = SYNC_LOAD(sums + 8);
    const __m256i step = _mm256_sub_epi32(_mm256_add_epi32(SYNC_LOAD(sums), SYNC_LOAD(sums + 16)), _mm256_add_epi32(middle, middle));
    const __m256i kept = _mm256_cmpeq_epi64(_mm256_cmpgt_epi32(_mm256_abs_epi32(step), limit), _mm256_setzero_si256());
    return _mm256_srai_epi32(_mm256_mullo_epi32(_mm256_and_si256(step, kept), gain_q20), 20);
}

AVX2_FN void find_steps_avx2(Edges *edges, int antenna, const int32_t *sums, int32_t gain_q20, int count)
{
    const __m256i gain = _mm256_set1_epi32(gain_q20), limit = _mm256_set1_epi32((EDGE_LIMIT << 20) / gain_q20);
    for (int k = 0; k < count; k += 8, sums += 16) {
        const __m256i both = _mm256_packs_epi32(four_steps_avx2(sums, gain, limit), four_steps_avx2(sums + 8, gain, limit));
        const __m256i steps = _mm256_permute4x64_epi64(both, 0xD8), wide = _mm256_srli_epi32(_mm256_madd_epi16(steps, steps), POWER_SHIFT);
        __m128i power = _mm_packs_epi32(_mm256_castsi256_si128(wide), _mm256_extracti128_si256(wide, 1));
        if (antenna) power = _mm_add_epi16(power, _mm_loadu_si128((const __m128i *)(edges->powers + k)));
        _mm256_storeu_si256((__m256i *)(edges->steps[antenna] + 2 * k), steps);
        _mm_storeu_si128((__m128i *)(edges->powers + k), _mm_min_epi16(power, _mm_set1_epi16(POWER_LIMIT)));
    }
}

AVX2_FN int32_t best_start_avx2(const Edges *edges, const Taps *taps, int16_t stretch_q15, int first, int count, int *start)
{
    const __m256i zero = _mm256_setzero_si256(), weight = _mm256_set1_epi16(taps->weight_q15);
    const __m256i early = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7), late = _mm256_setr_epi32(8, 9, 10, 11, 12, 13, 14, 15);
    uint16_t points[MAX_TAPS];
    int32_t best = 0;
    for (int k = 0; k < taps->unknown; k += 16) {
        const __m256i nominal = SYNC_LOAD(taps->points + k);
        _mm256_storeu_si256((__m256i *)(points + k), _mm256_add_epi16(nominal, _mm256_mulhrs_epi16(nominal, _mm256_set1_epi16(stretch_q15))));
    }
    const uint16_t *rises = points + taps->rises, *falls = points + taps->falls, *unknown = points + taps->unknown, *point;
    for (int at = first; at < first + count; at += SYNC_LANES) {
        __m256i powers = zero;
#pragma GCC unroll 4
        for (point = falls; point < unknown; point++) powers = _mm256_add_epi16(powers, SYNC_LOAD(edges->powers + at + *point));
        __m256i low = _mm256_slli_epi32(_mm256_cvtepu16_epi32(_mm256_castsi256_si128(powers)), POWER_SHIFT - 1);
        __m256i high = _mm256_slli_epi32(_mm256_cvtepu16_epi32(_mm256_extracti128_si256(powers, 1)), POWER_SHIFT - 1);
        for (int antenna = 0; antenna < edges->antennas; antenna++) {
            const int32_t *steps = (const int32_t *)edges->steps[antenna] + at;
            __m256i a = zero, b = zero;
            for (point = points; point < rises; point++)
                a = _mm256_add_epi16(a, SYNC_LOAD(steps + *point)), b = _mm256_add_epi16(b, SYNC_LOAD(steps + *point + 8));
            for (; point < falls; point++)
                a = _mm256_sub_epi16(a, SYNC_LOAD(steps + *point)), b = _mm256_sub_epi16(b, SYNC_LOAD(steps + *point + 8));
            a = _mm256_mulhrs_epi16(a, weight), b = _mm256_mulhrs_epi16(b, weight);
            low = _mm256_add_epi32(low, _mm256_madd_epi16(a, a)), high = _mm256_add_epi32(high, _mm256_madd_epi16(b, b));
        }
        const __m256i left = _mm256_set1_epi32(first + count - at); /* the lane rides in the score's low bits */
        low = _mm256_and_si256(_mm256_or_si256(_mm256_slli_epi32(low, 4), early), _mm256_cmpgt_epi32(left, early));
        high = _mm256_and_si256(_mm256_or_si256(_mm256_slli_epi32(high, 4), late), _mm256_cmpgt_epi32(left, late));
        low = _mm256_max_epi32(low, high);
        __m128i top = _mm_max_epi32(_mm256_castsi256_si128(low), _mm256_extracti128_si256(low, 1));
        top = _mm_max_epi32(top, _mm_shuffle_epi32(top, 0x4E));
        const int32_t key = _mm_cvtsi128_si32(_mm_max_epi32(top, _mm_shuffle_epi32(top, 0xB1)));
        if (key >> 4 >= best) best = key >> 4, *start = at + (key & 15);
    }
    return best;
}

#elif defined(GEN2_NEON)

static inline void find_steps_neon(Edges *edges, int antenna, const int32_t *sums, int32_t gain_q20, int count)
{
    const int32x4_t limit = vdupq_n_s32((EDGE_LIMIT << 20) / gain_q20);
    int32x4x2_t before = vld2q_s32(sums), middle = vld2q_s32(sums + 8);
    for (int k = 0; k < count; k += 4, sums += 8) {
        const int32x4x2_t after = vld2q_s32(sums + 16);
        const int32x4_t i = vsubq_s32(vaddq_s32(before.val[0], after.val[0]), vaddq_s32(middle.val[0], middle.val[0]));
        const int32x4_t q = vsubq_s32(vaddq_s32(before.val[1], after.val[1]), vaddq_s32(middle.val[1], middle.val[1]));
        const int32x4_t gain = vandq_s32(vdupq_n_s32(gain_q20), vreinterpretq_s32_u32(vcleq_s32(vmaxq_s32(vabsq_s32(i), vabsq_s32(q)), limit)));
        const int16x4x2_t steps = {{vmovn_s32(vshrq_n_s32(vmulq_s32(i, gain), 20)), vmovn_s32(vshrq_n_s32(vmulq_s32(q, gain), 20))}};
        const int32x4_t wide = vmlal_s16(vmull_s16(steps.val[0], steps.val[0]), steps.val[1], steps.val[1]);
        uint16x4_t power = vreinterpret_u16_s16(vshrn_n_s32(wide, POWER_SHIFT));
        if (antenna) power = vadd_u16(power, vld1_u16(edges->powers + k));
        vst2_s16(edges->steps[antenna] + 2 * k, steps);
        vst1_u16(edges->powers + k, vmin_u16(power, vdup_n_u16(POWER_LIMIT)));
        before = middle, middle = after;
    }
}

/* Adds the power of four weighted complex values to `score`. */
static inline int32x4_t add_power_neon(int32x4_t score, int16x8_t sums, int16_t weight_q15)
{
    const int16x8_t x = vqrdmulhq_n_s16(sums, weight_q15);
    const int16x4x2_t parts = vuzp_s16(vget_low_s16(x), vget_high_s16(x));
    return vmlal_s16(vmlal_s16(score, parts.val[0], parts.val[0]), parts.val[1], parts.val[1]);
}

static inline int32_t best_start_neon(const Edges *edges, const Taps *taps, int16_t stretch_q15, int first, int count, int *start)
{
    static const int32_t lanes[4] = {0, 1, 2, 3};
    int16_t points[MAX_TAPS];
    int32_t best = 0;
    for (int k = 0; k < taps->unknown; k += 8) {
        const int16x8_t nominal = vld1q_s16(taps->points + k);
        vst1q_s16(points + k, vaddq_s16(nominal, vqrdmulhq_n_s16(nominal, stretch_q15)));
    }
    const int16_t *rises = points + taps->rises, *falls = points + taps->falls, *unknown = points + taps->unknown, *point;
    for (int at = first; at < first + count; at += 8) {
        uint16x8_t powers = vdupq_n_u16(0);
        for (point = falls; point < unknown; point++) powers = vaddq_u16(powers, vld1q_u16(edges->powers + at + *point));
        int32x4_t low = vreinterpretq_s32_u32(vshll_n_u16(vget_low_u16(powers), POWER_SHIFT - 1));
        int32x4_t high = vreinterpretq_s32_u32(vshll_n_u16(vget_high_u16(powers), POWER_SHIFT - 1));
        for (int antenna = 0; antenna < edges->antennas; antenna++) {
            const int16_t *steps = edges->steps[antenna] + 2 * at;
            int16x8_t a = vdupq_n_s16(0), b = a;
            for (point = points; point < rises; point++)
                a = vaddq_s16(a, vld1q_s16(steps + 2 * *point)), b = vaddq_s16(b, vld1q_s16(steps + 2 * *point + 8));
            for (; point < falls; point++)
                a = vsubq_s16(a, vld1q_s16(steps + 2 * *point)), b = vsubq_s16(b, vld1q_s16(steps + 2 * *point + 8));
            low = add_power_neon(low, a, taps->weight_q15), high = add_power_neon(high, b, taps->weight_q15);
        }
        const int32x4_t early = vld1q_s32(lanes), late = vaddq_s32(early, vdupq_n_s32(4)), left = vdupq_n_s32(first + count - at);
        low = vandq_s32(vsliq_n_s32(early, low, 4), vreinterpretq_s32_u32(vcgtq_s32(left, early))); /* the lane rides in the low bits */
        high = vandq_s32(vsliq_n_s32(late, high, 4), vreinterpretq_s32_u32(vcgtq_s32(left, late)));
        low = vmaxq_s32(low, high);
        const int32x2_t top = vmax_s32(vget_low_s32(low), vget_high_s32(low));
        const int32_t key = vget_lane_s32(vpmax_s32(top, top), 0);
        if (key >> 4 >= best) best = key >> 4, *start = at + (key & 15);
    }
    return best;
}

#endif

#define find_steps(...) SIMD_CALL(find_steps, __VA_ARGS__)
#define best_start(...) SIMD_CALL(best_start, __VA_ARGS__)

#endif
