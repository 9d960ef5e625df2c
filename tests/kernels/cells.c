#include <string.h>

#include "check.h"
#include "kernels/cells.h"

enum { CELLS = 70, WIDTH = 8 };

typedef struct {
    int32_t raw[2 * CELLS], low[2], high[2];
    int16_t i[CELLS], q[CELLS];
} Result;

int main(void)
{
    for (int round = 0; round < 1000; round++) {
        int32_t sums[2 * CELLS * WIDTH + 2] = {(int32_t)random_bits(), INT32_MAX};
        const int32_t centre[2] = {random_in(-9999, 9999), random_in(-9999, 9999)}, gain_q16 = random_in(1, 7000);
        const int count = random_in(0, CELLS), width = random_in(1, WIDTH);
        Result simd = {.low = {INT32_MAX, 5}, .high = {INT32_MIN, 5}}, plain = simd;
        for (int k = 2; k < 2 * CELLS * WIDTH + 2; k++) sums[k] = sums[k - 2] + random_in(-32768, 32767);
        sum_cells(sums, width, count, simd.raw, simd.low, simd.high);
        sum_cells_plain(sums, width, count, plain.raw, plain.low, plain.high);
        scale_cells(plain.raw, centre, gain_q16, count, simd.i, simd.q);
        scale_cells_plain(plain.raw, centre, gain_q16, count, plain.i, plain.q);
        CHECK(!memcmp(&simd, &plain, sizeof plain));
    }
    return 0;
}
