/* Sample formats to int16. */
#ifndef GEN2_SAMPLES_KERNELS_H
#define GEN2_SAMPLES_KERNELS_H

#include <string.h>

#include "simd.h"

/* A mapped file comes from main memory, and a processor's own prefetching stops at each page. */
enum { PREFETCHED_FLOATS = 768 };

/* The bits of |x|. They order as magnitudes do, with infinity and NaN on top. */
static inline int32_t magnitude_bits(const float *x)
{
    int32_t bits;
    memcpy(&bits, x, sizeof bits);
    return bits & 0x7FFFFFFF;
}

/* out = in * scale, truncated and saturated; NaN and what is beyond int32 give the lowest value. Returns the largest |out|. */
static inline int32_t scale_floats_plain(const float *in, int count, float scale, int16_t *out)
{
    int32_t peak = 0;
    for (int k = 0; k < count; k++) {
        float x = in[k] * scale;
        out[k] = (int16_t)(x > -32768.0f && x < 2147483648.0f ? (x < 32767.0f ? x : 32767.0f) : -32768.0f);
        if (abs(out[k]) > peak) peak = abs(out[k]);
    }
    return peak;
}

/* Bytes to int16. Unsigned bytes are centred on 127.5. The fixed inner loop lets the compiler vectorise it. */
static inline void widen_bytes(const uint8_t *restrict in, int count, int is_unsigned, int16_t *restrict out)
{
    uint16_t offset = is_unsigned ? 0x8080 : 0;
    int k = 0;
    for (; k + 16 <= count; k += 16)
        for (int j = 0; j < 16; j++) out[k + j] = (int16_t)(in[k + j] << 8 ^ offset);
    for (; k < count; k++) out[k] = (int16_t)(in[k] << 8 ^ offset);
}

#ifdef GEN2_AVX2
AVX2_FN int32_t scale_floats_avx2(const float *in, int count, float scale, int16_t *out)
{
    const __m256 factor = _mm256_set1_ps(scale);
    __m256i peaks = _mm256_setzero_si256();
    long k = 0;
#pragma GCC unroll 2
    for (; k + 16 <= count; k += 16) {
        __builtin_prefetch(in + k + PREFETCHED_FLOATS);
        const __m256i packed = _mm256_packs_epi32(_mm256_cvttps_epi32(_mm256_mul_ps(factor, _mm256_loadu_ps(in + k))),
                                                  _mm256_cvttps_epi32(_mm256_mul_ps(factor, _mm256_loadu_ps(in + k + 8))));
        peaks = _mm256_max_epu16(peaks, _mm256_abs_epi16(packed));
        _mm256_storeu_si256((__m256i *)(out + k), _mm256_permute4x64_epi64(packed, 0xD8));
    }
    const __m128i eight = _mm_max_epu16(_mm256_castsi256_si128(peaks), _mm256_extracti128_si256(peaks, 1));
    const int32_t peak = ~_mm_cvtsi128_si32(_mm_minpos_epu16(_mm_xor_si128(eight, _mm_set1_epi16(-1)))) & 0xFFFF;
    const int32_t rest = scale_floats_plain(in + k, count - (int)k, scale, out + k);
    return rest > peak ? rest : peak;
}
#endif

#ifdef GEN2_NEON
static inline int16x4_t scale_four_neon(const float *in, float scale)
{
    const float32x4_t x = vmulq_n_f32(vld1q_f32(in), scale);
    return vqmovn_s32(vbslq_s32(vcltq_f32(x, vdupq_n_f32(2147483648.0f)), vcvtq_s32_f32(x), vdupq_n_s32(INT32_MIN)));
}

static inline int32_t scale_floats_neon(const float *in, int count, float scale, int16_t *out)
{
    uint16x8_t peaks = vdupq_n_u16(0);
    long k = 0;
#pragma GCC unroll 2
    for (; k + 8 <= count; k += 8) {
        __builtin_prefetch(in + k + PREFETCHED_FLOATS);
        const int16x8_t packed = vcombine_s16(scale_four_neon(in + k, scale), scale_four_neon(in + k + 4, scale));
        peaks = vmaxq_u16(peaks, vreinterpretq_u16_s16(vabsq_s16(packed)));
        vst1q_s16(out + k, packed);
    }
    const uint16x4_t four = vmax_u16(vget_low_u16(peaks), vget_high_u16(peaks)), two = vpmax_u16(four, four);
    const int32_t peak = vget_lane_u16(vpmax_u16(two, two), 0), rest = scale_floats_plain(in + k, count - (int)k, scale, out + k);
    return rest > peak ? rest : peak;
}
#endif

static inline int32_t scale_floats(const float *in, int count, float scale, int16_t *out)
{
    return SIMD_CALL(scale_floats, in, count, scale, out);
}

#endif
