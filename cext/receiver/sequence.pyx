"""Maximum-likelihood bits from the tracker's units. `soft` points at the first unit after the preamble."""

cdef unsigned int LEGAL_STEPS = 0b0101_1010_1001_0110  # for each state from 3 down, a bit for each that may precede it


cdef int units_for_bits(int miller, int bits) noexcept nogil:
    """Units after the preamble that bear on a reply of so many bits."""
    return bits if miller == 1 else 2 * (bits + 1)


cdef int detect_bits(int miller, const int32_t *soft, int units, int most_bits, bint ends, uint8_t *bits,
                     uint8_t *scratch) noexcept nogil:
    """Returns how many bits there were units for. With `ends`, the dummy 1 follows `most_bits`.

    `scratch` holds most_bits + 1 bytes.
    """
    if miller == 1:
        return detect_fm0(soft, min(units, most_bits), bits)
    cdef int count = min(units // 2, most_bits + 1)
    if count > 0 and detect_clean_miller(soft, count, most_bits, ends, bits):
        return min(count, most_bits)
    return detect_miller(soft, count, most_bits, ends, bits, scratch)


cdef int detect_fm0(const int32_t *soft, int count, uint8_t *bits) noexcept nogil:
    """Bit boundaries are independent, and a 1 lies between two that go opposite ways."""
    cdef bint falls = True
    cdef int k
    for k in range(count):
        bits[k] = falls != (soft[k] >= 0)
        falls = soft[k] >= 0
    return max(count, 0)


cdef bint detect_clean_miller(const int32_t *soft, int count, int most_bits, bint ends, uint8_t *bits) noexcept nogil:
    """If the units' own signs obey Miller's rules, no sequence is likelier. The states are those of `detect_miller`."""
    cdef unsigned int state = 3, before, first, second, legal = 1
    cdef Py_ssize_t k
    for k in range(count):
        first, second = soft[2 * k] >= 0, soft[2 * k + 1] >= 0
        before, state = state, 2 * (first ^ second) + second
        legal &= LEGAL_STEPS >> (4 * state + before)
        if k < most_bits:
            bits[k] = state >> 1
    return legal and (state >= 2 or not (ends and count > most_bits))


cdef int detect_miller(const int32_t *soft, int count, int most_bits, bint ends, uint8_t *bits,
                       uint8_t *choices) noexcept nogil:
    """Viterbi over four states: 2 * bit + (1 if the bit ends in the pilot's phase, else 0)."""
    cdef int32_t scores[4]
    cdef int32_t same, flip, down, up
    cdef int k, state
    if count <= 0:
        return 0
    scores[:] = [-(1 << 30), -(1 << 30), -(1 << 30), 0]
    for k in range(count):
        same, flip = soft[2 * k] + soft[2 * k + 1], soft[2 * k] - soft[2 * k + 1]
        # A 0 after a 0 flips the phase at its start; nothing else does.
        choices[k] = ((scores[2] > scores[1]) | (scores[3] > scores[0]) << 1
                      | (scores[3] > scores[1]) << 2 | (scores[2] > scores[0]) << 3)
        down, up = max(scores[1], scores[3]) + flip, max(scores[0], scores[2]) - flip
        scores[0], scores[1] = max(scores[1], scores[2]) - same, max(scores[0], scores[3]) + same
        scores[2], scores[3] = down, up
    state = 2 + (scores[3] > scores[2])
    if not (ends and count > most_bits):
        for k in range(2):
            if scores[k] > scores[state]:
                state = k
    for k in range(count - 1, -1, -1):
        if k < most_bits:
            bits[k] = state >> 1
        if choices[k] >> state & 1:
            state = 2 + (state == 1 or state == 2)
        else:
            state = 1 - (state & 1)
    return min(count, most_bits)
