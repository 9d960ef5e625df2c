#include <string.h>

#include "check.h"
#include "kernels/sync.h"

int main(void)
{
    static int32_t sums[2 * (MAX_EDGES + 8)];
    static Edges simd, plain;
    for (int round = 0; round < 600; round++) {
        const int most = 1 << random_in(2, 20), first = random_in(0, 200), count = random_in(1, 100);
        const int16_t stretch_q15 = (int16_t)random_in(-10000, 10000);
        Taps taps = {.rises = random_in(0, 24), .weight_q15 = (int16_t)random_in(1, 5000)};
        int simd_start, plain_start;
        simd.antennas = plain.antennas = random_in(1, 2);
        for (int a = 0; a < plain.antennas; a++) {
            const int32_t gain_q20 = random_in(1, 4) * (64 << 20) / most;
            sums[0] = (int32_t)random_bits(), sums[1] = INT32_MAX;
            for (int k = 2; k < 2 * (MAX_EDGES + 8); k++) sums[k] = sums[k - 2] + random_in(-most, most) / 4;
            find_steps(&simd, a, sums, gain_q20, MAX_EDGES);
            find_steps_plain(&plain, a, sums, gain_q20, MAX_EDGES);
        }
        CHECK(!memcmp(&simd, &plain, sizeof plain));
        taps.falls = taps.rises + random_in(0, 24), taps.unknown = taps.falls + random_in(0, 16);
        for (int k = 0; k < taps.unknown; k++) taps.points[k] = (int16_t)random_in(0, 400);
        CHECK(best_start(&plain, &taps, stretch_q15, first, count, &simd_start)
              == best_start_plain(&plain, &taps, stretch_q15, first, count, &plain_start));
        CHECK(simd_start == plain_start);
    }
    return 0;
}
