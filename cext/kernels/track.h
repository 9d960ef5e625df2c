/* The tracker's matched filter, a segment of eight pairs of chips at a time. Values are interleaved I and Q. */
#ifndef GEN2_TRACK_KERNELS_H
#define GEN2_TRACK_KERNELS_H

#include "simd.h"

enum {
    SEGMENT_PAIRS = 8,
    PAIR_GAIN_BITS = 4, /* values gain so many bits before `shift` takes any, so that faint ones keep their precision */
    SOFT_SHIFT = 10,
    SOFT_LIMIT = 2047, /* about five times a clean unit, so a spike cannot outvote its neighbours */
};

/* Where a segment lies, in samples from `sums`. Times outside 0 to `last_q16` are clamped. */
typedef struct {
    const int32_t *sums;
    int32_t last_q16, start_q16, chip_q16;
    int32_t gate, half_gate_q16; /* a gate is 2 / `gate` chips wide, around an edge */
    int32_t narrow;              /* take the values from within the gates alone */
    int32_t shift;               /* at least 1 */
    int32_t folds;               /* a unit is 2^folds pairs */
    int32_t units;               /* later ones are given as 0 */
} Pairs;

/* For each unit: its alternating sum, and how much its gates disagree with that about where the edges are. */
typedef struct {
    int16_t values[2 * SEGMENT_PAIRS], slips[2 * SEGMENT_PAIRS];
} Units;

/* Sums over a segment's units, each taken with the sign that it was judged to have. */
typedef struct {
    int32_t values[2][2], slip, misfit;
} Tally;

static inline int32_t track_clamp(int32_t value, int32_t low, int32_t high)
{
    return value < low ? low : value > high ? high : value;
}

static inline int32_t pair_sum_plain(const Pairs *pairs, int32_t at_q16, int part)
{
    at_q16 = track_clamp(at_q16, 0, pairs->last_q16);
    const int32_t *at = pairs->sums + 2 * (at_q16 >> 16) + part;
    return at[0] + (((at[2] - at[0]) * ((at_q16 & 0xFFFF) >> 2) + 8192) >> 14);
}

static inline void fold_units_plain(const Pairs *pairs, const int32_t *wide, int16_t *out)
{
    for (int k = 0; k < 2 * SEGMENT_PAIRS; k++)
        out[k] = (int16_t)track_clamp((wide[k] * (1 << PAIR_GAIN_BITS) + (1 << (pairs->shift - 1))) >> pairs->shift, -32768, 32767);
    for (int fold = 0; fold < pairs->folds; fold++)
        for (int k = 0; k < SEGMENT_PAIRS; k++) out[k] = (int16_t)track_clamp(out[2 * k - k % 2] + out[2 * k - k % 2 + 2], -32768, 32767);
    for (int k = 2 * pairs->units; k < 2 * SEGMENT_PAIRS; k++) out[k] = 0;
}

static inline void measure_units_plain(const Pairs *pairs, Units *out)
{
    int32_t values[2 * SEGMENT_PAIRS], slips[2 * SEGMENT_PAIRS];
    for (int part = 0; part < 2; part++) {
        int32_t before = pair_sum_plain(pairs, pairs->start_q16, part);
        for (int k = 0; k < SEGMENT_PAIRS; k++) {
            const int32_t edge_q16 = pairs->start_q16 + (2 * k + 1) * pairs->chip_q16;
            const int32_t after = pair_sum_plain(pairs, edge_q16 + pairs->chip_q16, part);
            const int32_t early = pair_sum_plain(pairs, edge_q16 - pairs->half_gate_q16, part);
            const int32_t late = pair_sum_plain(pairs, edge_q16 + pairs->half_gate_q16, part);
            const int32_t twice = 2 * pair_sum_plain(pairs, edge_q16, part);
            values[2 * k + part] = pairs->narrow ? pairs->gate * (twice - early - late) : twice - before - after;
            slips[2 * k + part] = pairs->gate * (late - early) - (after - before);
            before = after;
        }
    }
    fold_units_plain(pairs, values, out->values);
    fold_units_plain(pairs, slips, out->slips);
}

/* Projects each antenna's units on its reference, whose parts are within +-8191. `clean` is what noiseless ones give. */
static inline void judge_units_plain(const Units *units, const int16_t *references, int antennas, int count, int32_t clean,
                                     int32_t *soft, Tally *tally)
{
    *tally = (Tally){{{0}}};
    for (int k = 0; k < SEGMENT_PAIRS; k++) {
        int32_t along = 0, slip = 0;
        for (int j = 0; j < 2 * antennas; j++) {
            along += units[j / 2].values[2 * k + j % 2] * references[j];
            slip += units[j / 2].slips[2 * k + j % 2] * references[j];
        }
        soft[k] = track_clamp(along >> SOFT_SHIFT, -SOFT_LIMIT, SOFT_LIMIT);
        const int32_t sign = soft[k] < 0 ? -1 : 1, misfit = k < count ? sign * soft[k] - clean : 0;
        for (int j = 0; j < 2 * antennas; j++) tally->values[j / 2][j % 2] += sign * units[j / 2].values[2 * k + j % 2];
        tally->slip += sign * (slip >> SOFT_SHIFT);
        tally->misfit += misfit * misfit;
    }
}

/* Only the values and the soft decisions, for one antenna. `narrow` is 0. False unless each of those is at least `least` in size. */
static inline int skim_units_plain(const Pairs *pairs, const int16_t *reference, int32_t least, int16_t *values, int32_t *soft)
{
    Units units;
    Tally tally;
    int clear = 1;
    measure_units_plain(pairs, &units);
    judge_units_plain(&units, reference, 1, pairs->units, 0, soft, &tally);
    for (int k = 0; k < 2 * SEGMENT_PAIRS; k++) values[k] = units.values[k], clear &= k >= pairs->units || abs(soft[k]) >= least;
    return clear;
}

#if defined(GEN2_AVX2)

/* The running sums at eight times: `low` gets the first, second, fifth and sixth, and `high` the others. */
AVX2_FN void pair_sums_avx2(const Pairs *pairs, __m256i at_q16, __m256i *low, __m256i *high)
{
    volatile union { __m256i all; uint16_t halves[16]; } times; /* loads are cheaper than extractions */
    times.all = at_q16 = _mm256_min_epi32(_mm256_max_epi32(at_q16, _mm256_setzero_si256()), _mm256_set1_epi32(pairs->last_q16));
    const __m256i fractions = _mm256_srli_epi16(at_q16, 2), zero = _mm256_setzero_si256();
    const __m256i spread = _mm256_blend_epi16(fractions, zero, 0xAA), half = _mm256_set1_epi32(8192);
#define PAIR_AT(k) (const __m128i *)((const int64_t *)pairs->sums + times.halves[2 * (k) + 1])
#define PAIR_SUMS(out, k, weights) { \
        const __m256i even = _mm256_loadu2_m128i(PAIR_AT(k + 4), PAIR_AT(k)), odd = _mm256_loadu2_m128i(PAIR_AT(k + 5), PAIR_AT(k + 1)); \
        const __m256i before = _mm256_unpacklo_epi64(even, odd), rise = _mm256_sub_epi32(_mm256_unpackhi_epi64(even, odd), before); \
        *out = _mm256_add_epi32(before, _mm256_srai_epi32(_mm256_add_epi32(_mm256_mullo_epi32(rise, weights), half), 14)); }
    PAIR_SUMS(low, 0, _mm256_unpacklo_epi32(spread, spread))
    PAIR_SUMS(high, 2, _mm256_unpackhi_epi32(spread, spread))
#undef PAIR_SUMS
#undef PAIR_AT
}

AVX2_FN void fold_units_avx2(const Pairs *pairs, __m256i low, __m256i high, int16_t *out)
{
    const __m256i half = _mm256_set1_epi32(1 << (pairs->shift - 1)), shift = _mm256_set1_epi32(pairs->shift);
    const __m256i lanes = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7), evens = _mm256_add_epi32(lanes, lanes);
    __m256i x = _mm256_packs_epi32(_mm256_srav_epi32(_mm256_add_epi32(_mm256_slli_epi32(low, PAIR_GAIN_BITS), half), shift),
                                   _mm256_srav_epi32(_mm256_add_epi32(_mm256_slli_epi32(high, PAIR_GAIN_BITS), half), shift));
    for (int fold = 0; fold < pairs->folds; fold++)
        x = _mm256_permutevar8x32_epi32(_mm256_adds_epi16(x, _mm256_srli_epi64(x, 32)), evens);
    _mm256_storeu_si256((__m256i *)out, _mm256_and_si256(x, _mm256_cmpgt_epi32(_mm256_set1_epi32(pairs->units), lanes)));
}

/* The sums at the starts of the pairs, from those at their ends. */
AVX2_FN void pair_starts_avx2(const Pairs *pairs, const __m256i *after, __m256i *before)
{
    const __m128i first = _mm_setr_epi32(0, 0, pair_sum_plain(pairs, pairs->start_q16, 0), pair_sum_plain(pairs, pairs->start_q16, 1));
    before[0] = _mm256_alignr_epi8(after[0], _mm256_permute2x128_si256(_mm256_castsi128_si256(first), after[1], 0x20), 8);
    before[1] = _mm256_alignr_epi8(after[1], after[0], 8);
}

AVX2_FN __m256i pair_edges_avx2(const Pairs *pairs)
{
    return _mm256_add_epi32(_mm256_set1_epi32(pairs->start_q16),
                            _mm256_mullo_epi32(_mm256_set1_epi32(pairs->chip_q16), _mm256_setr_epi32(1, 3, 5, 7, 9, 11, 13, 15)));
}

AVX2_FN __m256i soft_avx2(__m256i along)
{
    return _mm256_min_epi32(_mm256_max_epi32(_mm256_srai_epi32(along, SOFT_SHIFT), _mm256_set1_epi32(-SOFT_LIMIT)), _mm256_set1_epi32(SOFT_LIMIT));
}

AVX2_FN __attribute__((flatten)) int skim_units_avx2(const Pairs *pairs, const int16_t *reference, int32_t least, int16_t *values, int32_t *soft)
{
    const __m256i edges = pair_edges_avx2(pairs);
    __m256i before[2], middle[2], after[2];
    pair_sums_avx2(pairs, edges, middle, middle + 1);
    pair_sums_avx2(pairs, _mm256_add_epi32(edges, _mm256_set1_epi32(pairs->chip_q16)), after, after + 1);
    pair_starts_avx2(pairs, after, before);
    fold_units_avx2(pairs, _mm256_sub_epi32(_mm256_add_epi32(middle[0], middle[0]), _mm256_add_epi32(before[0], after[0])),
                    _mm256_sub_epi32(_mm256_add_epi32(middle[1], middle[1]), _mm256_add_epi32(before[1], after[1])), values);
    const __m256i along = soft_avx2(_mm256_madd_epi16(_mm256_loadu_si256((const __m256i *)values), _mm256_broadcastd_epi32(_mm_loadu_si32(reference))));
    _mm256_storeu_si256((__m256i *)soft, along);
    return !(_mm256_movemask_ps(_mm256_castsi256_ps(_mm256_cmpgt_epi32(_mm256_set1_epi32(least), _mm256_abs_epi32(along)))) & ((1 << pairs->units) - 1));
}

AVX2_FN __attribute__((flatten)) void measure_units_avx2(const Pairs *pairs, Units *out)
{
    const __m256i chip = _mm256_set1_epi32(pairs->chip_q16), half_gate = _mm256_set1_epi32(pairs->half_gate_q16);
    const __m256i gate = _mm256_set1_epi32(pairs->gate), edges = pair_edges_avx2(pairs);
    __m256i before[2], middle[2], after[2], early[2], late[2], values[2], slips[2];
    pair_sums_avx2(pairs, edges, middle, middle + 1);
    pair_sums_avx2(pairs, _mm256_add_epi32(edges, chip), after, after + 1);
    pair_sums_avx2(pairs, _mm256_sub_epi32(edges, half_gate), early, early + 1);
    pair_sums_avx2(pairs, _mm256_add_epi32(edges, half_gate), late, late + 1);
    pair_starts_avx2(pairs, after, before);
#pragma GCC unroll 2
    for (int k = 0; k < 2; k++) {
        const __m256i twice = _mm256_add_epi32(middle[k], middle[k]);
        values[k] = pairs->narrow ? _mm256_mullo_epi32(gate, _mm256_sub_epi32(twice, _mm256_add_epi32(early[k], late[k])))
                                  : _mm256_sub_epi32(twice, _mm256_add_epi32(before[k], after[k]));
        slips[k] = _mm256_sub_epi32(_mm256_mullo_epi32(gate, _mm256_sub_epi32(late[k], early[k])), _mm256_sub_epi32(after[k], before[k]));
    }
    fold_units_avx2(pairs, values[0], values[1], out->values);
    fold_units_avx2(pairs, slips[0], slips[1], out->slips);
}

AVX2_FN void judge_units_avx2(const Units *units, const int16_t *references, int antennas, int count, int32_t clean,
                              int32_t *soft, Tally *tally)
{
    const __m256i zero = _mm256_setzero_si256(), lanes = _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7);
    __m256i along = zero, slip = zero, values[2] = {zero, zero};
#pragma GCC unroll 2
    for (int a = 0; a < 2 && a < antennas; a++) {
        const __m256i reference = _mm256_broadcastd_epi32(_mm_loadu_si32(references + 2 * a));
        values[a] = _mm256_loadu_si256((const __m256i *)units[a].values);
        along = _mm256_add_epi32(along, _mm256_madd_epi16(values[a], reference));
        slip = _mm256_add_epi32(slip, _mm256_madd_epi16(_mm256_loadu_si256((const __m256i *)units[a].slips), reference));
    }
    along = soft_avx2(along);
    _mm256_storeu_si256((__m256i *)soft, along);
    const __m256i sign = _mm256_or_si256(_mm256_srai_epi32(along, 31), _mm256_set1_epi32(1));
    const __m256i of_i = _mm256_blend_epi16(sign, zero, 0xAA), of_q = _mm256_slli_epi32(sign, 16);
    const __m256i misfit = _mm256_and_si256(_mm256_abs_epi32(_mm256_sub_epi32(_mm256_abs_epi32(along), _mm256_set1_epi32(clean))),
                                            _mm256_cmpgt_epi32(_mm256_set1_epi32(count), lanes));
    const __m256i parts = _mm256_hadd_epi32(_mm256_hadd_epi32(_mm256_madd_epi16(values[0], of_i), _mm256_madd_epi16(values[0], of_q)),
                                            _mm256_hadd_epi32(_mm256_madd_epi16(values[1], of_i), _mm256_madd_epi16(values[1], of_q)));
    __m256i errors = _mm256_hadd_epi32(_mm256_sign_epi32(_mm256_srai_epi32(slip, SOFT_SHIFT), sign), _mm256_madd_epi16(misfit, misfit));
    errors = _mm256_hadd_epi32(errors, errors);
    _mm_storeu_si128((__m128i *)tally->values, _mm_add_epi32(_mm256_castsi256_si128(parts), _mm256_extracti128_si256(parts, 1)));
    _mm_storel_epi64((__m128i *)&tally->slip, _mm_add_epi32(_mm256_castsi256_si128(errors), _mm256_extracti128_si256(errors, 1)));
}

#elif defined(GEN2_NEON)

/* The running sums at four times: two in `out[0]`, and two in `out[1]`. */
static inline void pair_sums_neon(const Pairs *pairs, int32x4_t at_q16, int32x4_t *out)
{
    at_q16 = vminq_s32(vmaxq_s32(at_q16, vdupq_n_s32(0)), vdupq_n_s32(pairs->last_q16));
    const int32x4_t fractions = vshrq_n_s32(vandq_s32(at_q16, vdupq_n_s32(0xFFFF)), 2), offsets = vshlq_n_s32(vshrq_n_s32(at_q16, 16), 1);
    const int32x4x2_t weights = vzipq_s32(fractions, fractions);
    const int32x4_t at[4] = {vld1q_s32(pairs->sums + vgetq_lane_s32(offsets, 0)), vld1q_s32(pairs->sums + vgetq_lane_s32(offsets, 1)),
                             vld1q_s32(pairs->sums + vgetq_lane_s32(offsets, 2)), vld1q_s32(pairs->sums + vgetq_lane_s32(offsets, 3))};
#pragma GCC unroll 2
    for (int k = 0; k < 2; k++) {
        const int32x4_t before = vcombine_s32(vget_low_s32(at[2 * k]), vget_low_s32(at[2 * k + 1]));
        const int32x4_t rise = vsubq_s32(vcombine_s32(vget_high_s32(at[2 * k]), vget_high_s32(at[2 * k + 1])), before);
        out[k] = vsraq_n_s32(before, vmlaq_s32(vdupq_n_s32(8192), rise, weights.val[k]), 14);
    }
}

static inline int16x8_t narrow_pairs_neon(const Pairs *pairs, const int32x4_t *wide)
{
    const int32x4_t half = vdupq_n_s32(1 << (pairs->shift - 1)), shift = vdupq_n_s32(-pairs->shift);
    return vcombine_s16(vqmovn_s32(vshlq_s32(vaddq_s32(vshlq_n_s32(wide[0], PAIR_GAIN_BITS), half), shift)),
                        vqmovn_s32(vshlq_s32(vaddq_s32(vshlq_n_s32(wide[1], PAIR_GAIN_BITS), half), shift)));
}

static inline int32x4_t lanes_under_neon(int count)
{
    static const int32_t lanes[4] = {0, 1, 2, 3};
    return vreinterpretq_s32_u32(vcltq_s32(vld1q_s32(lanes), vdupq_n_s32(count)));
}

static inline void fold_units_neon(const Pairs *pairs, int16x8_t low, int16x8_t high, int16_t *out)
{
    for (int fold = 0; fold < pairs->folds; fold++) {
        const int32x4x2_t apart = vuzpq_s32(vreinterpretq_s32_s16(low), vreinterpretq_s32_s16(high));
        low = vqaddq_s16(vreinterpretq_s16_s32(apart.val[0]), vreinterpretq_s16_s32(apart.val[1]));
    }
    vst1q_s16(out, vandq_s16(low, vreinterpretq_s16_s32(lanes_under_neon(pairs->units))));
    vst1q_s16(out + 8, vandq_s16(high, vreinterpretq_s16_s32(lanes_under_neon(pairs->units - 4))));
}

static inline int32x4_t pair_edges_neon(const Pairs *pairs)
{
    static const int32_t odd[4] = {1, 3, 5, 7};
    return vmlaq_n_s32(vdupq_n_s32(pairs->start_q16), vld1q_s32(odd), pairs->chip_q16);
}

/* The sum at the first pair's start is in the upper half. */
static inline int32x4_t first_start_neon(const Pairs *pairs)
{
    return vsetq_lane_s32(pair_sum_plain(pairs, pairs->start_q16, 0), vdupq_n_s32(pair_sum_plain(pairs, pairs->start_q16, 1)), 2);
}

static inline int32x4_t soft_neon(int32x4_t along)
{
    return vminq_s32(vmaxq_s32(vshrq_n_s32(along, SOFT_SHIFT), vdupq_n_s32(-SOFT_LIMIT)), vdupq_n_s32(SOFT_LIMIT));
}

static inline __attribute__((flatten)) int skim_units_neon(const Pairs *pairs, const int16_t *reference, int32_t least, int16_t *values, int32_t *soft)
{
    const int32x4_t chip = vdupq_n_s32(pairs->chip_q16);
    int32x4_t edges = pair_edges_neon(pairs), last = first_start_neon(pairs), faint = vdupq_n_s32(0);
    int16x8_t narrow[2];
#pragma GCC unroll 2
    for (int half = 0; half < 2; half++, edges = vaddq_s32(edges, vshlq_n_s32(chip, 3))) {
        int32x4_t middle[2], after[2], wide[2];
        pair_sums_neon(pairs, edges, middle);
        pair_sums_neon(pairs, vaddq_s32(edges, chip), after);
#pragma GCC unroll 2
        for (int k = 0; k < 2; last = after[k++])
            wide[k] = vsubq_s32(vaddq_s32(middle[k], middle[k]), vaddq_s32(vextq_s32(last, after[k], 2), after[k]));
        narrow[half] = narrow_pairs_neon(pairs, wide);
    }
    fold_units_neon(pairs, narrow[0], narrow[1], values);
#pragma GCC unroll 2
    for (int k = 0; k < SEGMENT_PAIRS; k += 4) {
        const int16x4x2_t parts = vld2_s16(values + 2 * k);
        const int32x4_t along = soft_neon(vmlal_n_s16(vmull_n_s16(parts.val[0], reference[0]), parts.val[1], reference[1]));
        vst1q_s32(soft + k, along);
        faint = vorrq_s32(faint, vandq_s32(vreinterpretq_s32_u32(vcltq_s32(vabsq_s32(along), vdupq_n_s32(least))), lanes_under_neon(pairs->units - k)));
    }
    return !vget_lane_u64(vreinterpret_u64_s16(vmovn_s32(faint)), 0);
}

static inline __attribute__((flatten)) void measure_units_neon(const Pairs *pairs, Units *out)
{
    const int32x4_t chip = vdupq_n_s32(pairs->chip_q16), half_gate = vdupq_n_s32(pairs->half_gate_q16);
    int32x4_t edges = pair_edges_neon(pairs), last = first_start_neon(pairs);
    int16x8_t narrow_values[2], narrow_slips[2];
#pragma GCC unroll 2
    for (int half = 0; half < 2; half++, edges = vaddq_s32(edges, vshlq_n_s32(chip, 3))) {
        int32x4_t middle[2], after[2], early[2], late[2], values[2], slips[2];
        pair_sums_neon(pairs, edges, middle);
        pair_sums_neon(pairs, vaddq_s32(edges, chip), after);
        pair_sums_neon(pairs, vsubq_s32(edges, half_gate), early);
        pair_sums_neon(pairs, vaddq_s32(edges, half_gate), late);
#pragma GCC unroll 2
        for (int k = 0; k < 2; k++) {
            const int32x4_t before = vextq_s32(last, after[k], 2);
            const int32x4_t twice = vaddq_s32(middle[k], middle[k]);
            values[k] = pairs->narrow ? vmulq_n_s32(vsubq_s32(twice, vaddq_s32(early[k], late[k])), pairs->gate)
                                      : vsubq_s32(twice, vaddq_s32(before, after[k]));
            slips[k] = vmlaq_n_s32(vsubq_s32(before, after[k]), vsubq_s32(late[k], early[k]), pairs->gate);
            last = after[k];
        }
        narrow_values[half] = narrow_pairs_neon(pairs, values);
        narrow_slips[half] = narrow_pairs_neon(pairs, slips);
    }
    fold_units_neon(pairs, narrow_values[0], narrow_values[1], out->values);
    fold_units_neon(pairs, narrow_slips[0], narrow_slips[1], out->slips);
}

static inline int32x2_t two_totals_neon(int32x4_t a, int32x4_t b)
{
    return vpadd_s32(vadd_s32(vget_low_s32(a), vget_high_s32(a)), vadd_s32(vget_low_s32(b), vget_high_s32(b)));
}

static inline void judge_units_neon(const Units *units, const int16_t *references, int antennas, int count, int32_t clean,
                                    int32_t *soft, Tally *tally)
{
    const int32x4_t zero = vdupq_n_s32(0);
    int32x4_t totals[2][2] = {{zero, zero}, {zero, zero}}, slips = zero, misfits = zero;
    for (int k = 0; k < SEGMENT_PAIRS; k += 4) {
        int32x4_t along = zero, slip = zero;
        int16x4x2_t values[2] = {{{vdup_n_s16(0), vdup_n_s16(0)}}, {{vdup_n_s16(0), vdup_n_s16(0)}}};
#pragma GCC unroll 2
        for (int a = 0; a < 2 && a < antennas; a++) {
            const int16x4x2_t gated = vld2_s16(units[a].slips + 2 * k);
            values[a] = vld2_s16(units[a].values + 2 * k);
            along = vmlal_n_s16(vmlal_n_s16(along, values[a].val[0], references[2 * a]), values[a].val[1], references[2 * a + 1]);
            slip = vmlal_n_s16(vmlal_n_s16(slip, gated.val[0], references[2 * a]), gated.val[1], references[2 * a + 1]);
        }
        along = soft_neon(along);
        vst1q_s32(soft + k, along);
        const int32x4_t sign = vorrq_s32(vshrq_n_s32(along, 31), vdupq_n_s32(1));
        const int32x4_t misfit = vandq_s32(vsubq_s32(vabsq_s32(along), vdupq_n_s32(clean)), lanes_under_neon(count - k));
#pragma GCC unroll 4
        for (int j = 0; j < 4; j++) totals[j / 2][j % 2] = vmlal_s16(totals[j / 2][j % 2], values[j / 2].val[j % 2], vmovn_s32(sign));
        slips = vmlaq_s32(slips, sign, vshrq_n_s32(slip, SOFT_SHIFT));
        misfits = vmlaq_s32(misfits, misfit, misfit);
    }
    vst1_s32(tally->values[0], two_totals_neon(totals[0][0], totals[0][1]));
    vst1_s32(tally->values[1], two_totals_neon(totals[1][0], totals[1][1]));
    vst1_s32(&tally->slip, two_totals_neon(slips, misfits));
}

#endif

#define measure_units(...) SIMD_CALL(measure_units, __VA_ARGS__)
#define skim_units(...) SIMD_CALL(skim_units, __VA_ARGS__)
#define judge_units(...) SIMD_CALL(judge_units, __VA_ARGS__)

#endif
