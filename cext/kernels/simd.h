/* Which SIMD kernels this build has, and whether to use them now. */
#ifndef GEN2_SIMD_H
#define GEN2_SIMD_H

#include <stdint.h>
#include <stdlib.h>

#if defined(__x86_64__)
#define GEN2_AVX2 1
#include <immintrin.h>
#define AVX2_FN static inline __attribute__((target("avx2")))
#elif defined(__ARM_NEON)
#define GEN2_NEON 1
#include <arm_neon.h>
#endif

/* 1 for the SIMD kernels, 0 for their plain twins, -1 before the first call. Each module has its own copy. */
static int simd_choice = -1;

static inline int simd_available(void)
{
#if defined(GEN2_AVX2)
    return __builtin_cpu_supports("avx2") != 0;
#elif defined(GEN2_NEON)
    return 1;
#else
    return 0;
#endif
}

/* GEN2READER_PLAIN in the environment turns the SIMD kernels off. */
static inline int simd_on(void)
{
    if (__builtin_expect(simd_choice < 0, 0)) simd_choice = simd_available() && !getenv("GEN2READER_PLAIN");
    return simd_choice;
}

static inline const char *simd_kernels(void)
{
#if defined(GEN2_NEON)
    return simd_on() ? "neon" : "plain";
#else
    return simd_on() ? "avx2" : "plain";
#endif
}

/* Calls NAME_avx2, NAME_neon or NAME_plain. */
#if defined(GEN2_AVX2)
#define SIMD_CALL(name, ...) (simd_on() ? name##_avx2(__VA_ARGS__) : name##_plain(__VA_ARGS__))
#elif defined(GEN2_NEON)
#define SIMD_CALL(name, ...) (simd_on() ? name##_neon(__VA_ARGS__) : name##_plain(__VA_ARGS__))
#else
#define SIMD_CALL(name, ...) name##_plain(__VA_ARGS__)
#endif

#endif
