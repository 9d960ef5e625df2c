/* The joint detector's inner loops. Rows hold a multiple of 16 values, each within +-8191. */
#ifndef GEN2_AUTO_KERNELS_H
#define GEN2_AUTO_KERNELS_H

#include "simd.h"

enum {
    ROW_LIMIT = 8191,
    ROW_CHUNK = 256, /* so many products fit eight 32-bit sums */
    COMB_STARTS = 16,
};

/* Taps at first + k * stride (Q16). The first `known` have weights of -1, 0 or 1; then come `groups` sums of
 * `group_taps` each, whose signs are unknown. The caller scales the row so that no sum overflows. */
typedef struct {
    int32_t first_q16, stride_q16;
    const int8_t *weights;
    int known, groups, group_taps;
} Comb;

static inline int16_t row_clamp(int32_t value, int32_t low, int32_t high)
{
    return (int16_t)(value < low ? low : value > high ? high : value);
}

static inline int64_t row_dot_plain(const int16_t *a, const int16_t *b, int count)
{
    int64_t total = 0;
    for (int i = 0; i < count; i++) total += a[i] * b[i];
    return total;
}

/* out = base + the sum of rows[j] * weights[j] (Q15), saturated. `base` may be NULL, or `out`. */
static inline void row_mix_plain(int16_t *out, const int16_t *base, const int16_t **rows, const int16_t *weights,
                                 int terms, int count)
{
    for (int i = 0; i < count; i++) {
        int16_t sum = base ? base[i] : 0;
        for (int j = 0; j < terms; j++) sum = row_clamp(sum + ((rows[j][i] * weights[j] + 16384) >> 15), -32768, 32767);
        out[i] = row_clamp(sum, -ROW_LIMIT, ROW_LIMIT);
    }
}

/* The product of two rows in Q12. */
static inline void row_product_plain(int16_t *out, const int16_t *a, const int16_t *b, int count)
{
    for (int i = 0; i < count; i++) out[i] = (int16_t)((a[i] * b[i] + 2048) >> 12);
}

/* Takes from each block its mean. A block is 2^block_bits values, at least 16, and the row is whole blocks. */
static inline void row_level_plain(int16_t *row, int block_bits, int count)
{
    for (int16_t *block = row; block < row + count; block += 1 << block_bits) {
        int32_t sum = 1 << (block_bits - 1);
        for (int i = 0; i < 1 << block_bits; i++) sum += block[i];
        for (int i = 0; i < 1 << block_bits; i++) block[i] = (int16_t)(block[i] - (sum >> block_bits));
    }
}

/* Running sums that include each value. These wrap at 16 bits. */
static inline void row_integrate_plain(int16_t *out, const int16_t *row, int count)
{
    int16_t total = 0;
    for (int i = 0; i < count; i++) out[i] = total = (int16_t)(total + row[i]);
}

static inline void row_sums_plain(int32_t *out, const int16_t *row, int count)
{
    int32_t total = 0;
    for (int i = 0; i < count; i++) out[i] = total += row[i];
}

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

#if defined(GEN2_AVX2)

#define ROW_LOAD(p) _mm256_loadu_si256((const __m256i *)(p))
#define ROW_STORE(p, v) _mm256_storeu_si256((__m256i *)(p), v)

AVX2_FN int64_t row_dot_avx2(const int16_t *a, const int16_t *b, int count)
{
    __m256i total = _mm256_setzero_si256();
    for (int i = 0; i < count;) {
        const int end = i + ROW_CHUNK < count ? i + ROW_CHUNK : count;
        __m256i sum = _mm256_setzero_si256();
        for (; i < end; i += 16) sum = _mm256_add_epi32(sum, _mm256_madd_epi16(ROW_LOAD(a + i), ROW_LOAD(b + i)));
        total = _mm256_add_epi64(total, _mm256_cvtepi32_epi64(_mm256_castsi256_si128(sum)));
        total = _mm256_add_epi64(total, _mm256_cvtepi32_epi64(_mm256_extracti128_si256(sum, 1)));
    }
    const __m128i two = _mm_add_epi64(_mm256_castsi256_si128(total), _mm256_extracti128_si256(total, 1));
    return _mm_cvtsi128_si64(two) + _mm_extract_epi64(two, 1);
}

AVX2_FN void row_mix_avx2(int16_t *out, const int16_t *base, const int16_t **rows, const int16_t *weights, int terms,
                          int count)
{
    const __m256i high = _mm256_set1_epi16(ROW_LIMIT), low = _mm256_set1_epi16(-ROW_LIMIT);
    for (int i = 0; i < count; i += 16) {
        __m256i sum = base ? ROW_LOAD(base + i) : _mm256_setzero_si256();
        for (int j = 0; j < terms; j++)
            sum = _mm256_adds_epi16(sum, _mm256_mulhrs_epi16(ROW_LOAD(rows[j] + i), _mm256_set1_epi16(weights[j])));
        ROW_STORE(out + i, _mm256_max_epi16(low, _mm256_min_epi16(high, sum)));
    }
}

AVX2_FN void row_product_avx2(int16_t *out, const int16_t *a, const int16_t *b, int count)
{
    for (int i = 0; i < count; i += 16) {
        const __m256i x = _mm256_slli_epi16(ROW_LOAD(a + i), 2), y = _mm256_slli_epi16(ROW_LOAD(b + i), 1);
        ROW_STORE(out + i, _mm256_mulhrs_epi16(x, y));
    }
}

AVX2_FN void row_level_avx2(int16_t *row, int block_bits, int count)
{
    for (int16_t *block = row; block < row + count; block += 1 << block_bits) {
        __m256i sums = _mm256_setzero_si256();
        for (int i = 0; i < 1 << block_bits; i += 16)
            sums = _mm256_add_epi32(sums, _mm256_madd_epi16(ROW_LOAD(block + i), _mm256_set1_epi16(1)));
        __m128i sum = _mm_add_epi32(_mm256_castsi256_si128(sums), _mm256_extracti128_si256(sums, 1));
        sum = _mm_add_epi32(sum, _mm_shuffle_epi32(sum, 0x4E));
        sum = _mm_add_epi32(sum, _mm_shuffle_epi32(sum, 0xB1));
        const int32_t total = _mm_cvtsi128_si32(sum) + (1 << (block_bits - 1));
        const __m256i mean = _mm256_set1_epi16((int16_t)(total >> block_bits));
        for (int i = 0; i < 1 << block_bits; i += 16) ROW_STORE(block + i, _mm256_sub_epi16(ROW_LOAD(block + i), mean));
    }
}

AVX2_FN void row_integrate_avx2(int16_t *out, const int16_t *row, int count)
{
    const __m256i last = _mm256_set1_epi16(0x0F0E);
    __m256i total = _mm256_setzero_si256();
    for (int i = 0; i < count; i += 16) {
        __m256i x = ROW_LOAD(row + i);
        x = _mm256_add_epi16(x, _mm256_slli_si256(x, 2));
        x = _mm256_add_epi16(x, _mm256_slli_si256(x, 4));
        x = _mm256_add_epi16(x, _mm256_slli_si256(x, 8));
        const __m256i halves = _mm256_shuffle_epi8(x, last), swapped = _mm256_permute2x128_si256(halves, halves, 0x01);
        x = _mm256_add_epi16(x, _mm256_blend_epi32(_mm256_setzero_si256(), swapped, 0xF0));
        ROW_STORE(out + i, _mm256_add_epi16(x, total));
        total = _mm256_add_epi16(total, _mm256_add_epi16(halves, swapped));
    }
}

AVX2_FN void row_sums_avx2(int32_t *out, const int16_t *row, int count)
{
    __m256i total = _mm256_setzero_si256();
    for (int i = 0; i < count; i += 8) {
        __m256i x = _mm256_cvtepi16_epi32(_mm_loadu_si128((const __m128i *)(row + i)));
        x = _mm256_add_epi32(x, _mm256_slli_si256(x, 4));
        x = _mm256_add_epi32(x, _mm256_slli_si256(x, 8));
        const __m256i halves = _mm256_shuffle_epi32(x, 0xFF), swapped = _mm256_permute2x128_si256(halves, halves, 0x01);
        x = _mm256_add_epi32(x, _mm256_blend_epi32(_mm256_setzero_si256(), swapped, 0xF0));
        ROW_STORE(out + i, _mm256_add_epi32(x, total));
        total = _mm256_add_epi32(total, _mm256_add_epi32(halves, swapped));
    }
}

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

#elif defined(GEN2_NEON)

static inline int64_t row_dot_neon(const int16_t *a, const int16_t *b, int count)
{
    int64x2_t total = vdupq_n_s64(0);
    for (int i = 0; i < count;) {
        const int end = i + ROW_CHUNK < count ? i + ROW_CHUNK : count;
        int32x4_t low = vdupq_n_s32(0), high = low;
        for (; i < end; i += 8) {
            const int16x8_t x = vld1q_s16(a + i), y = vld1q_s16(b + i);
            low = vmlal_s16(low, vget_low_s16(x), vget_low_s16(y));
            high = vmlal_s16(high, vget_high_s16(x), vget_high_s16(y));
        }
        total = vpadalq_s32(vpadalq_s32(total, low), high);
    }
    return vgetq_lane_s64(total, 0) + vgetq_lane_s64(total, 1);
}

static inline void row_mix_neon(int16_t *out, const int16_t *base, const int16_t **rows, const int16_t *weights,
                                int terms, int count)
{
    const int16x8_t high = vdupq_n_s16(ROW_LIMIT), low = vdupq_n_s16(-ROW_LIMIT);
    for (int i = 0; i < count; i += 16) {
        int16x8_t a = base ? vld1q_s16(base + i) : vdupq_n_s16(0), b = base ? vld1q_s16(base + i + 8) : a;
        for (int j = 0; j < terms; j++) {
            a = vqaddq_s16(a, vqrdmulhq_n_s16(vld1q_s16(rows[j] + i), weights[j]));
            b = vqaddq_s16(b, vqrdmulhq_n_s16(vld1q_s16(rows[j] + i + 8), weights[j]));
        }
        vst1q_s16(out + i, vmaxq_s16(low, vminq_s16(high, a)));
        vst1q_s16(out + i + 8, vmaxq_s16(low, vminq_s16(high, b)));
    }
}

static inline void row_product_neon(int16_t *out, const int16_t *a, const int16_t *b, int count)
{
    for (int i = 0; i < count; i += 8)
        vst1q_s16(out + i, vqrdmulhq_s16(vshlq_n_s16(vld1q_s16(a + i), 2), vshlq_n_s16(vld1q_s16(b + i), 1)));
}

static inline void row_level_neon(int16_t *row, int block_bits, int count)
{
    for (int16_t *block = row; block < row + count; block += 1 << block_bits) {
        int32x4_t sums = vdupq_n_s32(0);
        for (int i = 0; i < 1 << block_bits; i += 8) sums = vpadalq_s16(sums, vld1q_s16(block + i));
        const int32x2_t two = vadd_s32(vget_low_s32(sums), vget_high_s32(sums));
        const int32x2_t mean = vrshl_s32(vpadd_s32(two, two), vdup_n_s32(-block_bits));
        const int16x8_t level = vdupq_lane_s16(vreinterpret_s16_s32(mean), 0);
        for (int i = 0; i < 1 << block_bits; i += 8) vst1q_s16(block + i, vsubq_s16(vld1q_s16(block + i), level));
    }
}

static inline void row_integrate_neon(int16_t *out, const int16_t *row, int count)
{
    const int16x8_t zero = vdupq_n_s16(0);
    int16x8_t total = zero;
    for (int i = 0; i < count; i += 8) {
        int16x8_t x = vld1q_s16(row + i);
        x = vaddq_s16(x, vextq_s16(zero, x, 7));
        x = vaddq_s16(x, vextq_s16(zero, x, 6));
        x = vaddq_s16(x, vextq_s16(zero, x, 4));
        vst1q_s16(out + i, vaddq_s16(x, total));
        total = vaddq_s16(total, vdupq_lane_s16(vget_high_s16(x), 3));
    }
}

static inline void row_sums_neon(int32_t *out, const int16_t *row, int count)
{
    const int32x4_t zero = vdupq_n_s32(0);
    int32x4_t total = zero;
    for (int i = 0; i < count; i += 4) {
        int32x4_t x = vmovl_s16(vld1_s16(row + i));
        x = vaddq_s32(x, vextq_s32(zero, x, 3));
        x = vaddq_s32(x, vextq_s32(zero, x, 2));
        vst1q_s32(out + i, vaddq_s32(x, total));
        total = vaddq_s32(total, vdupq_lane_s32(vget_high_s32(x), 1));
    }
}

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
    for (int u = 0; u < half; u += 4) {
        const int32x4_t more = vdupq_n_s32((u & 4 ? pair[2] : 0) + (u & 8 ? pair[3] : 0) + (u & 16 ? pair[4] : 0));
        const int32x4_t low = vld1q_s32(old + u), high = vld1q_s32(old + u + half);
        int32x4x2_t both;
        both.val[0] = vminq_s32(low, high);
        both.val[1] = vaddq_s32(vminq_s32(low, vaddq_s32(high, oldest)), vaddq_s32(cost, more));
        vst2q_s32(next + 2 * u, both);
    }
}

#endif

#define row_dot(...) SIMD_CALL(row_dot, __VA_ARGS__)
#define row_mix(...) SIMD_CALL(row_mix, __VA_ARGS__)
#define row_product(...) SIMD_CALL(row_product, __VA_ARGS__)
#define row_level(...) SIMD_CALL(row_level, __VA_ARGS__)
#define row_integrate(...) SIMD_CALL(row_integrate, __VA_ARGS__)
#define row_sums(...) SIMD_CALL(row_sums, __VA_ARGS__)
#define comb_score(...) SIMD_CALL(comb_score, __VA_ARGS__)
#define trellis_step(...) SIMD_CALL(trellis_step, __VA_ARGS__)

#endif
