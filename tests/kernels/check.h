/* What the programs that compare kernels share. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#define CHECK(same) check(same, __LINE__)

static inline void check(int same, int line)
{
    if (same) return;
    fprintf(stderr, "the twins differ at line %d\n", line);
    exit(1);
}

static inline uint32_t random_bits(void)
{
    static uint64_t state = 1;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (uint32_t)(state >> 32);
}

/* From `low` to `high`, and one time in four exactly one of the two. */
static inline int32_t random_in(int32_t low, int32_t high)
{
    uint32_t choice = random_bits() % 8;
    return choice == 0 ? low : choice == 1 ? high : low + (int32_t)(random_bits() % (uint32_t)(high - low + 1));
}
