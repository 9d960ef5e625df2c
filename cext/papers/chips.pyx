"""One tag's chips: encoding them, fitting a channel to them, and detecting the bits in them."""
from libc.stdint cimport int64_t, uint8_t, uint16_t

from reader._ext.receiver.detector cimport Tag
from reader._ext.receiver.slot cimport Iq, Slot, preamble_chips, reply_chips
from reader._ext.receiver.sync cimport preamble_level

cdef struct Path:
    int64_t i
    int64_t q
    int64_t metric  # what paths are compared by
    bint alive


cdef int encode_rn16(const Slot *slot, uint16_t rn16, uint8_t *levels) noexcept nogil:
    """Writes each chip's level, from the preamble to the dummy bit, and returns their number."""
    cdef int m = slot.miller, level = 1, previous = 1, bit, k, n
    cdef int at = preamble_chips(m, slot.pilot)
    for k in range(at):
        levels[k] = preamble_level(m, slot.pilot, k)
    for n in range(RN16_BITS, -1, -1):
        bit = (rn16 << 1 | 1) >> n & 1
        level ^= m == 1 or (bit | previous) == 0
        for k in range(2 * m):
            if k == m:
                level ^= bit ^ (m == 1)
            levels[at + k] = level ^ (k & 1 if m > 1 else 0)
        at, previous = at + 2 * m, bit
    return reply_chips(m, slot.pilot, RN16_BITS)


cdef Iq mean_level(const Slot *slot, int antenna, const Tag *tag, int chips, int level) noexcept nogil:
    """The mean of those of a reply's first chips that are at `level`. `chips` covers the preamble at least."""
    cdef uint8_t levels[MAX_RN16_CHIPS]
    cdef Iq total = iq(0, 0)
    cdef int count = 0, k
    encode_rn16(slot, tag.rn16, levels)
    for k in range(chips):
        if levels[k] == level:
            total, count = plus(total, chip_q4(slot, antenna, tag, k)), count + 1
    return scaled(total, 1, count)


cdef Iq fit_step(const Slot *slot, int antenna, const Tag *tag, int chips) noexcept nogil:
    """The least-squares step over a reply's first chips, with the DC unknown."""
    return minus(mean_level(slot, antenna, tag, chips, 1), mean_level(slot, antenna, tag, chips, 0))


cdef Iq _subcarrier(const Slot *slot, const Tag *tag, int first) noexcept nogil:
    """Half a Miller bit against the zero-centred subcarrier, which no DC can move."""
    cdef Iq total = iq(0, 0)
    cdef int k
    for k in range(slot.miller // 2):
        total = plus(total, minus(chip_q4(slot, 0, tag, first + 2 * k), chip_q4(slot, 0, tag, first + 2 * k + 1)))
    return total


cdef inline int _state_before(int state, int earlier_bit) noexcept nogil:
    """A state is twice the bit, plus 1 if it starts low. The level flips inside a 1, and between two 0s."""
    return 2 * earlier_bit + ((state & 1) ^ (earlier_bit | (state < 2)))


cdef inline Path _extended(Path path, Iq weight, Iq step, bint coherent) noexcept nogil:
    path.i += weight.i
    path.q += weight.q
    # 129 bits of 8 differences, each within 2^20, leave each part of a path within 2^30.1.
    path.metric = path.i * step.i + path.q * step.q if coherent else path.i * path.i + path.q * path.q
    return path


cdef void detect_miller(const Slot *slot, const Tag *tag, bint coherent, int count, uint8_t *bits) noexcept nogil:
    """The Viterbi search of Ouroutzoglou et al., over up to MAX_SEQUENCE_BITS bits and the dummy.

    Paths carry complex sums. Their projections on the step are compared (eq. 14), or their sizes (algorithm 1).
    """
    cdef uint8_t earlier_bits[MAX_SEQUENCE_BITS + 1][4]
    cdef Path paths[4]
    cdef Path old[4]
    cdef Path rival
    cdef Iq early, late, weight
    cdef int m = slot.miller, first = preamble_chips(m, slot.pilot), n, state, bit
    for state in range(4):
        paths[state] = Path(0, 0, 0, state == 3)  # the preamble's last bit
    for n in range(count + 1):
        early, late = _subcarrier(slot, tag, first + 2 * m * n), _subcarrier(slot, tag, first + 2 * m * n + m)
        for state in range(4):
            old[state] = paths[state]
        for state in range(4):
            weight = scaled(minus(early, late) if state >> 1 else plus(early, late), -1 if state & 1 else 1, 1)
            for bit in range(2):
                rival = _extended(old[_state_before(state, bit)], weight, tag.step_q4[0], coherent)
                if bit == 0 or (rival.alive and (not paths[state].alive or rival.metric > paths[state].metric)):
                    paths[state], earlier_bits[n][state] = rival, bit
    state = 2 if paths[2].metric >= paths[3].metric else 3
    for n in range(count, 0, -1):
        bits[n - 1] = earlier_bits[n][state]
        state = _state_before(state, bits[n - 1])


cdef void _detect_fm0(const Slot *slot, const Tag *tag, uint8_t *bits) noexcept nogil:
    """The level flips at every bit boundary, so each flip's direction is all that there is to decide."""
    cdef int first = preamble_chips(1, slot.pilot), n
    cdef bint fell = True, falls
    cdef Iq fall
    for n in range(RN16_BITS):
        fall = minus(chip_q4(slot, 0, tag, first + 2 * n + 1), chip_q4(slot, 0, tag, first + 2 * n + 2))
        falls = dot(fall, tag.step_q4[0]) > 0
        bits[n], fell = falls != fell, falls


cdef uint16_t detect_rn16(const Slot *slot, const Tag *tag, bint coherent) noexcept nogil:
    """Sequence detection of a lone tag on the first antenna. FM0 is always detected coherently."""
    cdef uint8_t bits[RN16_BITS]
    cdef int rn16 = 0, n
    if slot.miller == 1:
        _detect_fm0(slot, tag, bits)
    else:
        detect_miller(slot, tag, coherent, RN16_BITS, bits)
    for n in range(RN16_BITS):
        rn16 = rn16 << 1 | bits[n]
    return rn16
