#include <math.h>

#include "check.h"
#include "kernels/samples.h"

enum { MOST = 100 };

int main(void)
{
    const float odd[] = {NAN, -NAN, INFINITY, -INFINITY, 3e38f, -3e38f, -0.0f, 1e-42f, 32767.5f, -32768.5f};
    for (int round = 0; round < 5000; round++) {
        float in[MOST], scale = ldexpf(1, random_in(-20, 20));
        int16_t simd[MOST] = {0}, plain[MOST] = {0};
        int count = random_in(0, MOST);
        for (int k = 0; k < MOST; k++) in[k] = (float)random_in(-4000000, 4000000) / 100 / scale;
        if (round % 2) in[random_in(0, MOST - 1)] = odd[random_bits() % 10];
        CHECK(scale_floats(in, count, scale, simd) == scale_floats_plain(in, count, scale, plain));
        CHECK(!memcmp(simd, plain, sizeof plain));
    }
    return 0;
}
