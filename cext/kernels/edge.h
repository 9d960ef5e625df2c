/* Finds the next edge of the envelope, and when it passed half height. Powers are quarter powers, as in stream.h. */
#ifndef GEN2_EDGE_KERNELS_H
#define GEN2_EDGE_KERNELS_H

#include "stream.h"

enum {
    MAX_SMOOTHING = 32,
    AROUND = 4,         /* also the longest smoothing whose energies fit 32 bits */
    LONGEST_EDGE = 512, /* so many samples before `iq` may be read, with MAX_SMOOTHING more, and as many after the end */
};

typedef struct {
    int smoothing;                  /* an energy is the sum of so many powers */
    int32_t fall_power, rise_power; /* where an edge is noticed */
    int64_t middle_energy;          /* and where it is timed */
} Levels;

/* The eight samples from AROUND before a likely edge, a bit for each. */
typedef struct {
    uint32_t energies[8];
    unsigned noticed;  /* past the level, both alone and with those before it */
    unsigned not_past; /* the middle */
} Around;

typedef int FindOutside(const int16_t *iq, int count, const int16_t *dc, int32_t low, int32_t high);
typedef void QuarterPowers(const int16_t *iq, int eights, const int16_t *dc, int32_t *powers);
typedef void LookAround(const int16_t *iq, const int16_t *dc, const Levels *levels, int rising, Around *around);

/* The energy passed the middle between `back` samples ago, when it was `energy`, and the next, when it was `after`. */
static inline float age_between(const Levels *levels, long back, int64_t energy, int64_t after)
{
    const float fraction = (float)llabs(levels->middle_energy - energy) / (float)(llabs(after - energy) + 1);
    return (float)back - (fraction < 1 ? fraction : 1);
}

/* How many samples ago the energy that ends with sample 0 passed the middle. `powers` goes back `known` samples. */
static inline __attribute__((always_inline)) float edge_age(const int16_t *iq, const int16_t *dc, const int32_t *powers,
                                                            long known, const Levels *levels, int64_t energy, int rising)
{
    const long span = levels->smoothing;
    int64_t after = energy;
    long back = 0;
    for (; (energy > levels->middle_energy) == rising && back < LONGEST_EDGE; back++) {
        after = energy;
        energy += back + span <= known ? powers[-back - span] - powers[-back]
                                       : quarter_power(iq - 2 * (back + span), dc) - quarter_power(iq - 2 * back, dc);
    }
    return age_between(levels, back, energy, after);
}

/* The first sample that is past the level both alone and with those before it, or `count`. */
static inline __attribute__((always_inline)) int edge_with(FindOutside *find, QuarterPowers *lay, const int16_t *iq, long count,
                                                           const int16_t *dc, const Levels *levels, int rising, float *age)
{
    const long span = levels->smoothing, eights = (span + 1) / 2, before = 8 * eights - span;
    const int32_t level = rising ? levels->rise_power : levels->fall_power;
    int32_t window[4 * MAX_SMOOTHING + 8];
    const int32_t *powers = window + before;
    for (long at = 0; at < count; at += span) {
        at += find(iq + 2 * at, (int)(count - at), dc, rising ? 0 : level, rising ? level : INT32_MAX);
        if (at == count) break;
        lay(iq + 2 * (at - before), (int)eights, dc, window);
        int64_t energy = 0;
        for (long k = -span; k < 0; k++) energy += powers[k];
        for (long k = 0; k < span && at + k < count; k++) {
            energy += powers[k] - powers[k - span];
            if (rising ? energy > level * (int64_t)span && powers[k] > level : energy < level * (int64_t)span && powers[k] < level) {
                *age = edge_age(iq + 2 * (at + k), dc, powers + k, before + k, levels, energy, rising);
                return (int)(at + k);
            }
        }
    }
    return (int)count;
}

/* The same for a short smoothing, as at the usual rates, with no loop over single samples. */
static inline __attribute__((always_inline)) int short_edge_with(FindOutside *find, LookAround *look, const int16_t *iq, long count,
                                                                 const int16_t *dc, const Levels *levels, int rising, float *age)
{
    const long span = levels->smoothing;
    const int32_t level = rising ? levels->rise_power : levels->fall_power;
    Around around;
    for (long at = 0; at < count; at += span) {
        at += find(iq + 2 * at, (int)(count - at), dc, rising ? 0 : level, rising ? level : INT32_MAX);
        if (at == count) break;
        look(iq + 2 * (at - AROUND), dc, levels, rising, &around);
        const int k = __builtin_ctz(around.noticed >> AROUND | 1u << span);
        if (k == span || at + k >= count) continue;
        const int lane = AROUND + k, last = 30 - __builtin_clz((around.not_past & ((2u << lane) - 1)) << 1 | 1);
        *age = last < 0 ? edge_age(iq + 2 * (at + k), dc, NULL, 0, levels, around.energies[lane], rising)
                        : age_between(levels, lane - last, around.energies[last], around.energies[last + (last < lane)]);
        return (int)(at + k);
    }
    return (int)count;
}

static inline int find_edge_plain(const int16_t *iq, int count, const int16_t *dc, const Levels *levels, int rising, float *age)
{
    return edge_with(find_outside_plain, quarter_powers_plain, iq, count, dc, levels, rising != 0, age);
}

#if defined(GEN2_AVX2)
AVX2_FN unsigned lane_bits_avx2(__m256i lanes) { return (unsigned)_mm256_movemask_ps(_mm256_castsi256_ps(lanes)); }

AVX2_FN void look_around_avx2(const int16_t *iq, const int16_t *dc, const Levels *levels, int rising, Around *around)
{
    const uint32_t level = (uint32_t)(rising ? levels->rise_power : levels->fall_power), top = 1u << 31;
    const __m256i offset = pairs_avx2(dc[0], dc[1]), power = eight_powers_avx2(iq, offset);
    __m256i energy = power;
    for (long k = 1; k < levels->smoothing; k++) energy = _mm256_add_epi32(energy, eight_powers_avx2(iq - 2 * k, offset));
    _mm256_storeu_si256((__m256i *)around->energies, energy);
    energy = _mm256_xor_si256(energy, _mm256_set1_epi32((int32_t)top)); /* since only signed numbers can be compared */
    const __m256i one = _mm256_set1_epi32((int32_t)level), all = _mm256_set1_epi32((int32_t)(level * (uint32_t)levels->smoothing ^ top));
    around->noticed = lane_bits_avx2(rising ? _mm256_and_si256(_mm256_cmpgt_epi32(energy, all), _mm256_cmpgt_epi32(power, one))
                                            : _mm256_and_si256(_mm256_cmpgt_epi32(all, energy), _mm256_cmpgt_epi32(one, power)));
    const unsigned over = lane_bits_avx2(_mm256_cmpgt_epi32(energy, _mm256_set1_epi32((int32_t)((uint32_t)levels->middle_energy ^ top))));
    around->not_past = rising ? ~over : over;
}

static __attribute__((target("avx2"), flatten, noinline, unused)) int long_edge_avx2(const int16_t *iq, int count, const int16_t *dc, const Levels *levels, int rising, float *age)
{
    return rising ? edge_with(find_outside_avx2, quarter_powers_avx2, iq, count, dc, levels, 1, age)
                  : edge_with(find_outside_avx2, quarter_powers_avx2, iq, count, dc, levels, 0, age);
}

AVX2_FN __attribute__((flatten)) int find_edge_avx2(const int16_t *iq, int count, const int16_t *dc, const Levels *levels, int rising, float *age)
{
    if (levels->smoothing > AROUND) return long_edge_avx2(iq, count, dc, levels, rising, age);
    return rising ? short_edge_with(find_outside_avx2, look_around_avx2, iq, count, dc, levels, 1, age)
                  : short_edge_with(find_outside_avx2, look_around_avx2, iq, count, dc, levels, 0, age);
}
#elif defined(GEN2_NEON)
static inline unsigned lane_bits_neon(uint32x4_t low, uint32x4_t high)
{
    static const uint8_t bits[8] = {1, 2, 4, 8, 16, 32, 64, 128};
    const uint8x8_t chosen = vand_u8(vmovn_u16(vcombine_u16(vmovn_u32(low), vmovn_u32(high))), vld1_u8(bits));
    return (unsigned)vget_lane_u64(vpaddl_u32(vpaddl_u16(vpaddl_u8(chosen))), 0);
}

static inline void look_around_neon(const int16_t *iq, const int16_t *dc, const Levels *levels, int rising, Around *around)
{
    const int32_t level = rising ? levels->rise_power : levels->fall_power;
    const int16x8_t dc_i = vdupq_n_s16(dc[0]), dc_q = vdupq_n_s16(dc[1]);
    const int32x4x2_t power = eight_powers_neon(iq, dc_i, dc_q);
    uint32x4_t low = vreinterpretq_u32_s32(power.val[0]), high = vreinterpretq_u32_s32(power.val[1]);
    for (long k = 1; k < levels->smoothing; k++) {
        const int32x4x2_t earlier = eight_powers_neon(iq - 2 * k, dc_i, dc_q);
        low = vaddq_u32(low, vreinterpretq_u32_s32(earlier.val[0])), high = vaddq_u32(high, vreinterpretq_u32_s32(earlier.val[1]));
    }
    vst1q_u32(around->energies, low), vst1q_u32(around->energies + 4, high);
    const int32x4_t one = vdupq_n_s32(level);
    const uint32x4_t all = vdupq_n_u32((uint32_t)level * (uint32_t)levels->smoothing), middle = vdupq_n_u32((uint32_t)levels->middle_energy);
    around->noticed = rising ? lane_bits_neon(vandq_u32(vcgtq_u32(low, all), vcgtq_s32(power.val[0], one)),
                                              vandq_u32(vcgtq_u32(high, all), vcgtq_s32(power.val[1], one)))
                             : lane_bits_neon(vandq_u32(vcltq_u32(low, all), vcltq_s32(power.val[0], one)),
                                              vandq_u32(vcltq_u32(high, all), vcltq_s32(power.val[1], one)));
    const unsigned over = lane_bits_neon(vcgtq_u32(low, middle), vcgtq_u32(high, middle));
    around->not_past = rising ? ~over : over;
}

static inline __attribute__((flatten)) int find_edge_neon(const int16_t *iq, int count, const int16_t *dc, const Levels *levels, int rising, float *age)
{
    if (levels->smoothing > AROUND)
        return rising ? edge_with(find_outside_neon, quarter_powers_neon, iq, count, dc, levels, 1, age)
                      : edge_with(find_outside_neon, quarter_powers_neon, iq, count, dc, levels, 0, age);
    return rising ? short_edge_with(find_outside_neon, look_around_neon, iq, count, dc, levels, 1, age)
                  : short_edge_with(find_outside_neon, look_around_neon, iq, count, dc, levels, 0, age);
}
#endif

#define find_edge(...) SIMD_CALL(find_edge, __VA_ARGS__)

#endif
