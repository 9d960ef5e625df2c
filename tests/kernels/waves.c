#include <math.h>

#include "check.h"
#include "kernels/waves.h"

enum { CELLS = 300, MOST = 64 };

int main(void)
{
    for (int round = 0; round < 2000; round++) {
        int32_t along[CELLS] = {0}, at[MOST], rises[MOST], chips[MOST], arches[MOST], limit = random_in(1, 8000);
        const WaveEdges edges = {at, rises, chips, arches, 4 * random_in(0, MOST / 4)};
        double kept = 0, late_by_chip = 0;
        Slivers simd, plain;
        for (int k = 1; k < CELLS; k++) along[k] = along[k - 1] + random_in(-8191, 8191);
        for (int k = 0; k < edges.count; k++) {
            at[k] = random_in(1 << 16, ((CELLS - 2) << 16) - 1), rises[k] = random_in(-1, 1);
            chips[k] = random_in(0, 20), arches[k] = random_in(0, 4096);
            const double area = fmax(fmin(along[(at[k] >> 16) + 1] - along[at[k] >> 16], limit), -limit);
            kept += rises[k] != 0, late_by_chip -= rises[k] * area * chips[k];
        }
        const int32_t blur_q12 = round & 1 ? random_in(0, 1200) : 0;
        sum_slivers(along, &edges, limit, blur_q12, &simd);
        sum_slivers_plain(along, &edges, limit, blur_q12, &plain);
        CHECK(!memcmp(&simd, &plain, sizeof plain) && plain.n == kept && (blur_q12 || plain.ec == late_by_chip));

        const WaveClock clock = {random_in(-(9 << 16), 9 << 16), random_in(1 << 16, 9 << 16), random_in(-9000, 9000), random_in(-9000, 9000)};
        int32_t times_q16[MOST], results[MOST];
        time_flips(&clock, chips, arches, rises, edges.count, times_q16, results);
        for (int k = 0; k < edges.count; k++) {
            const int32_t exact = clock.start_q16 + chips[k] * clock.chip_q16 + (arches[k] * clock.bend_q12 >> 8) - rises[k] * clock.half_duty_q16;
            CHECK(times_q16[k] == (exact < 0 ? 0 : exact) && results[k] == rises[k] * (times_q16[k] % 65536 / 16));
        }
        areas_to_chips(along, CELLS - 1, &clock, arches, 0, edges.count, times_q16, results);
        for (int k = 0; k < edges.count; k++) {
            const double cells = fmin(fmax(times_q16[k], 0), ((CELLS - 1) << 16) - 1) / 65536;
            const int32_t *below = along + (int)cells;
            CHECK(times_q16[k] == clock.start_q16 + k * clock.chip_q16 + (arches[k] * clock.bend_q12 >> 8));
            CHECK(results[k] == floor(below[0] + (below[1] - below[0]) * fmod(cells, 1)));
        }
    }
    return 0;
}
