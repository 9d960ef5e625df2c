"""Searches for the set of tags that explains a slot, a few microseconds at a time.

A round starts from some fit, polishes it, and adds tags from the residual for as long as they help. The first round
is greedy. Later ones take the best fit so far, knock part of it out, and rebuild it differently.
"""
from libc.string cimport memcmp, memcpy

from reader._ext.joint.cells cimport Cells
from reader._ext.joint.clock cimport retime
from reader._ext.joint.code cimport MAX_SYMBOLS
from reader._ext.joint.fit cimport MAX_TERMS, drop, project, solve
from reader._ext.joint.order cimport (clear_orders, cost, enter, excess, explains, helps, least_margin, needless_tag,
                                      settles, tag_price)
from reader._ext.joint.math cimport draw
from reader._ext.joint.misfit cimport misfit
from reader._ext.joint.moves cimport cross, knock_out, reclock, reseat
from reader._ext.joint.scan cimport TAPS_A_STEP, begin_scan, continue_scan, take_best
from reader._ext.joint.terms cimport add_term, prune_terms
from reader._ext.joint.trellis cimport decide, find_margins

cdef enum:
    MAX_PASSES = 12
    # So that no step keeps a live host waiting, a pass over more chips than this, of all tags, takes several steps.
    SHORT_PASS_CHIPS = 150
    RETIMED_CHIPS = 256  # in one step
    MAX_WORK = 15000000  # about 15 ms on a server core


cdef void reset_search(Search *search) noexcept nogil:
    clear_orders(&search.orders)
    search.phase, search.rounds, search.idle_rounds = RESTING, 0, 0


cdef inline void rework(Search *search) noexcept nogil:
    search.phase, search.passes_left, search.clocks_first = SOLVING, MAX_PASSES, False
    search.steady_residual = 0


cdef void begin_round(Search *search, const Fit *fit, bint may_grow) noexcept nogil:
    search.trial, search.may_grow, search.before_growth = fit[0], may_grow, 1LL << 60
    search.terms_left = 3 * MAX_TERMS
    rework(search)


cdef inline bint overfull(const Cells *cells, const Fit *fit) noexcept nogil:
    """Whether a whole tag's worth is left, as it is when a slot holds more tags than a fit can."""
    return excess(cells, fit) > cells.energy // 20


cdef int patience(const Search *search) noexcept nogil:
    """How many rounds without progress end the search. A fit that leaves only noise, and no doubt, needs none."""
    cdef const Fit *best = &search.orders.fits[search.orders.chosen]
    cdef int others = search.orders.deepest - 1
    cdef double doubt
    if others < 1:
        return 0 if explains(&search.model.cells, best) else 2
    if explains(&search.model.cells, best):
        doubt = <double>tag_price(&search.model.cells) / max(least_margin(best), 1)
        if 6 * best.coherence > best.residual:  # not white, so an excuse or overstated noise may hide wrong symbols
            doubt = 2 * doubt + 1
        if others == 2 == best.count - 1 and doubt < 10:  # usual among three tags, where more rounds seldom mend it
            return <int>min(2 * doubt * doubt, 1 + doubt)
        return <int>(others * min(1.5 * doubt * doubt, 12 if others > 1 else 20)) + 2 * (others >= best.count)
    # If no further tag helps, what is left is likely to be interference.
    if search.orders.deepest < MAX_TAGS:
        return 4 + 10 * others
    return 40 if overfull(&search.model.cells, best) else 120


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
    search.recorded = True
    if needless_tag(&search.model, &search.trial) < 0 and enter(&search.orders, &search.model.cells, &search.trial):
        search.idle_rounds = 0


cdef bint retraces(const Search *search) noexcept nogil:
    """Whether the trial has come back to the symbols of a better fit, where more passes would only lead."""
    cdef const Fit *trial = &search.trial
    cdef const Fit *held = &search.orders.fits[trial.count]
    cdef int same = 0, j, k
    if not search.orders.held[trial.count] or trial.residual <= held.residual:
        return False
    for j in range(trial.count):
        for k in range(trial.count):
            same |= (memcmp(trial.tracks[j].symbols, held.tracks[k].symbols, MAX_SYMBOLS) == 0) << j
    return same == (1 << trial.count) - 1


cdef inline bint symbols_stand(const Search *search) noexcept nogil:
    """Whether they were sure at the last look, and the clocks have gained too little since to change that."""
    cdef int64_t gain = max(search.steady_residual - search.trial.residual, 0)
    return search.steady_residual > 0 and least_margin(&search.trial) > tag_price(&search.model.cells) + gain // 4


cdef void decide_symbols(Search *search) noexcept nogil:
    """Begins a pass over symbols, clocks and channels."""
    cdef Fit *trial = &search.trial
    cdef int k
    for k in range(trial.count):
        memcpy(search.drawn[k], trial.tracks[k].symbols, sizeof(search.drawn[k]))
    search.retimed = 0
    project(&search.model, trial)
    if search.clocks_first or symbols_stand(search):
        return
    search.steady_residual = 0 if decide(&search.trellis, &search.model, trial) else trial.residual
    find_margins(&search.trellis, trial)


cdef bint retime_some(Search *search) noexcept nogil:
    """True once every clock is corrected."""
    cdef Fit *trial = &search.trial
    cdef int last = min(search.retimed + max(RETIMED_CHIPS // search.model.code.chips, 1), trial.count), k
    for k in range(search.retimed, last):
        retime(&search.model, &trial.tracks[k], k, search.drawn[k], trial.residual)
    search.retimed = last
    return last == trial.count


cdef bint refit(Search *search) noexcept nogil:
    """Ends a pass. True while more passes promise something."""
    cdef Model *model = &search.model
    cdef Fit *trial = &search.trial
    cdef int64_t before = trial.residual
    prune_terms(model, trial, tag_price(&model.cells) // 8)
    solve(model, trial)
    if search.clocks_first:
        search.clocks_first = False
        return True
    record(search)
    search.passes_left -= 1
    if before - trial.residual <= 2 * model.cells.noise + excess(&model.cells, trial) // 24 or retraces(search):
        return False
    return search.passes_left > 0 and (search.unhurried and trial.count > 1 or not settles(&model.cells, trial))


cdef bint wants_tag(const Search *search) noexcept nogil:
    cdef const Cells *cells = &search.model.cells
    cdef const Orders *orders = &search.orders
    if not search.may_grow or search.trial.count == MAX_TAGS or explains(cells, &search.trial):
        return False
    if search.rounds and search.trial.count >= orders.chosen >= 2 and explains(cells, &orders.fits[orders.chosen]):
        return False  # so many tags are known to be enough
    if search.trial.count < orders.deepest:
        return True
    # Of two tags that cancel, neither is much use alone.
    return search.trial.count < 2 or helps(cells, search.before_growth, &search.trial)


cdef bint takes_term(Search *search) noexcept nogil:
    cdef int64_t price = tag_price(&search.model.cells) // 2, left = excess(&search.model.cells, &search.trial)
    if left < price // 2 or not search.terms_left:
        return False
    search.terms_left -= 1
    return add_term(&search.model, &search.trial, price + left // 14, price + left // 8)


cdef inline bint is_rebuilding(const Search *search) noexcept nogil:
    """Whether the trial is only a step on the way back to more tags, and a poorer one than is known."""
    cdef const Orders *orders = &search.orders
    cdef int count = search.trial.count
    return count < orders.chosen and orders.held[count] and search.trial.residual >= orders.fits[count].residual


cdef void move_on(Search *search) noexcept nogil:
    """The trial has settled: prune it, give it a term, grow it, or end the round."""
    cdef Model *model = &search.model
    cdef Fit *trial = &search.trial
    cdef int needless = needless_tag(model, trial)
    search.phase = RESTING
    if needless < 0 and not (explains(&model.cells, trial) or is_rebuilding(search)):
        trial.excused = misfit(model, trial, excess(&model.cells, trial))
        record(search)
    if needless >= 0:
        drop(trial, needless)
        search.may_grow = False
        rework(search)
    elif takes_term(search):
        rework(search)
    elif wants_tag(search):
        begin_scan(&search.scan, model, search.rounds == 0, &search.random)
        search.phase, search.before_growth = SCANNING, cost(&model.cells, trial)


cdef void scan_on(Search *search) noexcept nogil:
    search.work += TAPS_A_STEP
    if not continue_scan(&search.scan, &search.model):
        take_best(&search.scan, &search.model, &search.trial.tracks[search.trial.count])
        search.trial.count += 1
        rework(search)


cdef bint advance(Search *search) noexcept nogil:
    """One step of the round. True if `orders` may have changed."""
    cdef Model *model = &search.model
    cdef Fit *trial = &search.trial
    cdef bint brief = trial.count * model.code.chips <= SHORT_PASS_CHIPS, plain
    search.recorded = False
    if search.phase == SCANNING:
        scan_on(search)
        return False
    if search.phase == SOLVING or search.phase == DECIDING:
        search.work += (model.cells.count + 16 * model.code.chips) * (trial.count + 1)
    if search.phase == SOLVING:
        solve(model, trial)
        plain = trial.count == 0 or (trial.count == 1 and explains(&model.cells, trial))
        if plain:
            record(search)
        search.phase = MOVING_ON if plain or not search.passes_left else DECIDING
    elif search.phase == MOVING_ON:
        move_on(search)
        return search.recorded
    else:
        if search.phase == DECIDING:
            decide_symbols(search)
            search.phase = RETIMING
            if not brief:
                return False
        if retime_some(search):
            search.phase = DECIDING if refit(search) else MOVING_ON
    if search.phase == MOVING_ON and (brief or explains(&model.cells, trial)):
        move_on(search)
    return search.recorded
