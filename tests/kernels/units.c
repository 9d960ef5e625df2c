#include <string.h>

#include "check.h"
#include "kernels/units.h"

enum { MOST = 170 };

int main(void)
{
    for (int round = 0; round < 3000; round++) {
        int16_t values[2 * (MOST + 8)];
        int32_t signs[MOST + 8];
        const int count = random_in(0, MOST);
        UnitSums simd, plain;
        for (int k = 0; k < 2 * (MOST + 8); k++) values[k] = (int16_t)random_in(-32768, 32767), signs[k / 2] = random_in(-2, 2);
        sum_units(values, signs, count, &simd);
        sum_units_plain(values, signs, count, &plain);
        CHECK(!memcmp(&simd, &plain, sizeof plain));
    }
    return 0;
}
