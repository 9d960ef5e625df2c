"""What Miller's pilot leaves open. It is a bare subcarrier, so it looks like a spur, and like itself a chip on."""
from libc.stdint cimport int64_t

from reader._ext.receiver.slot cimport preamble_chips, sum_at
from reader._ext.receiver.sync cimport look_up
from reader._ext.receiver.tracker cimport SEGMENT_CHIPS

cdef enum:
    MAX_SHIFT = 80  # chips
    MAX_CHIPS = 352 + 2 * MAX_SHIFT + SEGMENT_CHIPS  # the longest preamble, with room on both sides


cdef bint is_tone(Tracker tracker, const Slot *slot, Iq step) noexcept nogil:
    """A spur near the link frequency looks like Miller's pilot, but is there before any reply may start."""
    cdef int64_t start_q16 = tracker.guess_start_q16, chip_q16 = tracker.guess_chip_q16, at_q16
    cdef int64_t periods = min(slot.earliest_q16 // (2 * chip_q16) - 1, 8)
    cdef Iq early, middle, late
    cdef double along = 0
    cdef int k
    if periods < 5:
        return False
    at_q16 = start_q16 - 2 * chip_q16 * ((start_q16 - slot.earliest_q16) // (2 * chip_q16) + 1)
    for k in range(periods):
        late = sum_at(slot.sums[0], slot.count, at_q16 - 2 * k * chip_q16)
        middle = sum_at(slot.sums[0], slot.count, at_q16 - (2 * k + 1) * chip_q16)
        early = sum_at(slot.sums[0], slot.count, at_q16 - (2 * k + 2) * chip_q16)
        along += (<double>(2 * middle.i - early.i - late.i) * step.i
                  + <double>(2 * middle.q - early.q - late.q) * step.q)
    along *= 16 * 65536 / (periods * chip_q16 * (<double>step.i * step.i + <double>step.q * step.q + 1))
    return 0.65 < along < 2


cdef void sum_alternately(Tracker tracker, const Slot *slot, int antenna, int before, int first, int chips,
                          Iq *out) noexcept nogil:
    """The running sum of so many chips with alternating signs, from `before` chips ahead of segment `first`."""
    cdef int k, last_segment = first + (chips - 1) // SEGMENT_CHIPS
    cdef Iq last, total, value
    look_up(slot, antenna, tracker.time_q16(first * SEGMENT_CHIPS) - before * tracker.segments[first].chip_q16,
            tracker.segments[first].chip_q16, before, out)
    for k in range(chips // SEGMENT_CHIPS + 1):
        look_up(slot, antenna, tracker.time_q16((first + k) * SEGMENT_CHIPS),
                tracker.segments[min(first + k, last_segment)].chip_q16, SEGMENT_CHIPS,
                out + before + k * SEGMENT_CHIPS)
    last, total = out[0], Iq(0, 0)
    for k in range(before + chips + 1):
        value = out[k]
        total.i += value.i - last.i if k & 1 else last.i - value.i
        total.q += value.q - last.q if k & 1 else last.q - value.q
        last, out[k] = value, total


cdef bint find_shift(Tracker tracker, const Slot *slot, int *shift) noexcept nogil:
    """The phase flips at the preamble's end tell."""
    cdef int m = slot.miller, chips = preamble_chips(m, slot.pilot)
    cdef int64_t start_q16 = tracker.guess_start_q16, chip_q16 = tracker.guess_chip_q16
    cdef int before = <int>min(max((start_q16 - slot.earliest_q16) // chip_q16 + 1, 1), MAX_SHIFT)
    cdef int after = <int>min(max((slot.latest_q16 - start_q16) // chip_q16 + 1, 1), MAX_SHIFT)
    cdef Iq alternating[MAX_CHIPS]
    cdef double scores[2 * MAX_SHIFT + 1]
    cdef double i, q, weight
    cdef const Iq *at
    cdef int a, k, best = before, first = 0
    tracker.extend(slot, (chips + after + m - 1) // m, False)
    if tracker.units * m < chips + after:
        return False
    if not tracker.is_clean():
        tracker.polish(slot, tracker.units, 24, 4)
    else:  # the flips are plain enough without the pilot's start
        first = (chips - 16 * m) // SEGMENT_CHIPS
        chips -= first * SEGMENT_CHIPS
    for a in range(slot.antennas):
        sum_alternately(tracker, slot, a, before, first, chips + after, alternating)
        weight = 1.0 / slot.noise_q8[a]
        for k in range(before + after + 1):
            at = alternating + k + chips - 12 * m  # the phase flips 3, 7, 9 and 11 half bits on
            i = at[12 * m].i - alternating[k].i + 2 * (at[3 * m].i - at[7 * m].i + at[9 * m].i - at[11 * m].i)
            q = at[12 * m].q - alternating[k].q + 2 * (at[3 * m].q - at[7 * m].q + at[9 * m].q - at[11 * m].q)
            scores[k] = (scores[k] if a else 0) + (i * i + q * q) * weight
    for k in range(before + after + 1):
        if scores[k] > scores[best]:
            best = k
    shift[0] = best - before
    return True
