/* Finds the next edge of the envelope, and when it passed half height. Powers are quarter powers, as in stream.h. */
#ifndef GEN2_EDGE_KERNELS_H
#define GEN2_EDGE_KERNELS_H

#include "stream.h"

enum {
    MAX_SMOOTHING = 32,
    LONGEST_EDGE = 512, /* so many samples before `iq` may be read, with MAX_SMOOTHING more, and as many after the end */
};

typedef struct {
    int smoothing;                  /* an energy is the sum of so many powers */
    int32_t fall_power, rise_power; /* where an edge is noticed */
    int64_t middle_energy;          /* and where it is timed */
} Levels;

typedef int FindOutside(const int16_t *iq, int count, const int16_t *dc, int32_t low, int32_t high);
typedef void QuarterPowers(const int16_t *iq, int eights, const int16_t *dc, int32_t *powers);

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
    const float fraction = (float)llabs(levels->middle_energy - energy) / (float)(llabs(after - energy) + 1);
    return (float)back - (fraction < 1 ? fraction : 1);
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

static inline int find_edge_plain(const int16_t *iq, int count, const int16_t *dc, const Levels *levels, int rising, float *age)
{
    return edge_with(find_outside_plain, quarter_powers_plain, iq, count, dc, levels, rising != 0, age);
}

#if defined(GEN2_AVX2)
AVX2_FN __attribute__((flatten)) int find_edge_avx2(const int16_t *iq, int count, const int16_t *dc, const Levels *levels, int rising, float *age)
{
    return rising ? edge_with(find_outside_avx2, quarter_powers_avx2, iq, count, dc, levels, 1, age)
                  : edge_with(find_outside_avx2, quarter_powers_avx2, iq, count, dc, levels, 0, age);
}
#elif defined(GEN2_NEON)
static inline __attribute__((flatten)) int find_edge_neon(const int16_t *iq, int count, const int16_t *dc, const Levels *levels, int rising, float *age)
{
    return rising ? edge_with(find_outside_neon, quarter_powers_neon, iq, count, dc, levels, 1, age)
                  : edge_with(find_outside_neon, quarter_powers_neon, iq, count, dc, levels, 0, age);
}
#endif

#define find_edge(...) SIMD_CALL(find_edge, __VA_ARGS__)

#endif
