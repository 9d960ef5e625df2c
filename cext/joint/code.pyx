"""The line codes, as the joint detector sees them."""
from libc.string cimport memset

from reader._ext.receiver.slot cimport preamble_chips, reply_chips

cdef enum:
    FM0_PREAMBLE = 0b110100100011  # chips
    MILLER_PREAMBLE = 0b111000011001  # the half-bits of 010111
    MILLER_END = 1  # the last of those
    IMPOSSIBLE = -(1 << 30)


cdef void prepare_code(Code *code, int miller, bint pilot, int32_t chip_q16) noexcept nogil:
    """Fills the tables, unless they already hold this link. `chip_q16` is in cells."""
    cdef int cell_q8 = (256 << 16) // chip_q16
    if code.miller != miller or code.pilot != pilot:
        code.miller, code.pilot, code.cell_q8 = miller, pilot, -1
        code.chips = reply_chips(miller, pilot, 16)
        code.symbols = 16 if miller == 1 else MAX_SYMBOLS
        code.symbol_chips = max(miller, 2)
        code.first_chip = preamble_chips(miller, pilot) + (miller == 1)
        lay_chips(code)
        lay_taps(code)
    if abs(code.cell_q8 - cell_q8) > cell_q8 // 16:
        code.cell_q8 = cell_q8
        lay_overlaps(code)


cdef void lay_chips(Code *code) noexcept nogil:
    cdef int preamble = preamble_chips(code.miller, code.pilot)
    cdef int c, left, high
    for c in range(code.chips + 1):
        code.arch_q12[c] = 16384 * c * (code.chips - c) // (code.chips * code.chips)
        code.chip_symbol[c], high = KNOWN, 0
        if c < preamble:
            left = (preamble - 1 - c) // code.miller
            if left >= 12:
                high = 1 - c % 2
            elif code.miller == 1:
                high = FM0_PREAMBLE >> left & 1
            else:
                high = (MILLER_PREAMBLE >> left ^ c) & 1
        elif code.first_chip <= c < code.chips:
            code.chip_symbol[c] = min((c - code.first_chip) // code.symbol_chips, code.symbols - 1)
            high = 1 - (c - code.first_chip) % 2
        code.chip_sign[c] = 2 * high - 1
    if code.miller == 1:
        code.chip_sign[code.chips - 1] = -1  # the dummy 1 holds its level


cdef void lay_taps(Code *code) noexcept nogil:
    cdef int k, c
    code.first_tap = code.miller > 1
    code.known_taps = (code.first_chip + 1 - code.first_tap) // 2
    for k in range(code.known_taps):
        c = code.first_tap + 2 * k
        code.tap_weights[k] = ((code.chip_sign[c - 1] if c else -1) - code.chip_sign[c]) // 2


cdef inline int whole_overlap(int length, int shift) noexcept nogil:
    return max(length - abs(shift), 0) * (-1 if shift & 1 else 1)


cdef void lay_overlaps(Code *code) noexcept nogil:
    """Straight lines between whole shifts. Cells round each corner, on average as a triangular filter would."""
    cdef int length = code.symbol_chips
    cdef double cell = (code.cell_q8 + 0.5) / 256, sharpness = 1 / cell, shift, near, far, rounding, next_rounding
    cdef int k, n, first, last
    memset(code.overlap_q8, 0, sizeof(code.overlap_q8))
    for n in range(length + 1):
        first, last = whole_overlap(length, n), whole_overlap(length, n + 1)
        rounding = (whole_overlap(length, n - 1) - 2 * first + last) * cell / 6
        next_rounding = (first - 2 * last + whole_overlap(length, n + 2)) * cell / 6
        for k in range(OVERLAP_STEPS):
            shift = k * (1.0 / OVERLAP_STEPS)
            near, far = max(1 - shift * sharpness, 0.0), max(1 - (1 - shift) * sharpness, 0.0)
            code.overlap_q8[n * OVERLAP_STEPS + k] = <int16_t>(256 * (
                first + (last - first) * shift + rounding * near * near * near + next_rounding * far * far * far))


cdef void encode(const Code *code, uint16_t rn16, int bits, int8_t *symbols) noexcept nogil:
    """The symbols of the leading `bits` of an RN16. The rest are unknown."""
    cdef int level = 1, last = 1, bit, b
    memset(symbols, 0, MAX_SYMBOLS)
    symbols[KNOWN] = 1
    for b in range(17 if bits == 16 and code.miller > 1 else bits):
        bit = rn16 >> (15 - b) & 1 if b < 16 else 1
        if code.miller > 1:
            level = level if bit or last else -level
            symbols[2 * b] = level
        level, last = -level if bit else level, bit
        symbols[2 * b + 1 if code.miller > 1 else b] = level


cdef uint16_t decode(const Code *code, const int8_t *symbols) noexcept nogil:
    cdef Py_ssize_t b
    cdef int rn16 = 0
    cdef int last = symbols[KNOWN]
    if code.miller == 1:
        for b in range(16):
            rn16, last = rn16 << 1 | (symbols[b] * last < 0), symbols[b]
    else:
        for b in range(16):
            rn16 = rn16 << 1 | (symbols[2 * b] * symbols[2 * b + 1] < 0)
    return rn16


cdef void best_miller(const int32_t *evidence, int count, int8_t *symbols) noexcept nogil:
    """The first `count` symbols of the legal sequence that agrees best with the evidence for all 34."""
    # A state is 2 * bit + whether the bit ends high. Each has two forerunners, of which one ends in a 0.
    cdef int32_t score[4]
    cdef int32_t before[4]
    cdef uint8_t came_from[17][4]
    cdef int b, state, high, zero, one, first
    for state in range(4):
        score[state] = 0 if state == 2 + MILLER_END else IMPOSSIBLE
    for b in range(17):
        for state in range(4):
            before[state] = score[state]
        for state in range(4):
            high = state & 1
            first = high ^ (state >> 1)
            zero, one = 1 - high, 2 + first
            came_from[b][state] = zero if before[zero] > before[one] else one
            score[state] = (max(before[zero], before[one]) + (2 * first - 1) * evidence[2 * b]
                            + (2 * high - 1) * evidence[2 * b + 1])
    state = 2 + (score[3] > score[2])
    for b in range(16, -1, -1):
        if 2 * b + 1 < count:
            symbols[2 * b + 1] = 2 * (state & 1) - 1
        if 2 * b < count:
            symbols[2 * b] = 2 * ((state ^ state >> 1) & 1) - 1
        state = came_from[b][state]
