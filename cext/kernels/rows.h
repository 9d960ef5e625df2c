/* The joint detector's loops over cells. Rows hold a multiple of 16 values, each within +-8191. */
#ifndef GEN2_ROWS_KERNELS_H
#define GEN2_ROWS_KERNELS_H

#include "simd.h"

enum {
    ROW_LIMIT = 8191,
    ROW_CHUNK = 256, /* so many products fit eight 32-bit sums */
};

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

/* One row against each of several. */
static inline void row_dots_plain(const int16_t *a, const int16_t **rows, int terms, int count, int64_t *out)
{
    for (int j = 0; j < terms; j++) out[j] = row_dot_plain(a, rows[j], count);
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

/* Adds neighbouring 32-bit sums of `a` and of `b`, in 64 bits: a's are in the even lanes of the result. */
AVX2_FN __m256i widen_sums_avx2(__m256i a, __m256i b)
{
    const __m256i low = _mm256_unpacklo_epi32(a, b), high = _mm256_unpackhi_epi32(a, b);
    const __m256i low_signs = _mm256_srai_epi32(low, 31), high_signs = _mm256_srai_epi32(high, 31);
    return _mm256_add_epi64(_mm256_add_epi64(_mm256_unpacklo_epi32(low, low_signs), _mm256_unpackhi_epi32(low, low_signs)),
                            _mm256_add_epi64(_mm256_unpacklo_epi32(high, high_signs), _mm256_unpackhi_epi32(high, high_signs)));
}

/* Four rows at a time. The last four may overlap those before. */
AVX2_FN void row_dots_avx2(const int16_t *a, const int16_t **rows, int terms, int count, int64_t *out)
{
    if (terms < 4) {
        for (int j = 0; j < terms; j++) out[j] = row_dot_avx2(a, rows[j], count);
        return;
    }
    for (int next = 0; next < terms; next += 4) {
        const int j = next + 4 <= terms ? next : terms - 4;
        if (terms - next == 1) {
            out[next] = row_dot_avx2(a, rows[next], count);
            return;
        }
        const int16_t *b = rows[j], *c = rows[j + 1], *d = rows[j + 2], *e = rows[j + 3];
        __m256i total = _mm256_setzero_si256();
        for (long i = 0; i < count;) {
            const long end = i + ROW_CHUNK < count ? i + ROW_CHUNK : count;
            __m256i ab = _mm256_setzero_si256(), ac = ab, ad = ab, ae = ab;
            for (; i < end; i += 16) {
                const __m256i x = ROW_LOAD(a + i);
                ab = _mm256_add_epi32(ab, _mm256_madd_epi16(x, ROW_LOAD(b + i)));
                ac = _mm256_add_epi32(ac, _mm256_madd_epi16(x, ROW_LOAD(c + i)));
                ad = _mm256_add_epi32(ad, _mm256_madd_epi16(x, ROW_LOAD(d + i)));
                ae = _mm256_add_epi32(ae, _mm256_madd_epi16(x, ROW_LOAD(e + i)));
            }
            const __m256i first = widen_sums_avx2(ab, ac), second = widen_sums_avx2(ad, ae);
            total = _mm256_add_epi64(total, _mm256_add_epi64(_mm256_permute2x128_si256(first, second, 0x21), _mm256_blend_epi32(first, second, 0xF0)));
        }
        ROW_STORE(out + j, total);
    }
}

/* `width` vectors from `at`. It is a constant at each call, so that the loops over it unroll. */
AVX2_FN __attribute__((always_inline)) void mix_vectors_avx2(int16_t *out, const int16_t *base, const int16_t **rows,
                                                             const int16_t *weights, int terms, long at, int width)
{
    const __m256i high = _mm256_set1_epi16(ROW_LIMIT), low = _mm256_set1_epi16(-ROW_LIMIT);
    __m256i sums[4];
#pragma GCC unroll 4
    for (int k = 0; k < width; k++) sums[k] = base ? ROW_LOAD(base + at + 16 * k) : _mm256_setzero_si256();
    for (long j = 0; j < terms; j++) {
        const __m256i weight = _mm256_set1_epi16(weights[j]);
        const int16_t *row = rows[j] + at;
#pragma GCC unroll 4
        for (int k = 0; k < width; k++) sums[k] = _mm256_adds_epi16(sums[k], _mm256_mulhrs_epi16(weight, ROW_LOAD(row + 16 * k)));
    }
#pragma GCC unroll 4
    for (int k = 0; k < width; k++) ROW_STORE(out + at + 16 * k, _mm256_max_epi16(low, _mm256_min_epi16(high, sums[k])));
}

AVX2_FN void row_mix_avx2(int16_t *out, const int16_t *base, const int16_t **rows, const int16_t *weights, int terms,
                          int count)
{
    long at = 0;
    for (; at + 64 <= count; at += 64) mix_vectors_avx2(out, base, rows, weights, terms, at, 4);
    for (; at < count; at += 16) mix_vectors_avx2(out, base, rows, weights, terms, at, 1);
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

/* Four values still fit 16 bits, so each four are summed before they are widened. */
AVX2_FN void row_sums_avx2(int32_t *out, const int16_t *row, int count)
{
    const __m256i fourth = _mm256_set1_epi32(3), eighth = _mm256_set1_epi32(7), zero = _mm256_setzero_si256();
    __m256i total = zero;
    for (long i = 0; i < count; i += 16) {
        __m256i x = ROW_LOAD(row + i);
        x = _mm256_add_epi16(x, _mm256_slli_epi64(x, 16));
        x = _mm256_add_epi16(x, _mm256_slli_epi64(x, 32));
        __m256i low = _mm256_cvtepi16_epi32(_mm256_castsi256_si128(x)), high = _mm256_cvtepi16_epi32(_mm256_extracti128_si256(x, 1));
        low = _mm256_add_epi32(low, _mm256_blend_epi32(zero, _mm256_permutevar8x32_epi32(low, fourth), 0xF0));
        high = _mm256_add_epi32(high, _mm256_blend_epi32(zero, _mm256_permutevar8x32_epi32(high, fourth), 0xF0));
        high = _mm256_add_epi32(high, _mm256_permutevar8x32_epi32(low, eighth));
        ROW_STORE(out + i, _mm256_add_epi32(low, total));
        ROW_STORE(out + i + 8, _mm256_add_epi32(high, total));
        total = _mm256_add_epi32(total, _mm256_permutevar8x32_epi32(high, eighth));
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

/* Two rows at a time. */
static inline void row_dots_neon(const int16_t *a, const int16_t **rows, int terms, int count, int64_t *out)
{
    for (int j = 0; j + 2 <= terms; j += 2) {
        const int16_t *b = rows[j], *c = rows[j + 1];
        int64x2_t ab = vdupq_n_s64(0), ac = ab;
        for (long i = 0; i < count;) {
            const long end = i + ROW_CHUNK < count ? i + ROW_CHUNK : count;
            int32x4_t b_low = vdupq_n_s32(0), b_high = b_low, c_low = b_low, c_high = b_low;
            for (; i < end; i += 8) {
                const int16x8_t x = vld1q_s16(a + i), y = vld1q_s16(b + i), z = vld1q_s16(c + i);
                b_low = vmlal_s16(b_low, vget_low_s16(x), vget_low_s16(y)), b_high = vmlal_s16(b_high, vget_high_s16(x), vget_high_s16(y));
                c_low = vmlal_s16(c_low, vget_low_s16(x), vget_low_s16(z)), c_high = vmlal_s16(c_high, vget_high_s16(x), vget_high_s16(z));
            }
            ab = vpadalq_s32(vpadalq_s32(ab, b_low), b_high), ac = vpadalq_s32(vpadalq_s32(ac, c_low), c_high);
        }
        vst1q_s64(out + j, vcombine_s64(vadd_s64(vget_low_s64(ab), vget_high_s64(ab)), vadd_s64(vget_low_s64(ac), vget_high_s64(ac))));
    }
    if (terms % 2) out[terms - 1] = row_dot_neon(a, rows[terms - 1], count);
}

/* `width` vectors from `at`. It is a constant at each call, so that the loops over it unroll. */
static inline __attribute__((always_inline)) void mix_vectors_neon(int16_t *out, const int16_t *base, const int16_t **rows,
                                                                   const int16_t *weights, int terms, long at, int width)
{
    const int16x8_t high = vdupq_n_s16(ROW_LIMIT), low = vdupq_n_s16(-ROW_LIMIT);
    int16x8_t sums[8];
#pragma GCC unroll 8
    for (int k = 0; k < width; k++) sums[k] = base ? vld1q_s16(base + at + 8 * k) : vdupq_n_s16(0);
    for (long j = 0; j < terms; j++) {
        const int16x8_t weight = vld1q_dup_s16(weights + j);
        const int16_t *row = rows[j] + at;
#pragma GCC unroll 8
        for (int k = 0; k < width; k++) sums[k] = vqaddq_s16(sums[k], vqrdmulhq_s16(vld1q_s16(row + 8 * k), weight));
    }
#pragma GCC unroll 8
    for (int k = 0; k < width; k++) vst1q_s16(out + at + 8 * k, vmaxq_s16(low, vminq_s16(high, sums[k])));
}

static inline void row_mix_neon(int16_t *out, const int16_t *base, const int16_t **rows, const int16_t *weights,
                                int terms, int count)
{
    long at = 0;
    for (; at + 64 <= count; at += 64) mix_vectors_neon(out, base, rows, weights, terms, at, 8);
    for (; at < count; at += 16) mix_vectors_neon(out, base, rows, weights, terms, at, 2);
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
    int32x4_t total = vdupq_n_s32(0);
    for (long i = 0; i < count; i += 8) {
        int16x8_t x = vld1q_s16(row + i);
        x = vaddq_s16(x, vreinterpretq_s16_s64(vshlq_n_s64(vreinterpretq_s64_s16(x), 16)));
        x = vaddq_s16(x, vreinterpretq_s16_s64(vshlq_n_s64(vreinterpretq_s64_s16(x), 32)));
        const int32x4_t low = vaddw_s16(total, vget_low_s16(x));
        const int32x4_t high = vaddw_s16(vdupq_lane_s32(vget_high_s32(low), 1), vget_high_s16(x));
        vst1q_s32(out + i, low);
        vst1q_s32(out + i + 4, high);
        total = vdupq_lane_s32(vget_high_s32(high), 1);
    }
}

#endif

#define row_dot(...) SIMD_CALL(row_dot, __VA_ARGS__)
#define row_dots(...) SIMD_CALL(row_dots, __VA_ARGS__)
#define row_mix(...) SIMD_CALL(row_mix, __VA_ARGS__)
#define row_product(...) SIMD_CALL(row_product, __VA_ARGS__)
#define row_level(...) SIMD_CALL(row_level, __VA_ARGS__)
#define row_integrate(...) SIMD_CALL(row_integrate, __VA_ARGS__)
#define row_sums(...) SIMD_CALL(row_sums, __VA_ARGS__)

#endif
