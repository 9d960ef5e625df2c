"""Decides how many tags a slot holds.

Any extra tag lowers the residual, so each must pay a price. Noise sets one part of it. The other is a share of what
remains unexplained: real tags never fit down to the noise, and a second copy of a tag would mop some of that up.
"""
from libc.math cimport sqrt
from libc.stdint cimport INT64_MAX
from libc.string cimport memset

from reader._ext.joint.code cimport Code
from reader._ext.joint.fit cimport Track, in_step, swing_dot

cdef enum:
    # In variances of one lane.
    TAG_PRICE = 56
    TERM_PRICE = 16
    # As one part in so many of the slot's energy.
    FAINTEST = 400  # tag that is believed: 26 dB down
    MODEL_ERROR = 3000


cdef int64_t tag_price(const Cells *cells) noexcept nogil:
    return TAG_PRICE * cells.noise + cells.energy // FAINTEST + cells.distortion // 4


cdef int64_t cost(const Cells *cells, const Fit *fit) noexcept nogil:
    return fit.residual - fit.excused + fit.term_count * TERM_PRICE * cells.noise


cdef int64_t excess(const Cells *cells, const Fit *fit) noexcept nogil:
    """What the fit leaves beyond noise. The slot's figure for that is rough, so a white residual may exceed it."""
    cdef int carrier = cells.carrier_terms if cells.carrier_terms else cells.count >> cells.block_bits
    cdef int64_t fitted = cells.noise * (cells.lanes * (carrier + fit.count + fit.term_count) + 2 * fit.count)
    cdef int64_t noise = cells.noise * cells.lanes * cells.count - fitted
    cdef int64_t beyond = fit.residual - fit.excused - noise
    return max(min(beyond, 2 * (fit.coherence + fitted)), beyond - noise // 3, 0)


cdef bint explains(const Cells *cells, const Fit *fit) noexcept nogil:
    """Whether chance and the model's own error account for the excess."""
    cdef int values = cells.lanes * cells.count
    cdef int variances = <int>(2.5 * sqrt(2 * values))
    return excess(cells, fit) <= variances * cells.noise + cells.energy // MODEL_ERROR + cells.distortion // 8


cdef bint fits_closely(const Cells *cells, const Fit *fit) noexcept nogil:
    """Whether little is left but white noise. A burst in T1 overstates the noise, so `explains` is not enough."""
    if explains(cells, fit) and not fit.excused:
        return fit.coherence < cells.energy // 10
    return excess(cells, fit) + fit.excused // 2 < cells.energy // 20


cdef int64_t least_margin(const Fit *fit) noexcept nogil:
    cdef int64_t least = INT64_MAX
    cdef int k
    for k in range(fit.count):
        least = min(least, fit.tracks[k].margin)
    return least


cdef bint settles(const Cells *cells, const Fit *fit) noexcept nogil:
    """Whether the fit explains the cells, and leaves no symbol in doubt between tags."""
    return (fit.count < 2 or least_margin(fit) >= tag_price(cells)) and explains(cells, fit)


cdef bint has_safe_tag(const Cells *cells, const Fit *fit) noexcept nogil:
    """Whether some tag's symbols would stand, whatever is still unexplained."""
    cdef int k
    for k in range(fit.count):
        if fit.tracks[k].margin > TAG_PRICE * cells.noise + 4 * excess(cells, fit):
            return True
    return False


cdef bint helps(const Cells *cells, int64_t before, const Fit *fit) noexcept nogil:
    """Whether the last tag did enough to go on. In a crowd, one tag explains only a small share."""
    return before - cost(cells, fit) > tag_price(cells) + excess(cells, fit) // 6


cdef bint repeats(const Model *model, const Track *one, const Track *other) noexcept nogil:
    """Whether two tracks are one RN16, or cancel almost everywhere, as they would to draw a spike."""
    cdef const Code *code = model.code
    cdef int lanes = model.cells.lanes, differ = 0, k
    if not (one.symbols[code.symbols - 1] and other.symbols[code.symbols - 1]):
        return False  # the first few bits may well agree
    for k in range(code.symbols):
        differ += one.symbols[k] != other.symbols[k]
        if 6 * differ > code.symbols:
            return False
    if differ == 0 or not in_step(model, one, other):
        return differ == 0
    return -2.1 * swing_dot(one, other, lanes) > swing_dot(one, one, lanes) + swing_dot(other, other, lanes)


cdef int needless_tag(const Model *model, const Fit *fit) noexcept nogil:
    """The least useful tag among those that explain too little or repeat another, or -1."""
    cdef int needless = 0, worst = -1, k, j
    for k in range(fit.count):
        needless |= (fit.tracks[k].worth < tag_price(&model.cells)) << k
        for j in range(k):
            if repeats(model, &fit.tracks[k], &fit.tracks[j]):
                needless |= 1 << k | 1 << j
    for k in range(fit.count):
        if needless >> k & 1 and (worst < 0 or fit.tracks[k].worth < fit.tracks[worst].worth):
            worst = k
    return worst


cdef void clear_orders(Orders *orders) noexcept nogil:
    memset(orders.held, 0, sizeof(orders.held))
    orders.chosen = orders.deepest = -1


cdef bint outweighs(const Cells *cells, const Fit *more, const Fit *fewer) noexcept nogil:
    """A residual as large as a tag is a crowd, not a flaw in the model, so it raises the price less."""
    cdef int64_t unexplained = excess(cells, more) + fewer.excused // 3, price = 0, left
    cdef int _
    for _ in range(more.count - fewer.count):
        left = unexplained + price
        price += tag_price(cells) + min(left // 2, cells.energy // 40 + left // 6)
    return cost(cells, fewer) - cost(cells, more) > price


cdef bint enter(Orders *orders, const Cells *cells, const Fit *fit) noexcept nogil:
    """Keeps the fit if it is the best of its size. True if that is real progress."""
    cdef int count = fit.count, k
    cdef int64_t gain = cost(cells, &orders.fits[count]) - cost(cells, fit) if orders.held[count] else 1LL << 60
    if gain <= 0:
        return False
    orders.fits[count], orders.held[count], orders.chosen = fit[0], True, -1
    for k in range(MAX_TAGS + 1):
        if not orders.held[k]:
            continue
        if orders.chosen < 0 or outweighs(cells, &orders.fits[k], &orders.fits[orders.chosen]):
            orders.chosen = orders.deepest = k
        elif helps(cells, cost(cells, &orders.fits[orders.deepest]), &orders.fits[k]):
            orders.deepest = k
    return orders.chosen <= count <= orders.deepest and gain > 4 * cells.noise + excess(cells, fit) // 16
