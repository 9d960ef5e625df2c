"""The default RN16 detector, which counts the tags in a slot and separates them.

The single-tag detector goes first. If its tag explains the slot down to the noise, that is the verdict. Otherwise the
joint search takes over. This module decides when that search gets fresh samples, and which verdict stands.
"""
from libc.stdlib cimport calloc, free

from reader._ext.auto_cells cimport Cells, cell_samples, cells_ready, frame_cells, load_cells
from reader._ext.auto_code cimport prepare_code
from reader._ext.auto_ledger cimport Ledger
from reader._ext.auto_search cimport RESTING, advance, begin_next_round, begin_round, reset_search, sure
from reader._ext.auto_verdict cimport end_q16, fit_from, regrid, verdict_from
from reader._ext.single cimport Single

cdef enum:
    COARSE = 4  # cells to a chip
    FINE = 8
    MIN_CELLS = 16
    MAX_CELLS_TO_REFINE = 1024
    SHARP_Q12 = 200  # the most blur, in coarse cells, that fine cells can still model


cdef class Auto(Detector):
    """Finds up to five tags. It may be stopped after any step."""

    def __cinit__(self):
        self.single = Single()
        self.search = <Search *>calloc(1, sizeof(Search))
        if not self.search:
            raise MemoryError()

    def __dealloc__(self):
        free(self.search)

    cdef void begin(self, const Slot *slot) noexcept nogil:
        Detector.begin(self, slot)
        self.single.begin(slot)
        self.loaded = self.crowded = False
        self.next_check_bits, self.waiting, self.search.random = 1, 0, 1
        reset_search(self.search)

    cdef bint step(self, const Slot *slot) noexcept nogil:
        cdef bint busy
        if not self.crowded:
            busy = self.single.step(slot)
            self.verdict = self.single.verdict
            if busy or not (slot.closed or self.verdict.count):
                return busy
        if not self.plan(slot):
            return False
        advance(self.search)
        self.publish(slot)
        return True

    cdef bint plan(self, const Slot *slot) noexcept nogil:
        """Sees that a round is under way. False if there is nothing to do."""
        cdef Search *search = self.search
        if not self.loaded:
            self.lay_grid(slot, False)
        if search.phase == RESTING or search.rounds:
            if self.wants_cells(slot):
                self.load(slot, self.fine)
            elif search.phase == RESTING and not self.waiting and self.wants_fine_grid(slot):
                self.load(slot, True)
        if search.phase != RESTING:
            return True
        if self.waiting:
            self.waiting -= 1
            begin_round(search, &self.carried[self.waiting], not self.waiting)
            return True
        if search.ledger.chosen < 0 or (not self.whole(slot) and search.rounds):
            return False
        return begin_next_round(search, slot.closed)

    cdef bint whole(self, const Slot *slot) noexcept nogil:
        """Whether the cells hold every reply that the chosen fit knows of."""
        cdef Search *search = self.search
        if slot.closed or search.ledger.chosen < 0:
            return slot.closed
        return search.canvas.cells.count + 1 > end_q16(&search.canvas, &search.ledger.fits[search.ledger.chosen]) >> 16

    cdef bint wants_cells(self, const Slot *slot) noexcept nogil:
        cdef const Cells *cells = &self.search.canvas.cells
        cdef int ready = cells_ready(cells, slot)
        if ready < MIN_CELLS or ready == cells.count:
            return False
        if slot.closed:
            return True
        if not self.crowded:
            return self.verdict.bits >= self.next_check_bits
        return not self.whole(slot) and (ready - cells.count) << 16 >= cells.chip_q16

    cdef bint wants_fine_grid(self, const Slot *slot) noexcept nogil:
        """Finer cells cost time, but tell apart tags whose edges almost coincide. Soft edges gain nothing."""
        cdef Search *search = self.search
        cdef const Cells *cells = &search.canvas.cells
        cdef const Fit *fit
        cdef int k
        if self.fine or search.ledger.deepest < 2 or not self.whole(slot) or sure(search):
            return False
        if cells.count > MAX_CELLS_TO_REFINE or cell_samples(slot, FINE) == cells.cell_samples:
            return False
        fit = &search.ledger.fits[search.ledger.deepest]
        for k in range(fit.count):
            if fit.tracks[k].blur_q12 < SHARP_Q12:
                return True
        return False

    cdef void lay_grid(self, const Slot *slot, bint fine) noexcept nogil:
        frame_cells(&self.search.canvas.cells, slot, FINE if fine else COARSE)
        prepare_code(&self.codes[fine], slot.miller, slot.pilot, self.search.canvas.cells.chip_q16)
        self.search.canvas.code, self.fine = &self.codes[fine], fine

    cdef void load(self, const Slot *slot, bint fine) noexcept nogil:
        """Starts the search again on the latest samples, from the best that it has found."""
        cdef Search *search = self.search
        cdef Ledger *ledger = &search.ledger
        cdef int old_cell_samples = search.canvas.cells.cell_samples, k
        self.waiting = 1 + (ledger.deepest > ledger.chosen)
        if self.crowded or fine:
            self.carried[0], self.carried[1] = ledger.fits[ledger.deepest], ledger.fits[ledger.chosen]
        else:
            self.waiting = 1
            fit_from(&search.canvas, &self.single.verdict, &self.carried[0])
        if fine != self.fine:
            self.lay_grid(slot, fine)
            for k in range(self.waiting):
                regrid(&self.carried[k], old_cell_samples, search.canvas.cells.cell_samples)
        load_cells(&search.canvas.cells, slot)
        reset_search(search)
        k = self.verdict.bits
        self.loaded, self.next_check_bits = True, 17 if k == 16 else min(2 * k + 1, k + 5, 16)

    cdef void publish(self, const Slot *slot) noexcept nogil:
        cdef const Ledger *ledger = &self.search.ledger
        if ledger.chosen < 0:
            return
        self.crowded = ledger.chosen > min(self.single.verdict.count, 1)
        if self.crowded:
            verdict_from(&self.search.canvas, &ledger.fits[ledger.chosen], slot.antennas, &self.verdict)
        else:
            self.verdict = self.single.verdict
