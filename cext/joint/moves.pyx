"""Ways to shake a fit out of a local minimum."""
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memmove

from reader._ext.joint.fit cimport Track, drop, swing_dot
from reader._ext.joint.math cimport draw
from reader._ext.receiver.detector cimport MAX_TAGS


cdef Track *most_alike(Fit *fit, const Track *track, int lanes) noexcept nogil:
    """The other tag whose swing is nearest to this one's, or to its opposite."""
    cdef Track *nearest = NULL
    cdef Track *other
    cdef int64_t dot, gap, least = 0
    cdef int k
    for k in range(fit.count):
        other = &fit.tracks[k]
        dot = swing_dot(track, other, lanes)
        gap = swing_dot(other, other, lanes) - 2 * max(dot, -dot)
        if other != track and (nearest == NULL or gap < least):
            nearest, least = other, gap
    return nearest


cdef void cross(Fit *fit, int symbols, int lanes, uint32_t *random) noexcept nogil:
    """Swaps a span of symbols between two tags that are easily mixed up. The fit must have two."""
    cdef Track *one = &fit.tracks[draw(random, fit.count)]
    cdef Track *other = most_alike(fit, one, lanes)
    cdef int sign = 1 if swing_dot(one, other, lanes) > 0 else -1
    cdef int first = max(draw(random, symbols * 3 // 2) - symbols // 2, 0), k
    for k in range(first, min(first + 1 + draw(random, 2 * symbols), symbols)):
        one.symbols[k], other.symbols[k] = sign * other.symbols[k], sign * one.symbols[k]


cdef void reclock(Fit *fit, int chips, int lanes, uint32_t *random) noexcept nogil:
    """Gives two tags that are easily mixed up new clocks, either side of their mean. The fit must have two."""
    cdef Track *one = &fit.tracks[draw(random, fit.count)]
    cdef Track *other = most_alike(fit, one, lanes)
    cdef int32_t start_q16 = (one.start_q16 + other.start_q16) // 2, chip_q16 = (one.chip_q16 + other.chip_q16) // 2
    cdef int32_t first_q16 = chip_q16 * (draw(random, 65) - 32) // 256
    cdef int32_t last_q16 = chip_q16 * (draw(random, 65) - 32) // 256
    one.start_q16, one.chip_q16 = start_q16 + first_q16, chip_q16 + (last_q16 - first_q16) // chips
    other.start_q16, other.chip_q16 = start_q16 - first_q16, chip_q16 - (last_q16 - first_q16) // chips


cdef int quietest_group(const Fit *fit, int lanes, uint32_t *random) noexcept nogil:
    """A mask of tags whose swings nearly cancel, so that the preamble says little about them."""
    cdef int64_t total, power, least = 0
    cdef int best = 0, group, lane, k
    for group in range(1, 1 << fit.count):
        power = 0
        for lane in range(lanes):
            total = 0
            for k in range(fit.count):
                total += fit.tracks[k].swing_q3[lane] * (group >> k & 1)
            power += total * total
        power *= 1 + draw(random, 16)
        if not best or power < least:
            best, least = group, power
    return best


cdef void slide(Track *track, int32_t towards_q16) noexcept nogil:
    """Moves an FM0 tag's preamble by a bit if that brings it nearer, and leaves its data where they are."""
    if track.start_q16 > towards_q16 + track.chip_q16:
        memmove(&track.symbols[1], &track.symbols[0], 15)
        track.symbols[0], track.start_q16 = 0, track.start_q16 - 2 * track.chip_q16
    elif track.start_q16 < towards_q16 - track.chip_q16:
        memmove(&track.symbols[0], &track.symbols[1], 15)
        track.symbols[15], track.start_q16 = 0, track.start_q16 + 2 * track.chip_q16


cdef void reseat(Fit *fit, int lanes, uint32_t *random) noexcept nogil:
    """FM0 data fit as well upside down, or a bit late. Only the preamble tells, so this tries others."""
    cdef int32_t towards_q16 = fit.tracks[draw(random, fit.count)].start_q16
    cdef int group = quietest_group(fit, lanes, random), k, symbol
    cdef bint slides = draw(random, 2), inverts = not slides or draw(random, 2)
    for k in range(fit.count):
        if not group >> k & 1:
            continue
        if slides:
            slide(&fit.tracks[k], towards_q16)
        for symbol in range(16 * inverts):
            fit.tracks[k].symbols[symbol] *= -1


cdef int weakest(const Fit *fit) noexcept nogil:
    cdef int index = 0, k
    for k in range(fit.count):
        if fit.tracks[k].worth < fit.tracks[index].worth:
            index = k
    return index


cdef void knock_out(Fit *fit, uint32_t *random) noexcept nogil:
    """Drops one tag or more. Half the time the weakest is among them."""
    cdef int k
    for k in range(min(1 + draw(random, min(fit.count, MAX_TAGS - 1)), fit.count)):
        drop(fit, weakest(fit) if k == 0 and draw(random, 2) else draw(random, fit.count))
