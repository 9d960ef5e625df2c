"""Searches for the set of tags that explains a slot, a few microseconds at a time.

A round starts from some fit, polishes it, and adds tags from the residual for as long as they help. The first round
is greedy. Later ones take the best fit so far, knock part of it out, and rebuild it differently.
"""
from libc.stdint cimport int8_t
from libc.string cimport memcpy

from reader._ext.auto_cells cimport Cells
from reader._ext.auto_clock cimport retime
from reader._ext.auto_code cimport MAX_SYMBOLS
from reader._ext.auto_fit cimport couple, drop, project, solve
from reader._ext.auto_ledger cimport (clear_ledger, cost, enter, excess, explains, helps, least_margin, needless_tag,
                                      settles, tag_price)
from reader._ext.auto_math cimport draw
from reader._ext.auto_misfit cimport misfit
from reader._ext.auto_moves cimport cross, knock_out, reclock, reseat
from reader._ext.auto_scan cimport TAPS_A_STEP, begin_scan, continue_scan, take_best
from reader._ext.auto_trellis cimport decide, find_margins
from reader._ext.detector cimport MAX_TAGS

cdef enum:
    MAX_PASSES = 12
    MAX_WORK = 15000000  # about 15 ms on a server core


cdef void reset_search(Search *search) noexcept nogil:
    clear_ledger(&search.ledger)
    search.phase, search.rounds, search.idle_rounds = RESTING, 0, 0


cdef inline void rework(Search *search) noexcept nogil:
    search.phase, search.passes_left, search.clocks_first = SOLVING, MAX_PASSES, False


cdef void begin_round(Search *search, const Fit *fit, bint may_grow) noexcept nogil:
    search.trial, search.may_grow, search.before_growth = fit[0], may_grow, 1LL << 60
    rework(search)


cdef int patience(const Search *search) noexcept nogil:
    """How many rounds without progress end the search."""
    cdef const Fit *best = &search.ledger.fits[search.ledger.chosen]
    cdef int others = search.ledger.deepest - 1
    if others < 1:
        return 0 if explains(&search.canvas.cells, best) else 2
    if settles(&search.canvas.cells, best):
        return others if least_margin(best) > 4 * tag_price(&search.canvas.cells) else 3 + others
    if explains(&search.canvas.cells, best):
        return 16 + 16 * others
    # If no further tag helps, what is left is likely to be interference.
    return 120 if search.ledger.deepest == MAX_TAGS else 4 + 10 * others


cdef void shake(Search *search) noexcept nogil:
    cdef const Canvas *canvas = &search.canvas
    cdef Fit *trial = &search.trial
    cdef int percent = draw(&search.random, 100) if trial.count > 1 else 0
    if percent < 36:
        knock_out(trial, &search.random)
        if percent < 24:
            search.passes_left = 0  # rebuild before the others close the gap
    elif percent < 54:
        reclock(trial, canvas.code.chips, canvas.cells.lanes, &search.random)
    elif percent < 72 or canvas.code.miller > 1:
        cross(trial, canvas.code.symbols, canvas.cells.lanes, &search.random)
        search.clocks_first = True
    else:
        reseat(trial, canvas.cells.lanes, &search.random)


cdef bint begin_next_round(Search *search) noexcept nogil:
    """False if the search is over."""
    cdef Ledger *ledger = &search.ledger
    cdef int base
    if search.idle_rounds >= patience(search) or search.work > MAX_WORK:
        return False
    search.rounds, search.idle_rounds = search.rounds + 1, search.idle_rounds + 1
    base = min(ledger.chosen + draw(&search.random, ledger.deepest + 2 - ledger.chosen), MAX_TAGS)
    begin_round(search, &ledger.fits[base if ledger.held[base] else ledger.chosen], True)
    shake(search)
    return True


cdef void record(Search *search) noexcept nogil:
    if needless_tag(&search.canvas, &search.trial) < 0 and enter(&search.ledger, &search.canvas.cells, &search.trial):
        search.idle_rounds = 0


cdef bint polish(Search *search) noexcept nogil:
    """One pass over symbols, clocks and channels. True while more passes promise something."""
    cdef Canvas *canvas = &search.canvas
    cdef Fit *trial = &search.trial
    cdef int8_t drawn[MAX_TAGS][MAX_SYMBOLS + 1]
    cdef int64_t before = trial.residual
    cdef int k
    for k in range(trial.count):
        memcpy(drawn[k], trial.tracks[k].symbols, sizeof(drawn[k]))
    project(canvas, trial)
    if not search.clocks_first:
        decide(&search.trellis, canvas, trial)
        find_margins(&search.trellis, trial)
    for k in range(trial.count):
        retime(canvas, &trial.tracks[k], k, drawn[k], before)
    solve(canvas, trial)
    if search.clocks_first:
        search.clocks_first = False
        return True
    record(search)
    search.passes_left -= 1
    if before - trial.residual <= 2 * canvas.cells.noise + excess(&canvas.cells, trial) // 24:
        return False
    return search.passes_left > 0 and not settles(&canvas.cells, trial)


cdef bint wants_tag(const Search *search) noexcept nogil:
    cdef const Cells *cells = &search.canvas.cells
    if not search.may_grow or search.trial.count == MAX_TAGS:
        return False
    if search.trial.count < search.ledger.deepest:
        return True
    if explains(cells, &search.trial):
        return False
    # Of two tags that cancel, neither is much use alone.
    return search.trial.count < 2 or helps(cells, search.before_growth, &search.trial)


cdef void move_on(Search *search) noexcept nogil:
    """The trial has settled: prune it, couple it, grow it, or end the round."""
    cdef Canvas *canvas = &search.canvas
    cdef Fit *trial = &search.trial
    cdef int needless = needless_tag(canvas, trial)
    search.phase = RESTING
    if needless < 0 and not explains(&canvas.cells, trial):
        trial.excused = misfit(canvas)
        record(search)
    if needless >= 0:
        drop(trial, needless)
        search.may_grow = False
        rework(search)
    elif couple(canvas, trial, tag_price(&canvas.cells) // 2 + excess(&canvas.cells, trial) // 14):
        rework(search)
    elif wants_tag(search):
        begin_scan(&search.scan, canvas, search.rounds == 0, &search.random)
        search.phase, search.before_growth = SCANNING, cost(&canvas.cells, trial)


cdef void advance(Search *search) noexcept nogil:
    """One step of the round."""
    cdef Canvas *canvas = &search.canvas
    cdef Fit *trial = &search.trial
    cdef bint plain
    if search.phase == SCANNING:
        search.work += TAPS_A_STEP
        if continue_scan(&search.scan, canvas):
            return
        take_best(&search.scan, canvas, &trial.tracks[trial.count])
        trial.count += 1
        rework(search)
        return
    search.work += (canvas.cells.count + 16 * canvas.code.chips) * (trial.count + 1)
    if search.phase == SOLVING:
        solve(canvas, trial)
        search.phase = POLISHING
        plain = trial.count == 0 or (trial.count == 1 and explains(&canvas.cells, trial))
        if plain:
            record(search)
        if plain or not search.passes_left:
            move_on(search)
    elif not polish(search):
        move_on(search)
