# An RN16 reply as known chips and antipodal symbols, which makes FM0 and Miller one problem.
#
#   FM0     a symbol is the two chips around a bit's end, which always differ. There are 16, and all are free.
#   Miller  a symbol is half a bit of subcarrier. There are 34, and only some sequences are legal.
#
# A symbol is +1 if its first chip is high, -1 if it is low, and 0 while it is unknown.
from libc.stdint cimport int8_t, int16_t, int32_t, uint8_t, uint16_t

cdef enum:
    MAX_SYMBOLS = 34
    KNOWN = 34  # the index of a symbol that is always +1, to which the preamble's chips belong
    MAX_CHIPS = 624
    OVERLAP_STEPS = 128  # to a chip

cdef struct Code:
    int miller
    bint pilot
    int chips
    int symbols
    int symbol_chips
    int first_chip  # of symbol 0

    # Chip c has the level chip_sign[c] * symbols[chip_symbol[c]]. One more chip is the idle level after the reply.
    uint8_t chip_symbol[MAX_CHIPS + 1]
    int8_t chip_sign[MAX_CHIPS + 1]
    int32_t arch_q12[MAX_CHIPS + 4]  # a parabola that is 0 at the reply's ends and 1 in its middle

    # How the level falls at every second edge of the preamble, from first_tap.
    int first_tap
    int known_taps
    int8_t tap_weights[MAX_CHIPS >> 1]

    # The inner product, in chips, of two symbols so far apart, when both are seen through cells.
    int cell_q8  # a cell, in chips
    int16_t overlap_q8[9 * OVERLAP_STEPS + 1]


cdef void prepare_code(Code *code, int miller, bint pilot, int32_t chip_q16) noexcept nogil
cdef void encode(const Code *code, uint16_t rn16, int bits, int8_t *symbols) noexcept nogil
cdef uint16_t decode(const Code *code, const int8_t *symbols) noexcept nogil
cdef void best_miller(const int32_t *evidence, int count, int8_t *symbols) noexcept nogil
