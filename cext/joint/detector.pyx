"""The default RN16 detector, which counts the tags in a slot and separates them.

The slot is summed into cells, a few to a chip. I and Q of each antenna are lanes. For K tags, cell n of lane l is

    y[l, n] = c[l, n] + sum_k h[l, k, n] x_k[n] + sum_jk g[l, j, k] x_j[n] x_k[n] + w[l, n]

    x_k  tag k's wave: -1 idle, +1 reflecting, set by its bits and its clock (start, period, drift, duty, edges)
    h    its channel: half of its step           c  what is left of the carrier, which wanders slowly
         (a polynomial in n, if it moves)
    g    coupling between two tags' antennas     w  white Gaussian noise, of one variance in every lane

With such noise the most likely tags are those with the least residual energy, so the verdict minimises

    sum_ln w[l, n]^2 + K * price

by turns: `scan` finds a tag, `fit` solves for h, g and c, `trellis` decides the bits, `clock` corrects the timing,
`terms` admits couplings and motion, `misfit` excuses curved edges, `order` sets the price and so K, and `search`
escapes local minima. Cells are int16, a wave's 1 is 4096, times are cells in Q16, and energies are sums of squared
cells. The model is that of Bletsas and others ("Single-antenna Coherent Detection of Collided FM0 RFID Signals") with
the delay of Skyvalakis and Bletsas ("Asynchronous Reception of 2 RFID Tags"), widened to five tags, Miller codes,
separate clocks and coupling. The search is this project's own.

The single-tag detector goes first. If its tag explains the slot down to the noise, that is the verdict. Otherwise the
joint search takes over. This module decides when that search gets fresh samples, when it stops, and which verdict
stands. A slot that is still open is a live one, where time is short and one right RN16 is enough.
"""
cimport cython
from libc.math cimport sqrt
from libc.stdint cimport int64_t
from libc.stdlib cimport calloc, free

from reader._ext.joint.cells cimport Cells, cells_ready, cells_wanted, frame_cells, load_cells
from reader._ext.joint.code cimport prepare_code
from reader._ext.joint.fit cimport Model, mean_blur_q12
from reader._ext.joint.order cimport Orders, explains, fits_closely, has_safe_tag, least_margin, settles, tag_price
from reader._ext.joint.search cimport RESTING, advance, begin_next_round, begin_round, reset_search
from reader._ext.joint.verdict cimport end_q16, fit_from, lone_end_q16, regrid, verdict_from
from reader._ext.receiver.quality cimport Fit as ReplyFit

cdef enum:
    CHIP_CELLS = 4  # about, on the coarse grid
    MIN_CELLS = 16
    COARSE_ROUNDS = 16
    LAST_CHECK_BITS = 9  # two tags seldom agree for so long
    LAG_BITS = 5
    PAGE_BYTES = 4096

cdef double PLAIN_EBN0 = 60, PLAIN_RESIDUAL = 1.5, PLAIN_DEPTH = 2000
cdef double FINE_CELLS = 2048
cdef double CROWD_CHIP_CELLS = 14
cdef double FINE_BLUR_Q12 = 1000


@cython.final
cdef class JointDetector(Detector):
    """Finds up to five tags. It may be stopped after any step."""

    def __cinit__(self):
        cdef size_t page
        self.single, self.can_be_frugal = Single(), True
        self.search = <Search *>calloc(1, sizeof(Search))
        if not self.search:
            raise MemoryError()
        for page in range(0, sizeof(Search), PAGE_BYTES):  # a page's first use must not fall in a live slot
            (<volatile char *>self.search)[page] = 0

    def __dealloc__(self):
        free(self.search)

    cdef void begin(self, const Slot *slot) noexcept nogil:
        Detector.begin(self, slot)
        self.single.frugal = self.frugal
        self.single.begin(slot)
        self.loaded = self.fine = self.crowded = self.alone = False
        self.loaded_bits, self.waiting, self.search.work, self.search.random = 0, 0, 0, 1
        reset_search(self.search)

    cdef bint step(self, const Slot *slot) noexcept nogil:
        cdef bint busy
        if not self.crowded:
            self.single.committed = self.committed
            busy = self.single.step(slot)
            self.verdict = self.single.verdict
            if busy or self.frugal or not slot.miller or (not slot.closed and (self.alone or not self.verdict.count)):
                return busy
            if slot.closed and self._is_plainly_alone(slot):
                return False
        if not self._plan(slot):
            return False
        if advance(self.search) or not self.crowded:
            self._publish(slot)
        return True

    cdef bint _is_plainly_alone(self, const Slot *slot) noexcept nogil:
        """Any other tag that could be read would show in what the matched filter leaves of this one."""
        cdef const ReplyFit *fit = &self.single.reply.fit
        if slot.weighted or slot.magnitude_only:  # with one axis, or nearly, tags hide each other too well
            return False
        return self.verdict.bits == 16 and fit.ebn0 > PLAIN_EBN0 and (
            fit.residual < PLAIN_RESIDUAL * slot.antennas + fit.signal / PLAIN_DEPTH)

    cdef const Fit *_best(self) noexcept nogil:
        """NULL until the search has weighed a fit on the present cells."""
        return &self.search.orders.fits[self.search.orders.chosen] if self.search.orders.chosen >= 0 else NULL

    cdef bint _plan(self, const Slot *slot) noexcept nogil:
        """Sees that a round is under way. False if there is nothing to do."""
        cdef Search *search = self.search
        cdef int finer_width
        if not self.loaded:
            self._lay_grid(slot, max(((slot.chip_q16 >> 16) + 1) // CHIP_CELLS, 1))
        if self._wants_cells(slot):
            self._load(slot, 0)
        elif not self.loaded or self._can_acknowledge(slot):
            return False
        if search.phase != RESTING:
            return True
        finer_width = 0 if self.waiting else self._finer_width(slot)
        if finer_width:
            self._load(slot, finer_width)
        if self.waiting:
            self.waiting -= 1
            begin_round(search, &self.carried[self.waiting], not self.waiting)
            return True
        if not slot.closed and settles(&search.model.cells, self._best()):
            return False
        # While a reply arrives, fresh samples are worth more than a long search of the old ones.
        return (self._whole(slot) or not search.rounds) and begin_next_round(search)

    cdef bint _holds_replies(self, int count) noexcept nogil:
        return self._best() != NULL and count >= end_q16(&self.search.model, self._best()) >> 16

    cdef bint _whole(self, const Slot *slot) noexcept nogil:
        """Whether more cells would be of no use."""
        return slot.closed or self._holds_replies(self.search.model.cells.count)

    cdef bint _can_acknowledge(self, const Slot *slot) noexcept nogil:
        if slot.closed or self._best() == NULL or self.verdict.bits < 16:
            return False
        return has_safe_tag(&self.search.model.cells, self._best())

    cdef int _useful_cells(self, const Slot *slot) noexcept nogil:
        """Those that are ready, up to just after the last known reply. The next command may leak into later ones."""
        cdef const Model *model = &self.search.model
        cdef const Orders *orders = &self.search.orders
        cdef int ready = cells_ready(&model.cells, slot)
        cdef int64_t last_q16 = lone_end_q16(model, self.single) if self.single.verdict.count else 0
        if orders.deepest > 1:
            last_q16 = max(end_q16(model, self._best()), end_q16(model, &orders.fits[orders.deepest]))
        if not last_q16:
            return ready
        return min(max((last_q16 + model.cells.chip_q16 * 3 // 2) >> 16, MIN_CELLS, model.cells.count), ready)

    cdef bint _wants_cells(self, const Slot *slot) noexcept nogil:
        cdef const Search *search = self.search
        cdef const Cells *cells = &search.model.cells
        cdef int ready = self._useful_cells(slot), bits = self.verdict.bits, bit_chips = 2 * slot.miller
        cdef int new_chips = ((ready - cells.count) << 16) // cells.chip_q16
        if ready < MIN_CELLS or ready == cells.count or (self.loaded and self._best() == NULL):
            return False
        if not self.loaded:
            return slot.closed or bits > 0
        if slot.closed:
            return ready < cells.count or search.phase == RESTING and not self.waiting and new_chips > 0
        if not self.crowded:  # a lone tag is checked ever less often
            return bits > self.loaded_bits and bits >= min(2 * self.loaded_bits + 2, self.loaded_bits + LAG_BITS, 16)
        if self._whole(slot):
            return False
        if bits < 16 and self._holds_replies(ready + (bit_chips * cells.chip_q16 >> 16)):
            return new_chips > 0 or self._holds_replies(ready)
        if not search.rounds and (search.phase != RESTING or self.waiting):
            return new_chips >= LAG_BITS * bit_chips  # this round finds the tags, so it may fall behind
        return new_chips > 0

    cdef int _finer_width(self, const Slot *slot) noexcept nogil:
        """Finer cells cost time, but tell apart tags whose edges almost coincide. 0 to keep the present ones."""
        cdef const Cells *cells = &self.search.model.cells
        cdef const Orders *orders = &self.search.orders
        cdef double share
        cdef int width, crowd
        if self.fine or orders.deepest < 2 or not self._whole(slot) or settles(cells, self._best()):
            return 0
        crowd = self._best().count - 2
        if not explains(cells, self._best()):
            if self.search.rounds < COARSE_ROUNDS or crowd > 1 and not fits_closely(cells, self._best()):
                return 0
        elif crowd > 0 and (self.search.rounds < 3 * crowd or 2 * least_margin(self._best()) > tag_price(cells)):
            return 0  # among three or more, a doubt is likelier to be a local minimum
        share = sqrt(mean_blur_q12(&orders.fits[orders.deepest]) / FINE_BLUR_Q12)  # a cell must still hold an edge
        if crowd > 0:
            share = max(share, cells.chip_q16 / (65536 * CROWD_CHIP_CELLS))
        width = 1 + <int>(cells.cell_samples * max(share, cells_wanted(cells, slot) / FINE_CELLS))
        return width if width < cells.cell_samples else 0

    cdef void _lay_grid(self, const Slot *slot, int width) noexcept nogil:
        frame_cells(&self.search.model.cells, slot, width)
        prepare_code(&self.codes[self.fine], slot.miller, slot.pilot, self.search.model.cells.chip_q16)
        self.search.model.code = &self.codes[self.fine]

    cdef void _load(self, const Slot *slot, int finer_width) noexcept nogil:
        """Starts the search again on the latest samples, from the best that it has found."""
        cdef Search *search = self.search
        cdef const Orders *orders = &search.orders
        cdef int count = self._useful_cells(slot), k
        if self.crowded or orders.deepest > 1:
            self.waiting = 1 + (orders.deepest > orders.chosen)
            self.carried[0], self.carried[1] = orders.fits[orders.deepest], orders.fits[orders.chosen]
        else:
            self.waiting = 1
            fit_from(&search.model, self.single, self._best(), &self.carried[0])
        if finer_width:
            for k in range(self.waiting):
                regrid(&self.carried[k], search.model.cells.cell_samples, finer_width)
            self.fine, count = True, count * search.model.cells.cell_samples // finer_width
            self._lay_grid(slot, finer_width)
        load_cells(&search.model.cells, slot, min(count, cells_ready(&search.model.cells, slot)))
        reset_search(search)
        search.unhurried = slot.closed
        search.work *= slot.closed  # a closed slot has one budget for all its loads
        self.loaded, self.loaded_bits = True, self.verdict.bits

    cdef void _publish(self, const Slot *slot) noexcept nogil:
        cdef const Cells *cells = &self.search.model.cells
        cdef const Fit *best = self._best()
        if best == NULL:
            return
        # Tags can cancel each other's preambles, but a poor fit with no preamble is interference.
        self.crowded = best.count > 1 and (self.single.verdict.count > 0 or fits_closely(cells, best))
        if self.crowded:
            verdict_from(&self.search.model, best, slot.antennas, &self.verdict)
        else:
            self.verdict = self.single.verdict
            self.alone = self.loaded_bits >= LAST_CHECK_BITS and (explains(cells, best) or has_safe_tag(cells, best))
