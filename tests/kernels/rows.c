#include <string.h>

#include "kernels/rows.h"
#include "check.h"

enum { MOST = 1024, TERMS = 20 };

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
    int64_t simd_dots[TERMS], plain_dots[TERMS];
    int16_t weights[TERMS];
    fill_rows(round, ROW_LIMIT);
    for (int j = 0; j < TERMS; j++) pointers[j] = rows[j], weights[j] = (int16_t)random_in(-32767, 32767);
    for (int j = 0; j < 3; j++)
        CHECK(row_dot(rows[0], rows[j] + 1, count) == row_dot_plain(rows[0], rows[j] + 1, count));
    row_dots(rows[0] + 1, pointers, terms, count, simd_dots);
    row_dots_plain(rows[0] + 1, pointers, terms, count, plain_dots);
    CHECK(!memcmp(simd_dots, plain_dots, terms * sizeof(int64_t)));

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

int main(void)
{
    for (int round = 0; round < 300; round++) check_rows(round);
    return 0;
}
