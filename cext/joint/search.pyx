"""Searches for the set of tags that explains a slot, a few microseconds at a time.

A round starts from some fit, polishes it, and adds tags from the residual for as long as they help. The first round
is greedy. Later ones take the best fit so far, knock part of it out, and rebuild it differently.
"""
from libc.stdint cimport int8_t
from libc.string cimport memcpy

from reader._ext.joint.cells cimport Cells
from reader._ext.joint.clock cimport retime
from reader._ext.joint.code cimport MAX_SYMBOLS
from reader._ext.joint.fit cimport couple, drop, project, solve
from reader._ext.joint.order cimport (clear_orders, cost, enter, excess, explains, helps, least_margin, needless_tag,
                                      settles, tag_price)
from reader._ext.joint.math cimport draw
from reader._ext.joint.misfit cimport misfit
from reader._ext.joint.moves cimport cross, knock_out, reclock, reseat
from reader._ext.joint.scan cimport TAPS_A_STEP, begin_scan, continue_scan, take_best
from reader._ext.joint.trellis cimport decide, find_margins
from reader._ext.receiver.detector cimport MAX_TAGS

cdef enum:
    MAX_PASSES = 12
    MAX_WORK = 15000000  # about 15 ms on a server core


cdef void reset_search(Search *search) noexcept nogil:
    clear_orders(&search.orders)
    search.phase, search.rounds, search.idle_rounds = RESTING, 0, 0


cdef inline void rework(Search *search) noexcept nogil:
    search.phase, search.passes_left, search.clocks_first = SOLVING, MAX_PASSES, False


cdef void begin_round(Search *search, const Fit *fit, bint may_grow) noexcept nogil:
    search.trial, search.may_grow, search.before_growth = fit[0], may_grow, 1LL << 60
    rework(search)


cdef int patience(const Search *search) noexcept nogil:
    """How many rounds without progress end the search."""
    cdef const Fit *best = &search.orders.fits[search.orders.chosen]
    cdef int others = search.orders.deepest - 1
    if others < 1:
        return 0 if explains(&search.model.cells, best) else 2
    if settles(&search.model.cells, best):
        return others if least_margin(best) > 4 * tag_price(&search.model.cells) else 3 + others
    if explains(&search.model.cells, best):
        return 16 + 16 * others
    # If no further tag helps, what is left is likely to be interference.
    return 120 if search.orders.deepest == MAX_TAGS else 4 + 10 * others


cdef void shake(Search *search) noexcept nogil:
    cdef const Model *model = &search.model
    cdef Fit *trial = &search.trial
    cdef int percent = draw(&search.random, 100) if trial.count > 1 else 0
    if percent < 36:
        knock_out(trial, &search.random)
        if percent < 24:
            search.passes_left = 0  # rebuild before the others close the gap
    elif percent < 54:
        reclock(trial, model.code.chips, model.cells.lanes, &search.random)
    elif percent < 72 or model.code.miller > 1:
        cross(trial, model.code.symbols, model.cells.lanes, &search.random)
        search.clocks_first = True
    else:
        reseat(trial, model.cells.lanes, &search.random)


cdef bint begin_next_round(Search *search) noexcept nogil:
    """False if the search is over."""
    cdef Orders *orders = &search.orders
    cdef int base
    if search.idle_rounds >= patience(search) or search.work > MAX_WORK:
        return False
    search.rounds, search.idle_rounds = search.rounds + 1, search.idle_rounds + 1
    base = min(orders.chosen + draw(&search.random, orders.deepest + 2 - orders.chosen), MAX_TAGS)
    begin_round(search, &orders.fits[base if orders.held[base] else orders.chosen], True)
    shake(search)
    return True


cdef void record(Search *search) noexcept nogil:
    if needless_tag(&search.model, &search.trial) < 0 and enter(&search.orders, &search.model.cells, &search.trial):
        search.idle_rounds = 0


cdef bint polish(Search *search) noexcept nogil:
    """One pass over symbols, clocks and channels. True while more passes promise something."""
    cdef Model *model = &search.model
    cdef Fit *trial = &search.trial
    cdef int8_t drawn[MAX_TAGS][MAX_SYMBOLS + 1]
    cdef int64_t before = trial.residual
    cdef int k
    for k in range(trial.count):
        memcpy(drawn[k], trial.tracks[k].symbols, sizeof(drawn[k]))
    project(model, trial)
    if not search.clocks_first:
        decide(&search.trellis, model, trial)
        find_margins(&search.trellis, trial)
    for k in range(trial.count):
        retime(model, &trial.tracks[k], k, drawn[k], before)
    solve(model, trial)
    if search.clocks_first:
        search.clocks_first = False
        return True
    record(search)
    search.passes_left -= 1
    if before - trial.residual <= 2 * model.cells.noise + excess(&model.cells, trial) // 24:
        return False
    return search.passes_left > 0 and not settles(&model.cells, trial)


cdef bint wants_tag(const Search *search) noexcept nogil:
    cdef const Cells *cells = &search.model.cells
    if not search.may_grow or search.trial.count == MAX_TAGS:
        return False
    if search.trial.count < search.orders.deepest:
        return True
    if explains(cells, &search.trial):
        return False
    # Of two tags that cancel, neither is much use alone.
    return search.trial.count < 2 or helps(cells, search.before_growth, &search.trial)


cdef void move_on(Search *search) noexcept nogil:
    """The trial has settled: prune it, couple it, grow it, or end the round."""
    cdef Model *model = &search.model
    cdef Fit *trial = &search.trial
    cdef int needless = needless_tag(model, trial)
    search.phase = RESTING
    if needless < 0 and not explains(&model.cells, trial):
        trial.excused = misfit(model)
        record(search)
    if needless >= 0:
        drop(trial, needless)
        search.may_grow = False
        rework(search)
    elif couple(model, trial, tag_price(&model.cells) // 2 + excess(&model.cells, trial) // 14):
        rework(search)
    elif wants_tag(search):
        begin_scan(&search.scan, model, search.rounds == 0, &search.random)
        search.phase, search.before_growth = SCANNING, cost(&model.cells, trial)


cdef void advance(Search *search) noexcept nogil:
    """One step of the round."""
    cdef Model *model = &search.model
    cdef Fit *trial = &search.trial
    cdef bint plain
    if search.phase == SCANNING:
        search.work += TAPS_A_STEP
        if continue_scan(&search.scan, model):
            return
        take_best(&search.scan, model, &trial.tracks[trial.count])
        trial.count += 1
        rework(search)
        return
    search.work += (model.cells.count + 16 * model.code.chips) * (trial.count + 1)
    if search.phase == SOLVING:
        solve(model, trial)
        search.phase = POLISHING
        plain = trial.count == 0 or (trial.count == 1 and explains(&model.cells, trial))
        if plain:
            record(search)
        if plain or not search.passes_left:
            move_on(search)
    elif not polish(search):
        move_on(search)
