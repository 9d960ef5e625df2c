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
from reader._ext.auto_ledger cimport clear_ledger, enter, excess, explains, helps, needless_tag, tag_price
from reader._ext.auto_math cimport draw
from reader._ext.auto_moves cimport cross, knock_out
from reader._ext.auto_scan cimport begin_scan, continue_scan, take_best
from reader._ext.auto_trellis cimport decide, find_margins
from reader._ext.detector cimport MAX_TAGS

cdef enum:
    MAX_PASSES = 12
    MAX_WORK = 10000000
    # Rounds without progress that end the search, for each tag after the first.
    PATIENCE_IF_SURE = 1
    PATIENCE_IF_EXPLAINED = 16
    PATIENCE = 30


cdef void reset_search(Search *search) noexcept nogil:
    clear_ledger(&search.ledger)
    search.phase, search.rounds, search.idle_rounds, search.work = RESTING, 0, 0, 0


cdef inline void rework(Search *search, int passes) noexcept nogil:
    search.phase, search.passes_left, search.clock_passes = SOLVING, passes, 0


cdef void begin_round(Search *search, const Fit *fit, bint may_grow) noexcept nogil:
    search.trial, search.may_grow, search.before_growth = fit[0], may_grow, 1LL << 60
    rework(search, MAX_PASSES)


cdef bint sure(const Search *search) noexcept nogil:
    """Whether the chosen fit explains the cells, and leaves no symbol in doubt."""
    cdef const Fit *fit = &search.ledger.fits[search.ledger.chosen]
    cdef int k
    for k in range(fit.count if fit.count > 1 else 0):
        if fit.tracks[k].margin < tag_price(&search.canvas.cells):
            return False
    return explains(&search.canvas.cells, fit)


cdef int patience(const Search *search, bint thorough) noexcept nogil:
    """How many rounds without progress end the search."""
    cdef int others = search.ledger.deepest - 1
    if sure(search):
        return PATIENCE_IF_SURE * others if thorough else 0
    if explains(&search.canvas.cells, &search.ledger.fits[search.ledger.chosen]):
        return PATIENCE_IF_EXPLAINED * others
    return PATIENCE * others if others > 0 else 2


cdef bint begin_next_round(Search *search, bint thorough) noexcept nogil:
    """False if the search is over."""
    cdef Ledger *ledger = &search.ledger
    cdef int base
    if search.idle_rounds >= patience(search, thorough) or search.work > MAX_WORK:
        return False
    search.rounds, search.idle_rounds = search.rounds + 1, search.idle_rounds + 1
    base = min(ledger.chosen + draw(&search.random, ledger.deepest + 2 - ledger.chosen), MAX_TAGS)
    begin_round(search, &ledger.fits[base if ledger.held[base] else ledger.chosen], True)
    if search.trial.count > 1 and not draw(&search.random, 3):
        cross(&search.trial, search.canvas.code.symbols, search.canvas.cells.lanes, &search.random)
        search.clock_passes = 1
    else:
        knock_out(&search.trial, &search.random)
        if draw(&search.random, 3):
            search.passes_left = 0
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
    if not search.clock_passes:
        decide(&search.trellis, canvas, trial)
        find_margins(&search.trellis, trial)
    for k in range(trial.count):
        retime(canvas, &trial.tracks[k], k, drawn[k], before)
    solve(canvas, trial)
    if search.clock_passes:
        search.clock_passes -= 1
        return True
    record(search)
    search.passes_left -= 1
    if before - trial.residual <= 3 * canvas.cells.noise + excess(&canvas.cells, trial) // 24:
        return False
    return search.passes_left > 0


cdef void move_on(Search *search) noexcept nogil:
    """The trial has settled: prune it, couple it, grow it, or end the round."""
    cdef Canvas *canvas = &search.canvas
    cdef Fit *trial = &search.trial
    cdef int needless = needless_tag(canvas, trial)
    search.phase = RESTING
    if needless >= 0:
        drop(trial, needless)
        search.may_grow = False
        rework(search, MAX_PASSES)
    elif couple(canvas, trial, tag_price(&canvas.cells) // 2 + excess(&canvas.cells, trial) // 4):
        rework(search, MAX_PASSES)
    elif search.may_grow and trial.count < MAX_TAGS and not explains(&canvas.cells, trial):
        if trial.count < search.ledger.deepest or helps(&canvas.cells, search.before_growth, trial):
            begin_scan(&search.scan, canvas, search.rounds == 0, &search.random)
            search.phase, search.before_growth = SCANNING, trial.residual


cdef void advance(Search *search) noexcept nogil:
    """One step of the round."""
    cdef Canvas *canvas = &search.canvas
    cdef Fit *trial = &search.trial
    cdef bint plain
    search.work += canvas.cells.count * (trial.count + 1)
    if search.phase == SCANNING:
        if continue_scan(&search.scan, canvas):
            return
        take_best(&search.scan, canvas, &trial.tracks[trial.count])
        trial.count, trial.pairs = trial.count + 1, 0
        rework(search, MAX_PASSES)
    elif search.phase == SOLVING:
        solve(canvas, trial)
        search.phase = POLISHING
        plain = trial.count == 0 or (trial.count == 1 and explains(&canvas.cells, trial))
        if plain:
            record(search)
        if plain or not search.passes_left:
            move_on(search)
    elif not polish(search):
        move_on(search)
