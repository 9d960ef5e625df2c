/* Sample formats to int16. */
#ifndef GEN2_SAMPLES_KERNELS_H
#define GEN2_SAMPLES_KERNELS_H

#include <string.h>

#include "simd.h"

/* The bits of |x|. They order as magnitudes do, with infinity and NaN on top. */
static inline int32_t magnitude_bits(const float *x)
{
    int32_t bits;
    memcpy(&bits, x, sizeof bits);
    return bits & 0x7FFFFFFF;
}

/* out = in * scale, truncated and saturated; NaN gives the lowest value. Returns the largest magnitude_bits. */
static inline int32_t scale_floats_plain(const float *in, int count, float scale, int16_t *out)
{
    int32_t peak = 0;
    for (int k = 0; k < count; k++) {
        float x = in[k] * scale;
        out[k] = (int16_t)(x > -32768.0f ? (x < 32767.0f ? x : 32767.0f) : -32768.0f);
        if (magnitude_bits(in + k) > peak) peak = magnitude_bits(in + k);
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
    const __m256 factor = _mm256_set1_ps(scale), most = _mm256_set1_ps(32767.0f);
    const __m256i no_sign = _mm256_set1_epi32(0x7FFFFFFF);
    __m256i peaks = _mm256_setzero_si256();
    int32_t lanes[8], peak;
    int k = 0;
    for (; k + 16 <= count; k += 16) {
        __m256 a = _mm256_loadu_ps(in + k), b = _mm256_loadu_ps(in + k + 8);
        peaks = _mm256_max_epi32(peaks, _mm256_max_epi32(_mm256_and_si256(_mm256_castps_si256(a), no_sign),
                                                         _mm256_and_si256(_mm256_castps_si256(b), no_sign)));
        /* min passes a NaN in its second operand on, and the conversion turns that into the lowest value. */
        __m256i packed = _mm256_packs_epi32(_mm256_cvttps_epi32(_mm256_min_ps(most, _mm256_mul_ps(a, factor))),
                                            _mm256_cvttps_epi32(_mm256_min_ps(most, _mm256_mul_ps(b, factor))));
        _mm256_storeu_si256((__m256i *)(out + k), _mm256_permute4x64_epi64(packed, 0xD8));
    }
    _mm256_storeu_si256((__m256i *)lanes, peaks);
    peak = scale_floats_plain(in + k, count - k, scale, out + k);
    for (int j = 0; j < 8; j++) peak = lanes[j] > peak ? lanes[j] : peak;
    return peak;
}
#endif

#ifdef GEN2_NEON
static inline int32_t scale_floats_neon(const float *in, int count, float scale, int16_t *out)
{
    const float32x4_t least = vdupq_n_f32(-32768.0f);
    int32x4_t peaks = vdupq_n_s32(0);
    int32_t lanes[4], peak;
    int k = 0;
    for (; k + 8 <= count; k += 8) {
        float32x4_t a = vld1q_f32(in + k), b = vld1q_f32(in + k + 4);
        peaks = vmaxq_s32(peaks, vmaxq_s32(vreinterpretq_s32_f32(vabsq_f32(a)), vreinterpretq_s32_f32(vabsq_f32(b))));
        a = vmulq_n_f32(a, scale), b = vmulq_n_f32(b, scale);
        vst1q_s16(out + k, vcombine_s16(vqmovn_s32(vcvtq_s32_f32(vbslq_f32(vcgtq_f32(a, least), a, least))),
                                        vqmovn_s32(vcvtq_s32_f32(vbslq_f32(vcgtq_f32(b, least), b, least)))));
    }
    vst1q_s32(lanes, peaks);
    peak = scale_floats_plain(in + k, count - k, scale, out + k);
    for (int j = 0; j < 4; j++) peak = lanes[j] > peak ? lanes[j] : peak;
    return peak;
}
#endif

static inline int32_t scale_floats(const float *in, int count, float scale, int16_t *out)
{
    return SIMD_CALL(scale_floats, in, count, scale, out);
}

#endif
