"""Ways to shake a fit out of a local minimum."""
from libc.stdint cimport int32_t, int64_t

from reader._ext.auto_fit cimport Track, drop, swing_dot
from reader._ext.auto_math cimport draw
from reader._ext.detector cimport MAX_TAGS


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
    """Swaps a stretch of symbols between two tags that are easily mixed up. The fit must have two."""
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
