/* The joint detector's loops over the edges of a tag's wave, four at a time. Arrays hold whole fours. */
#ifndef GEN2_WAVES_KERNELS_H
#define GEN2_WAVES_KERNELS_H

#include <string.h>

#include "simd.h"

/* The edges of a wave. */
typedef struct {
    const int32_t *at_q16; /* in cells: at least 1, and with two cells after */
    const int32_t *rises;  /* 1 or -1; 0 leaves an edge out */
    const int32_t *chips, *arches_q12;
    int count;
} WaveEdges;

/* Sums over the edges, of chip number c, arch a and area e. */
typedef struct {
    float n, c, a, cc, ca, aa, e, ec, ea;
    float wider;  /* high chips are wider than drawn */
    float softer;
} Slivers;

/* The compiler's own vectors let one text serve every processor, with the same rounding on each. */
typedef int32_t FourInts __attribute__((vector_size(16)));
typedef float FourFloats __attribute__((vector_size(16)));

static inline __attribute__((always_inline)) FourInts four_ints(const int32_t *from)
{
    FourInts four;
    memcpy(&four, from, sizeof four);
    return four;
}

static inline __attribute__((always_inline)) float four_total(FourFloats x) { return (x[0] + x[1]) + (x[2] + x[3]); }

/* Chip c starts at start + c * chip + bend * arch, and then the duty error moves a rise forward and a fall back. */
typedef struct {
    int32_t start_q16, chip_q16, bend_q12, half_duty_q16;
} WaveClock;

static inline __attribute__((always_inline)) FourInts chip_starts(const WaveClock *clock, FourInts chips, FourInts arches_q12)
{
    return clock->start_q16 + chips * clock->chip_q16 + (arches_q12 * clock->bend_q12 >> 8);
}

/* When each flip falls, and how much of its change, in Q12, belongs to the cell after its own. */
static inline __attribute__((always_inline)) void time_flips_plain(const WaveClock *clock, const int32_t *chips, const int32_t *arches_q12,
                                                                   const int32_t *changes, int count, int32_t *at_q16, int32_t *late)
{
    const WaveClock own = *clock;
    for (long k = 0; k < count; k += 4) {
        const FourInts change = four_ints(changes + k);
        const FourInts exact = chip_starts(&own, four_ints(chips + k), four_ints(arches_q12 + k)) - change * own.half_duty_q16;
        const FourInts at = exact & (exact > 0), share = change * ((at & 0xFFFF) >> 4);
        memcpy(at_q16 + k, &at, sizeof at), memcpy(late + k, &share, sizeof share);
    }
}

/* The start of each of `count` chips from `first`, and the running sum `along` at that time, held within its `cells`. */
static inline __attribute__((always_inline)) void areas_to_chips_plain(const int32_t *along, int cells, const WaveClock *clock, const int32_t *arches_q12,
                                                                       int first, int count, int32_t *at_q16, int32_t *areas)
{
    const WaveClock own = *clock;
    const int32_t last_q16 = (cells << 16) - 1;
    FourInts chips = (FourInts){0, 1, 2, 3} + first;
    for (long k = 0; k < count; k += 4, chips += 4) {
        const FourInts exact = chip_starts(&own, chips, four_ints(arches_q12 + first + k)), over = exact > last_q16;
        const FourInts at = (exact & (exact > 0) & ~over) | (last_q16 & over), cell = at >> 16;
        const int32_t *p = along + cell[0], *q = along + cell[1], *r = along + cell[2], *s = along + cell[3];
        const FourInts below = {p[0], q[0], r[0], s[0]}, above = {p[1], q[1], r[1], s[1]};
        const FourInts area = below + ((above - below) * (at & 0xFFFF) >> 16);
        memcpy(at_q16 + k, &exact, sizeof exact), memcpy(areas + k, &area, sizeof area);
    }
}

/* Makes whole fours of edges from a wave's flips. Only a change of 2 is an edge, and none lies outside the cells. */
static inline void lay_rises(const int32_t *flips_q16, const int32_t *changes, int count, int32_t last_q16, int32_t *at_q16, int32_t *rises)
{
    for (int k = 0; k < count; k += 4) {
        const FourInts at = four_ints(flips_q16 + k), change = four_ints(changes + k);
        const FourInts kept = ((FourInts){0, 1, 2, 3} < count - k) & (at >= 65536) & (at <= last_q16);
        const FourInts safe = (at & kept) | (65536 & ~kept), rise = change >> 1 & kept & ((change & 1) - 1);
        memcpy(at_q16 + k, &safe, sizeof safe), memcpy(rises + k, &rise, sizeof rise);
    }
}

/* `along` is the residual's running sum. An area is held within `limit`, and takes in `blur_q12` of each neighbour. */
static inline __attribute__((always_inline)) void sum_slivers_plain(const int32_t *along, const WaveEdges *edges, int32_t limit,
                                                                    int32_t blur_q12, Slivers *out)
{
    FourFloats n = {0}, c = n, a = n, cc = n, ca = n, aa = n, e = n, ec = n, ea = n, wider = n, softer = n;
    for (long k = 0; k < edges->count; k += 4) {
        const int32_t *at = edges->at_q16 + k, *p = along + (at[0] >> 16), *q = along + (at[1] >> 16);
        const int32_t *r = along + (at[2] >> 16), *s = along + (at[3] >> 16);
        const FourInts first = {p[-1], q[-1], r[-1], s[-1]}, second = {p[0], q[0], r[0], s[0]};
        const FourInts third = {p[1], q[1], r[1], s[1]}, fourth = {p[2], q[2], r[2], s[2]};
        const FourInts inside = third - second, early = second - first - inside, both = early + fourth - third - inside;
        const FourInts whole = inside + (both * blur_q12 >> 12), over = whole > limit, under = whole < -limit;
        const FourFloats rise = __builtin_convertvector(four_ints(edges->rises + k), FourFloats), kept = rise * rise;
        const FourFloats area = __builtin_convertvector((whole & ~(over | under)) | (limit & over) | (-limit & under), FourFloats);
        const FourFloats chip = kept * __builtin_convertvector(four_ints(edges->chips + k), FourFloats), late = -rise * area;
        const FourFloats arch = kept * __builtin_convertvector(four_ints(edges->arches_q12 + k), FourFloats);
        softer += rise * __builtin_convertvector(early - (both * ((four_ints(at) & 0xFFFF) >> 4) >> 12), FourFloats);
        wider += kept * area;
        n += kept, c += chip, a += arch, cc += chip * chip, ca += chip * arch, aa += arch * arch;
        e += late, ec += late * chip, ea += late * arch;
    }
    *out = (Slivers){four_total(n), four_total(c), four_total(a), four_total(cc), four_total(ca), four_total(aa),
                     four_total(e), four_total(ec), four_total(ea), four_total(wider), four_total(softer)};
}

#if defined(GEN2_AVX2)
AVX2_FN void sum_slivers_avx2(const int32_t *along, const WaveEdges *edges, int32_t limit, int32_t blur_q12, Slivers *out)
{
    sum_slivers_plain(along, edges, limit, blur_q12, out);
}

AVX2_FN void time_flips_avx2(const WaveClock *clock, const int32_t *chips, const int32_t *arches_q12, const int32_t *changes, int count,
                             int32_t *at_q16, int32_t *late)
{
    time_flips_plain(clock, chips, arches_q12, changes, count, at_q16, late);
}

AVX2_FN void areas_to_chips_avx2(const int32_t *along, int cells, const WaveClock *clock, const int32_t *arches_q12, int first, int count,
                                 int32_t *at_q16, int32_t *areas)
{
    areas_to_chips_plain(along, cells, clock, arches_q12, first, count, at_q16, areas);
}

#define sum_slivers(...) SIMD_CALL(sum_slivers, __VA_ARGS__)
#define time_flips(...) SIMD_CALL(time_flips, __VA_ARGS__)
#define areas_to_chips(...) SIMD_CALL(areas_to_chips, __VA_ARGS__)
#else /* on ARM, the plain ones are NEON already */
#define time_flips time_flips_plain
#define areas_to_chips areas_to_chips_plain
#define sum_slivers sum_slivers_plain
#endif

#endif
