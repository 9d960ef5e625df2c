#include <string.h>

#include "check.h"
#include "kernels/grid.h"

enum { SAMPLES = 400, POINTS = 40 };

int main(void)
{
    for (int round = 0; round < 5000; round++) {
        int32_t sums[2 * SAMPLES + 2] = {(int32_t)random_bits(), INT32_MAX}, simd[2 * POINTS] = {0}, plain[2 * POINTS] = {0};
        int count = random_in(0, SAMPLES), points = random_in(0, POINTS);
        int32_t step_q16 = random_in(1, 20 << 16), at_q16 = random_in(-(9 << 16), SAMPLES << 16) >> random_in(0, 3);
        for (int k = 2; k < 2 * SAMPLES + 2; k++) sums[k] = sums[k - 2] + random_in(-32768, 32767);
        sums_on_grid(sums, count, at_q16, step_q16, points, simd);
        sums_on_grid_plain(sums, count, at_q16, step_q16, points, plain);
        CHECK(!memcmp(simd, plain, sizeof plain));
    }
    return 0;
}
