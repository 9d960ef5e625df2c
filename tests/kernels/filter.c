#include <math.h>

#include "check.h"
#include "kernels/filter.h"

enum { MOST = 100, MOST_TAPS = 40 };

int main(void)
{
    for (int round = 0; round < 3000; round++) {
        int16_t iq[2 * (MOST + MOST_TAPS)], turns[2 * MOST], simd[2 * MOST] = {0}, plain[2 * MOST] = {0};
        int32_t simd_sums[2 * MOST + 2] = {(int32_t)random_bits(), (int32_t)random_bits()}, plain_sums[2 * MOST + 2];
        int count = random_in(0, MOST), length = random_in(1, MOST_TAPS);
        int size = 32768 >> random_in(0, 12), gain = 32767 >> random_in(0, 6);
        Matrix taps[MOST_TAPS];
        for (int k = 0; k < 2 * (MOST + MOST_TAPS); k++) iq[k] = (int16_t)random_in(-size, size - 1);
        for (int j = 0; j < MOST_TAPS; j++)
            taps[j] = (Matrix){random_in(-gain, gain), random_in(-gain, gain), random_in(-gain, gain), random_in(-gain, gain)};
        for (int k = 0; k < MOST; k++) {
            double angle = random_in(0, 3600) * M_PI / 1800;
            turns[2 * k] = (int16_t)(32760 * cos(angle));
            turns[2 * k + 1] = (int16_t)(32760 * sin(angle));
        }

        filter_samples(iq, count, taps, length, simd);
        filter_samples_plain(iq, count, taps, length, plain);
        CHECK(!memcmp(simd, plain, sizeof plain));

        subtract_tone(simd, turns, count, taps);
        subtract_tone_plain(plain, turns, count, taps);
        CHECK(!memcmp(simd, plain, sizeof plain));

        memcpy(plain_sums, simd_sums, sizeof plain_sums);
        weigh_and_sum(iq, count, taps, simd_sums);
        weigh_and_sum_plain(iq, count, taps, plain_sums);
        CHECK(!memcmp(simd_sums, plain_sums, sizeof plain_sums));

        differences(simd_sums, count, simd);
        differences_plain(plain_sums, count, plain);
        CHECK(!memcmp(simd, plain, sizeof plain));

        correlate(iq, turns, count, simd_sums);
        correlate_plain(iq, turns, count, plain_sums);
        CHECK(!memcmp(simd_sums, plain_sums, sizeof plain_sums));
    }
    return 0;
}
