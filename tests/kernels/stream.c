#include <math.h>
#include <string.h>

#include "check.h"
#include "kernels/stream.h"

enum { MOST = 132 };

static void random_phasor(int16_t *phasor)
{
    double angle = random_in(0, 3600) * M_PI / 1800;
    phasor[0] = (int16_t)(32760 * cos(angle));
    phasor[1] = (int16_t)(32760 * sin(angle));
}

int main(void)
{
    for (int round = 0; round < 5000; round++) {
        int16_t iq[2 * MOST], turns[2 * MOST];
        int32_t simd[2 * MOST + 2] = {(int32_t)random_bits(), (int32_t)random_bits()}, plain[2 * MOST + 2];
        int count = random_in(0, MOST - 4 * OVERRUN), size = 32768 >> random_in(0, 12);
        Mixer mixer = {.shift = random_in(3, 17)};
        for (int part = 0; part < 2; part++) {
            mixer.dc[part] = (int16_t)random_in(-size / 2, size / 2);
            mixer.carrier[part] = random_in(-32768, 32767);
        }
        random_phasor(mixer.phasor);
        for (int k = 0; k < 2 * MOST; k++) iq[k] = (int16_t)random_in(-size, size - 1);
        for (int k = 0; k < MOST; k++) random_phasor(turns + 2 * k);

        memcpy(plain, simd, sizeof plain);
        CHECK(mix(iq, turns, count, &mixer, simd) == mix_plain(iq, turns, count, &mixer, plain));
        CHECK(!memcmp(simd, plain, 8 * (count + 1)));
        memcpy(plain, simd, sizeof plain);

        SIMD_CALL(quarter_powers, iq, count / 8, mixer.dc, simd);
        quarter_powers_plain(iq, count / 8, mixer.dc, plain);
        CHECK(!memcmp(simd, plain, sizeof plain));

        mean_fours(iq, count / 4, (int16_t *)simd);
        mean_fours_plain(iq, count / 4, (int16_t *)plain);
        CHECK(!memcmp(simd, plain, count / 4 * 4));

        int64_t simd_total[2] = {round, -round}, plain_total[2] = {round, -round};
        add_samples(iq, count, simd_total);
        add_samples_plain(iq, count, plain_total);
        CHECK(!memcmp(simd_total, plain_total, sizeof plain_total));

        int32_t power = quarter_power(iq + 2 * random_in(0, MOST - 1), mixer.dc);
        int32_t low = round % 2 ? power / 8 : 0, high = round % 3 ? power : INT32_MAX;
        CHECK(find_outside(iq, count, mixer.dc, low, high) == find_outside_plain(iq, count, mixer.dc, low, high));
    }
    return 0;
}
