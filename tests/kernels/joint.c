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
    const int memory = random_in(4, 6), own = random_in(-(1 << 22), 1 << 22);
    int32_t old[64], pair[6], simd_next[64] = {0}, plain_next[64] = {0};
    for (int s = 0; s < 64; s++) old[s] = random_in(-(1 << 29), 1 << 29);
    for (int d = 0; d < 6; d++) pair[d] = random_in(-(1 << 18), 1 << 18);
    trellis_step(old, simd_next, own, pair, memory);
    trellis_step_plain(old, plain_next, own, pair, memory);
    CHECK(!memcmp(simd_next, plain_next, sizeof plain_next));
}

int main(void)
{
    for (int round = 0; round < 300; round++) {
        check_comb(round);
        check_trellis();
    }
    return 0;
}
