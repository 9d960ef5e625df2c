#include <math.h>
#include <string.h>

#include "check.h"
#include "kernels/sync.h"

enum { CHIPS = 100, POINTS = 6 * CHIPS + SYNC_LANES };

int main(void)
{
    for (int round = 0; round < 2000; round++) {
        int16_t edges[2 * POINTS];
        int32_t simd[SYNC_LANES], plain[SYNC_LANES], chip_q16 = random_in(180000, 345000);
        Tap taps[CHIPS];
        int count = random_in(1, CHIPS), group = 0, at_limit = round % 10 == 0;
        for (int k = 0; k < 2 * POINTS; k++) edges[k] = (int16_t)(at_limit ? 320 : random_in(-320, 320));
        for (int k = 0; k < count; k++) {
            int ends = k == count - 1 || (!at_limit && random_bits() % 8 == 0);
            group++;
            taps[k] = (Tap){(int16_t)k, at_limit || random_bits() % 2 ? 1 : -1, ends ? 32768 / sqrt(2 * group) : 0};
            group *= !ends;
        }
        score_starts(edges, taps, count, chip_q16, simd);
        score_starts_plain(edges, taps, count, chip_q16, plain);
        CHECK(!memcmp(simd, plain, sizeof plain));
    }
    return 0;
}
