#include <string.h>

#include "check.h"
#include "kernels/joint.h"

enum { MOST = 1024, TAPS = 312 };

static void check_comb(int round)
{
    int16_t row[MOST], simd[2 * COMB_STARTS], plain[2 * COMB_STARTS];
    int8_t weights[TAPS];
    const Comb comb = {random_in(0, 9 << 16), random_in(1 << 16, 3 << 16), weights,
                       random_in(1, 176),     random_in(0, 34),            random_in(1, 4)};
    const int limit = 32767 / (comb.known + comb.groups * comb.group_taps);
    /* Every tenth round stays at the limit, where sums are largest. */
    for (int i = 0; i < MOST; i++) row[i] = (int16_t)(round % 10 ? random_in(-limit, limit) : limit);
    for (int k = 0; k < TAPS; k++) weights[k] = (int8_t)(round % 10 ? random_in(-1, 1) : 1);
    comb_score(row, &comb, simd, simd + COMB_STARTS);
    comb_score_plain(row, &comb, plain, plain + COMB_STARTS);
    CHECK(!memcmp(simd, plain, sizeof plain));
}

static void check_trellis(void)
{
    enum { NODES = 20 };
    const int memory = random_in(4, 6), count = random_in(0, NODES);
    int32_t values[TRELLIS_MEMORY + NODES], evidence[NODES], overlaps[NODES * TRELLIS_MEMORY];
    int32_t simd[(NODES + 1) * TRELLIS_STATES] = {0}, plain[(NODES + 1) * TRELLIS_STATES] = {0};
    for (int k = 0; k < TRELLIS_MEMORY + NODES; k++) values[k] = random_in(-1, 1);
    for (int k = 0; k < NODES; k++) evidence[k] = random_in(-(1 << 22), 1 << 22);
    for (int k = 0; k < NODES * TRELLIS_MEMORY; k++) overlaps[k] = random_in(-(1 << 17), 1 << 17);
    trellis_run(values + TRELLIS_MEMORY, evidence, overlaps, count, memory, simd);
    trellis_run_plain(values + TRELLIS_MEMORY, evidence, overlaps, count, memory, plain);
    CHECK(!memcmp(simd, plain, sizeof plain));
}

int main(void)
{
    for (int round = 0; round < 300; round++) {
        check_comb(round);
        check_trellis();
    }
    return 0;
}
