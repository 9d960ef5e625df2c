"""Decides all tags' symbols together, for given channels and clocks.

The residual energy is quadratic in the symbols, and a symbol overlaps only its neighbours in time, so one Viterbi
pass over the last few symbols finds the minimum. The linear terms come from the residual itself. Whatever the
overlaps leave out (soft edges, coupling, unequal periods) is therefore still cancelled, at the old decisions.
"""
from libc.stdint cimport INT32_MAX, int8_t, int16_t, int64_t
from libc.string cimport memset

from reader._ext.joint.code cimport OVERLAP_STEPS, Code, best_miller
from reader._ext.joint.fit cimport Track, clock_of, swing_dot
from reader._ext.joint.math cimport WaveClock, areas_to_chips, clamp, trellis_run

cdef enum:
    CHIP_ENERGY = 1 << 14  # of the strongest tag
    MAX_EVIDENCE = 1 << 21
    PAD = MAX_MEMORY
    SYMBOL_BITS = 6
    STEP_SHIFT = SYMBOL_BITS + 3

cdef struct Weights:
    int32_t pair[MAX_TAGS][MAX_TAGS]  # the inner product of two tags' swings over a chip
    int64_t area_q16[MAX_TAGS]  # from an area of the residual to evidence

# One tag's, each taken alone.
cdef struct Symbols:
    int32_t nodes[MAX_SYMBOLS]
    int32_t evidence[MAX_SYMBOLS]
    int32_t shares_q8[MAX_SYMBOLS]  # that lie inside the cells


cdef inline int tag_of(int32_t node) noexcept nogil:
    return node >> SYMBOL_BITS & 7


cdef inline int symbol_of(int32_t node) noexcept nogil:
    return node & ((1 << SYMBOL_BITS) - 1)


cdef void list_nodes(Trellis *trellis, const Model *model, int tags, const Symbols *symbols) noexcept nogil:
    cdef int32_t *nodes = trellis.nodes
    cdef int32_t node
    cdef Py_ssize_t count = 0, symbol, k, i
    for symbol in range(model.code.symbols):
        for k in range(tags):
            if symbol < trellis.heard[k]:
                node, i = symbols[k].nodes[symbol], count
                while i and nodes[i - 1] > node:
                    nodes[i], i = nodes[i - 1], i - 1
                nodes[i], count = node, count + 1
    trellis.count, trellis.memory = count, clamp(tags + 1, 4, MAX_MEMORY)


cdef void weigh(Trellis *trellis, const Model *model, const Fit *fit, Weights *weights) noexcept nogil:
    cdef double largest = 1, chip = model.cells.chip_q16 / 65536.0, scale
    cdef int k, j
    for k in range(fit.count):
        largest = max(largest, fit.tracks[k].size_q3)
    scale = CHIP_ENERGY / (largest * largest)
    trellis.to_energy = chip / (64 * scale)
    for k in range(fit.count):
        weights.area_q16[k] = <int64_t>(65536 * 8 * scale * fit.tracks[k].size_q3 / chip)
        weights.pair[k][k] = <int32_t>(scale * fit.tracks[k].size_q3 * fit.tracks[k].size_q3)
        for j in range(k):
            weights.pair[k][j] = <int32_t>(scale * swing_dot(&fit.tracks[k], &fit.tracks[j], model.cells.lanes))
            weights.pair[j][k] = weights.pair[k][j]


cdef int weigh_symbols(const Model *model, const Track *track, int tag, const Weights *weights,
                       Symbols *out) noexcept nogil:
    """Returns how many of the tag's symbols have samples."""
    cdef const Code *code = model.code
    cdef int32_t edges_q16[MAX_SYMBOLS * 8 + 4]
    cdef int32_t areas[MAX_SYMBOLS * 8 + 4]
    cdef WaveClock clock = clock_of(track)
    cdef int64_t to_steps = (<int64_t>OVERLAP_STEPS << 32) // model.cells.chip_q16, area_q16 = weights.area_q16[tag]
    cdef int32_t end_q16 = model.cells.count << 16, last_q16 = end_q16 - model.cells.chip_q16 // 2
    cdef int32_t own = (weights.pair[tag][tag] * code.overlap_q8[0]) >> 8, total, share_q8
    cdef Py_ssize_t chips = code.symbol_chips, symbols = code.symbols, symbol, chip
    cdef const int32_t *edge = edges_q16
    cdef const int32_t *area = areas
    areas_to_chips(model.along[tag], model.cells.count, &clock, code.arch_q12, code.first_chip, symbols * chips + 1,
                   edges_q16, areas)
    for symbol in range(symbols):
        if edge[0] > last_q16:
            return symbol
        total = 2 * area[1] - area[0] - area[chips]
        for chip in range(2, chips, 2):
            total += 2 * (area[chip + 1] - area[chip])
        share_q8 = 256 if edge[chips] <= end_q16 else ((end_q16 - edge[0]) << 8) // (edge[chips] - edge[0])
        out.nodes[symbol] = <int32_t>((edge[chips >> 1] * to_steps >> 32) << STEP_SHIFT | tag << SYMBOL_BITS | symbol)
        out.shares_q8[symbol] = share_q8
        out.evidence[symbol] = ((own * share_q8) >> 8) * track.symbols[symbol] + clamp(
            (total * area_q16) >> 16, -MAX_EVIDENCE, MAX_EVIDENCE)
        edge, area = edge + chips, area + chips
    return symbols


cdef inline void lay_overlaps(const int32_t *node, const int32_t *pair, const int16_t *table_q8, int count,
                              int32_t *overlap) noexcept nogil:
    """With the nodes before it."""
    cdef int32_t step = node[0] >> STEP_SHIFT, other
    cdef Py_ssize_t d
    for d in range(count):
        other = node[-1 - d]
        overlap[d] = (pair[tag_of(other)] * table_q8[min(step - (other >> STEP_SHIFT), 9 * OVERLAP_STEPS)]) >> 8


cdef void fill(Trellis *trellis, const Model *model, const Fit *fit, Weights *weights) noexcept nogil:
    cdef Symbols symbols[MAX_TAGS]
    cdef const int16_t *table_q8 = &model.code.overlap_q8[0]
    cdef int32_t *overlap
    cdef Py_ssize_t i, d, tag, symbol
    for tag in range(fit.count):
        trellis.heard[tag] = weigh_symbols(model, &fit.tracks[tag], tag, weights, &symbols[tag])
    list_nodes(trellis, model, fit.count, symbols)
    cdef Py_ssize_t count = trellis.count, memory = trellis.memory
    memset(trellis.overlap[PAD], 0, (count + PAD) * sizeof(trellis.overlap[0]))
    for i in range(count):
        tag, symbol, overlap = tag_of(trellis.nodes[i]), symbol_of(trellis.nodes[i]), trellis.overlap[PAD + i]
        trellis.value[PAD + i] = fit.tracks[tag].symbols[symbol]
        trellis.evidence[PAD + i] = symbols[tag].evidence[symbol]
        if memory == 4 <= i:  # the usual case, which unrolls
            lay_overlaps(trellis.nodes + i, weights.pair[tag], table_q8, 4, overlap)
        else:
            lay_overlaps(trellis.nodes + i, weights.pair[tag], table_q8, min(memory, i), overlap)
        if symbols[tag].shares_q8[symbol] != 256:
            for d in range(memory):
                overlap[d] = (overlap[d] * symbols[tag].shares_q8[symbol]) >> 8


cdef inline void assign(Trellis *trellis, int i, int value) noexcept nogil:
    """Sets node i, and tells its neighbours."""
    cdef int change = value - trellis.value[PAD + i], d
    if not change:
        return
    trellis.value[PAD + i] = value
    for d in range(trellis.memory):
        trellis.evidence[PAD + i - 1 - d] -= change * trellis.overlap[PAD + i][d]
        trellis.evidence[PAD + i + 1 + d] -= change * trellis.overlap[PAD + i + 1 + d][d]


cdef void run_viterbi(Trellis *trellis) noexcept nogil:
    """Chooses, for each node, whether to reverse it. Unknown nodes first take the sign of their evidence."""
    cdef int memory = trellis.memory, reverse, oldest
    cdef Py_ssize_t half = 1 << (memory - 1), state = 0, i
    cdef const int32_t *value = &trellis.value[PAD]
    cdef const int32_t *costs
    for i in range(trellis.count):
        if not value[i]:
            assign(trellis, i, 1 if trellis.evidence[PAD + i] > 0 else -1)
    trellis_run(value, trellis.evidence + PAD, &trellis.overlap[PAD][0], trellis.count, memory, &trellis.costs[0][0])
    costs = trellis.costs[trellis.count]
    for i in range(2 * half):
        if costs[i] < costs[state]:
            state = i
    for i in range(trellis.count - 1, -1, -1):
        costs, reverse, state = trellis.costs[i], state & 1, state >> 1
        oldest = 2 * value[i] * value[i - memory] * trellis.overlap[PAD + i][memory - 1] if reverse else 0
        if costs[state + half] + oldest < costs[state]:
            state += half
        if reverse:
            assign(trellis, i, -value[i])


cdef void make_legal(Trellis *trellis, int tag) noexcept nogil:
    """The joint pass ignores Miller's rules. This gives one tag its best legal sequence, with the others fixed."""
    cdef int32_t evidence[MAX_SYMBOLS]
    cdef int8_t symbols[MAX_SYMBOLS]
    cdef int i
    memset(evidence, 0, sizeof(evidence))
    for i in range(trellis.count):
        if tag_of(trellis.nodes[i]) == tag:
            evidence[symbol_of(trellis.nodes[i])] = trellis.evidence[PAD + i]
    best_miller(evidence, trellis.heard[tag], symbols)
    for i in range(trellis.count):
        if tag_of(trellis.nodes[i]) == tag:
            assign(trellis, i, symbols[symbol_of(trellis.nodes[i])])


cdef int decide(Trellis *trellis, const Model *model, Fit *fit) noexcept nogil:
    """Improves the symbols of a fit that was just solved and projected. Returns how many changed."""
    cdef Weights weights
    cdef int8_t *symbol
    cdef int changed = 0
    cdef Py_ssize_t i
    weigh(trellis, model, fit, &weights)
    fill(trellis, model, fit, &weights)
    run_viterbi(trellis)
    if model.code.miller > 1:
        for i in range(fit.count):
            make_legal(trellis, i)
    for i in range(trellis.count):
        symbol = &fit.tracks[tag_of(trellis.nodes[i])].symbols[symbol_of(trellis.nodes[i])]
        changed += symbol[0] != trellis.value[PAD + i]
        symbol[0] = trellis.value[PAD + i]
    return changed


cdef void find_margins(const Trellis *trellis, Fit *fit) noexcept nogil:
    """After `decide`: the least that it costs to reverse one of a tag's symbols, alone or with a neighbour."""
    cdef const int32_t *value = trellis.value + PAD
    cdef const int32_t *evidence = trellis.evidence + PAD
    cdef int32_t least[MAX_TAGS]
    cdef int32_t alone, both, twice, mine
    cdef Py_ssize_t i, d, tag, other, count = trellis.count, neighbours = fit.count - 1
    for tag in range(fit.count):
        least[tag] = INT32_MAX if trellis.heard[tag] else 0
    for i in range(count):
        mine = alone = value[i] * evidence[i]
        twice = 2 * value[i]
        for d in range(min(neighbours, i)):
            both = alone + value[i - 1 - d] * (evidence[i - 1 - d] + twice * trellis.overlap[PAD + i][d])
            other = tag_of(trellis.nodes[i - 1 - d])
            mine, least[other] = min(mine, both), min(least[other], both)
        tag = tag_of(trellis.nodes[i])
        least[tag] = min(least[tag], mine)
    for tag in range(fit.count):
        fit.tracks[tag].margin = <int64_t>(4 * trellis.to_energy * least[tag])
