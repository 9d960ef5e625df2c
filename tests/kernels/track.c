#include <string.h>

#include "check.h"
#include "kernels/track.h"

enum { SAMPLES = 900 };

int main(void)
{
    static int32_t sums[2 * SAMPLES + 2];
    for (int round = 0; round < 3000; round++) {
        const int folds = random_in(0, 2), count = random_in(1, SEGMENT_PAIRS >> folds), antennas = random_in(1, 2);
        const int32_t chip_q16 = random_in(1 << 15, 48 << 16), gate = random_in(2, 14), clean = random_in(1, SOFT_LIMIT);
        const int most = 32767 >> random_in(0, 12);
        Units simd[2] = {0}, plain[2] = {0};
        int16_t references[4];
        int32_t simd_soft[SEGMENT_PAIRS], plain_soft[SEGMENT_PAIRS];
        Tally simd_tally, plain_tally;
        sums[0] = (int32_t)random_bits(), sums[1] = INT32_MAX;
        for (int k = 2; k < 2 * SAMPLES + 2; k++) sums[k] = sums[k - 2] + random_in(-most - 1, most);
        for (int a = 0; a < antennas; a++) {
            const Pairs pairs = {sums, (random_in(1, SAMPLES) << 16) - 1, random_in(-(9 << 16), 60 << 16), chip_q16,
                                 gate, chip_q16 / gate, round & 1, random_in(1, 18), folds, count};
            measure_units(&pairs, simd + a);
            measure_units_plain(&pairs, plain + a);
        }
        CHECK(!memcmp(simd, plain, sizeof plain));
        for (int k = 0; k < 4; k++) references[k] = (int16_t)(random_in(-8191, 8191) / (1 << random_in(0, 8)));
        judge_units(plain, references, antennas, count, clean, simd_soft, &simd_tally);
        judge_units_plain(plain, references, antennas, count, clean, plain_soft, &plain_tally);
        CHECK(!memcmp(simd_soft, plain_soft, sizeof plain_soft) && !memcmp(&simd_tally, &plain_tally, sizeof(Tally)));

        const Pairs wide = {sums, (SAMPLES << 16) - 1, random_in(-(9 << 16), 60 << 16), chip_q16, gate, chip_q16 / gate, 0, random_in(1, 18), folds, count};
        const int32_t least = clean >> random_in(0, 11);
        CHECK(skim_units(&wide, references, least, simd->values, simd_soft) == skim_units_plain(&wide, references, least, plain->values, plain_soft));
        CHECK(!memcmp(simd, plain, sizeof plain) && !memcmp(simd_soft, plain_soft, sizeof plain_soft));
    }
    return 0;
}
