"""Decides all tags' symbols together, for given channels and clocks.

The residual energy is quadratic in the symbols, and a symbol overlaps only its neighbours in time, so one Viterbi
pass over the last few symbols finds the minimum. The linear terms come from the residual itself. Whatever the
overlaps leave out (soft edges, coupling, unequal periods) is therefore still cancelled, at the old decisions.
"""
from libc.stdint cimport INT32_MAX, int64_t
from libc.string cimport memset

from reader._ext.joint.code cimport OVERLAP_STEPS, Code, best_miller
from reader._ext.joint.fit cimport swing_dot
from reader._ext.joint.math cimport area_to, clamp, trellis_step

cdef enum:
    CHIP_ENERGY = 1 << 14  # of the strongest tag
    MAX_EVIDENCE = 1 << 21
    PAD = MAX_MEMORY

cdef struct Weights:
    int32_t pair[MAX_TAGS][MAX_TAGS]  # the inner product of two tags' swings over a chip
    int64_t area_q16[MAX_TAGS]  # from an area of the residual to evidence


cdef void list_nodes(Trellis *trellis, const Model *model, const Fit *fit) noexcept nogil:
    cdef const Code *code = model.code
    cdef int32_t last_q16 = (model.cells.count << 16) - model.cells.chip_q16 // 2
    cdef int count = 0, symbol, k, i, chip
    cdef Node node
    memset(trellis.heard, 0, sizeof(trellis.heard))
    for symbol in range(code.symbols):
        chip = code.first_chip + symbol * code.symbol_chips
        for k in range(fit.count):
            if model.edges_q16[k][chip] > last_q16:
                continue
            node.middle_q16, node.tag, node.symbol = model.edges_q16[k][chip + code.symbol_chips // 2], k, symbol
            i = count
            while i and trellis.nodes[i - 1].middle_q16 > node.middle_q16:
                trellis.nodes[i] = trellis.nodes[i - 1]
                i -= 1
            trellis.nodes[i] = node
            trellis.heard[k], count = symbol + 1, count + 1
    trellis.count = count
    trellis.memory = clamp(fit.count + 1, 4, MAX_MEMORY)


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


cdef inline int32_t correlate(const Model *model, int tag, const int32_t *edges) noexcept nogil:
    """The residual's area under the symbol whose chips have these edges."""
    cdef const int32_t *along = model.along[tag]
    cdef int count = model.cells.count, chips = model.code.symbol_chips, c
    cdef int32_t inner = area_to(along, count, edges[1])
    for c in range(2, chips, 2):
        inner += area_to(along, count, edges[c + 1]) - area_to(along, count, edges[c])
    return 2 * inner - area_to(along, count, edges[0]) - area_to(along, count, edges[chips])


cdef void fill(Trellis *trellis, const Model *model, const Fit *fit, Weights *weights) noexcept nogil:
    cdef const Code *code = model.code
    cdef int32_t end_q16 = model.cells.count << 16, share_q8, own
    cdef int64_t to_steps = (<int64_t>OVERLAP_STEPS << 32) // model.cells.chip_q16
    cdef const int32_t *edges
    cdef const int32_t *pair
    cdef const Node *node
    cdef int i, d, steps
    for i in range(trellis.count):
        node = &trellis.nodes[i]
        edges = &model.edges_q16[node.tag][code.first_chip + node.symbol * code.symbol_chips]
        pair, share_q8 = &weights.pair[node.tag][0], 256
        if edges[code.symbol_chips] > end_q16:
            share_q8 = ((end_q16 - edges[0]) << 8) // (edges[code.symbol_chips] - edges[0])
        own = (((pair[node.tag] * code.overlap_q8[0]) >> 8) * share_q8) >> 8
        trellis.value[PAD + i] = fit.tracks[node.tag].symbols[node.symbol]
        trellis.evidence[PAD + i] = own * trellis.value[PAD + i] + clamp(
            (correlate(model, node.tag, edges) * weights.area_q16[node.tag]) >> 16, -MAX_EVIDENCE, MAX_EVIDENCE)
        memset(trellis.overlap[PAD + i], 0, sizeof(trellis.overlap[0]))
        for d in range(min(trellis.memory, i)):
            steps = min(((node.middle_q16 - node[-1 - d].middle_q16) * to_steps) >> 32, 9 * OVERLAP_STEPS)
            trellis.overlap[PAD + i][d] = (((pair[node[-1 - d].tag] * code.overlap_q8[steps]) >> 8) * share_q8) >> 8
    memset(trellis.overlap[PAD + trellis.count], 0, PAD * sizeof(trellis.overlap[0]))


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
    cdef int memory = trellis.memory, half = 1 << (trellis.memory - 1), state = 0, i, d, reverse
    cdef const int32_t *value = &trellis.value[PAD]
    cdef int32_t pair[MAX_MEMORY]
    cdef int32_t oldest[MAX_NODES]
    cdef const int32_t *costs
    for i in range(trellis.count):
        if not value[i]:
            assign(trellis, i, 1 if trellis.evidence[PAD + i] > 0 else -1)
    for i in range(2 * half):
        trellis.costs[0][i] = 0
    for i in range(trellis.count):
        for d in range(memory):
            pair[d] = 2 * value[i] * value[i - 1 - d] * trellis.overlap[PAD + i][d]
        oldest[i] = pair[memory - 1]
        trellis_step(trellis.costs[i], trellis.costs[i + 1], value[i] * trellis.evidence[PAD + i], pair, memory)
    costs = trellis.costs[trellis.count]
    for i in range(2 * half):
        if costs[i] < costs[state]:
            state = i
    for i in range(trellis.count - 1, -1, -1):
        costs, reverse, state = trellis.costs[i], state & 1, state >> 1
        if costs[state + half] + reverse * oldest[i] < costs[state]:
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
        if trellis.nodes[i].tag == tag:
            evidence[trellis.nodes[i].symbol] = trellis.evidence[PAD + i]
    best_miller(evidence, trellis.heard[tag], symbols)
    for i in range(trellis.count):
        if trellis.nodes[i].tag == tag:
            assign(trellis, i, symbols[trellis.nodes[i].symbol])


cdef int decide(Trellis *trellis, const Model *model, Fit *fit) noexcept nogil:
    """Improves the symbols of a fit that was just solved and projected. Returns how many changed."""
    cdef Weights weights
    cdef int8_t *symbol
    cdef int changed = 0, i
    list_nodes(trellis, model, fit)
    weigh(trellis, model, fit, &weights)
    fill(trellis, model, fit, &weights)
    run_viterbi(trellis)
    if model.code.miller > 1:
        for i in range(fit.count):
            make_legal(trellis, i)
    for i in range(trellis.count):
        symbol = &fit.tracks[trellis.nodes[i].tag].symbols[trellis.nodes[i].symbol]
        changed += symbol[0] != trellis.value[PAD + i]
        symbol[0] = trellis.value[PAD + i]
    return changed


cdef void find_margins(const Trellis *trellis, Fit *fit) noexcept nogil:
    """After `decide`: the least that it costs to reverse one of a tag's symbols, alone or with a neighbour."""
    cdef const int32_t *value = trellis.value + PAD
    cdef const int32_t *evidence = trellis.evidence + PAD
    cdef int32_t least[MAX_TAGS]
    cdef int32_t alone, both
    cdef int i, j, tag, other
    for tag in range(fit.count):
        least[tag] = INT32_MAX if trellis.heard[tag] else 0
    for i in range(trellis.count):
        tag, alone = trellis.nodes[i].tag, value[i] * evidence[i]
        least[tag] = min(least[tag], alone)
        for j in range(max(i - fit.count + 1, 0), i):
            other = trellis.nodes[j].tag
            both = alone + value[j] * (evidence[j] + 2 * value[i] * trellis.overlap[PAD + i][i - 1 - j])
            least[tag], least[other] = min(least[tag], both), min(least[other], both)
    for tag in range(fit.count):
        fit.tracks[tag].margin = <int64_t>(4 * trellis.to_energy * least[tag])
