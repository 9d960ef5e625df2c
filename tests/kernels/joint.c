#include <string.h>

#include "kernels/joint.h"
#include "check.h"

enum { MOST = 1024, TERMS = 20, TAPS = 312 };

static int16_t rows[TERMS][MOST + 1], simd[MOST], plain[MOST];

/* Every tenth round has rows that stay at a limit, where sums are largest. */
static void fill_rows(int round, int limit)
{
    for (int j = 0; j < TERMS; j++)
        for (int i = 0; i <= MOST; i++)
            rows[j][i] = (int16_t)(round % 10 ? random_in(-limit, limit) : j & 2 ? -limit : limit);
}

static void check_rows(int round)
{
    const int count = 16 * random_in(0, MOST / 16), terms = random_in(0, TERMS), bits = random_in(4, 7);
    const int16_t *pointers[TERMS], *base = round & 1 ? rows[0] + 1 : NULL;
    int32_t simd_sums[MOST], plain_sums[MOST];
    int16_t weights[TERMS];
    fill_rows(round, ROW_LIMIT);
    for (int j = 0; j < TERMS; j++) pointers[j] = rows[j], weights[j] = (int16_t)random_in(-32767, 32767);
    for (int j = 0; j < 3; j++)
        CHECK(row_dot(rows[0], rows[j] + 1, count) == row_dot_plain(rows[0], rows[j] + 1, count));

    row_mix(simd, base, pointers, weights, terms, count);
    row_mix_plain(plain, base, pointers, weights, terms, count);
    CHECK(!memcmp(simd, plain, sizeof plain));
    row_product(simd, rows[1], rows[2], count);
    row_product_plain(plain, rows[1], rows[2], count);
    CHECK(!memcmp(simd, plain, sizeof plain));
    row_level(simd, bits, count >> bits << bits);
    row_level_plain(plain, bits, count >> bits << bits);
    CHECK(!memcmp(simd, plain, sizeof plain));
    row_integrate(simd, rows[0] + 1, count);
    row_integrate_plain(plain, rows[0] + 1, count);
    CHECK(!memcmp(simd, plain, sizeof plain));
    row_sums(simd_sums, rows[2], count);
    row_sums_plain(plain_sums, rows[2], count);
    CHECK(!memcmp(simd_sums, plain_sums, count * sizeof(int32_t)));
}

static void check_comb(int round)
{
    int8_t weights[TAPS];
    const Comb comb = {random_in(0, 9 << 16), random_in(1 << 16, 3 << 16), weights,
                       random_in(1, 176),     random_in(0, 34),            random_in(1, 4)};
    fill_rows(round, 32767 / (comb.known + comb.groups * comb.group_taps));
    for (int k = 0; k < TAPS; k++) weights[k] = (int8_t)(round % 10 ? random_in(-1, 1) : 1);
    comb_score(rows[0], &comb, simd, simd + COMB_STARTS);
    comb_score_plain(rows[0], &comb, plain, plain + COMB_STARTS);
    CHECK(!memcmp(simd, plain, sizeof plain));
}

static void check_trellis(void)
{
    const int memory = random_in(4, 6), own = random_in(-(1 << 22), 1 << 22);
    int32_t old[64], pair[6], simd_next[64] = {0}, plain_next[64] = {0};
    for (int s = 0; s < 64; s++) old[s] = random_in(-(1 << 29), 1 << 29);
    for (int d = 0; d < 6; d++) pair[d] = random_in(-(1 << 18), 1 << 18);
    trellis_step(old, simd_next, own, pair, memory);
    trellis_step_plain(old, plain_next, own, pair, memory);
    CHECK(!memcmp(simd_next, plain_next, sizeof plain_next));
}

int main(void)
{
    for (int round = 0; round < 300; round++) {
        check_rows(round);
        check_comb(round);
        check_trellis();
    }
    return 0;
}
