#include <math.h>

#include "check.h"
#include "kernels/edge.h"

enum { BEFORE = LONGEST_EDGE + 4 * MAX_SMOOTHING, MOST = 200, SAMPLES = BEFORE + MOST + MAX_SMOOTHING };

/* A straight edge in a little noise: the twins must agree, and both must say when it passed half height. */
int main(void)
{
    static int16_t iq[2 * SAMPLES];
    for (int round = 0; round < 3000; round++) {
        const int rising = round & 1, span = random_in(1, round & 2 ? AROUND : MAX_SMOOTHING), length = random_in(2 * span, 100), high = 16000;
        const int middle = random_in(0, 60), count = round % 5 ? MOST : random_in(0, MOST);
        const int16_t dc[2] = {(int16_t)random_in(-900, 900), (int16_t)random_in(-900, 900)};
        const Levels levels = {span, (int32_t)pow(0.2 * high, 2), (int32_t)pow(0.3 * high, 2), (int64_t)pow(0.25 * high, 2) * span};
        for (int k = 0; k < SAMPLES; k++) {
            const double share = fmin(fmax(0.5 + (rising ? 1.0 : -1.0) * (k - BEFORE - middle) / length, 0), 1);
            iq[2 * k] = (int16_t)(dc[0] + high * share + random_in(-20, 20)), iq[2 * k + 1] = (int16_t)(dc[1] + random_in(-20, 20));
        }
        float simd_age = 0, plain_age = 0;
        const int at = find_edge(iq + 2 * BEFORE, count, dc, &levels, rising, &simd_age);
        CHECK(at == find_edge_plain(iq + 2 * BEFORE, count, dc, &levels, rising, &plain_age) && simd_age == plain_age);
        CHECK(at == count ? count < MOST : fabs(at - simd_age - 0.5 * (span - 1) - middle) < 0.5 + 0.03 * length);
    }
    /* Noise up to full scale crosses the levels in every order. */
    for (int round = 0; round < 20000; round++) {
        const int span = random_in(1, AROUND + 1), count = random_in(0, 40), size = round % 3 ? 32767 : 300;
        const int16_t dc[2] = {(int16_t)random_in(-size / 2, size / 2), (int16_t)random_in(-size / 2, size / 2)};
        const int32_t quarter = size * size / 4;
        const Levels levels = {span, quarter / 3, 3 * (quarter / 2), (int64_t)(round & 4 ? quarter : quarter / 2) * span};
        for (int k = 2 * (BEFORE - 16); k < 2 * (BEFORE + 48); k++) iq[k] = (int16_t)(round % 7 || k % 16 > 9 ? random_in(-size, size) : -32768);
        float simd_age = 0, plain_age = 0;
        const int at = find_edge(iq + 2 * BEFORE, count, dc, &levels, round & 1, &simd_age);
        CHECK(at == find_edge_plain(iq + 2 * BEFORE, count, dc, &levels, round & 1, &plain_age) && simd_age == plain_age);
    }
    return 0;
}
