"""Draws each tag's wave, and fits the channels and the carrier to the cells."""
from libc.math cimport sqrt
from libc.string cimport memset

from reader._ext.joint.cells cimport CARRIER_TERMS, ONE, level_blocks
from reader._ext.joint.math cimport rounded, row_dot, row_integrate, row_mix, row_product, row_sums


cdef void find_flips(Model *model, const Track *track, int index) noexcept nogil:
    cdef const Code *code = model.code
    cdef int32_t *edges = model.edges_q16[index]
    cdef Flip *flips = model.flips[index]
    cdef int32_t bend_q12 = track.bend_q16 >> 4, duty = track.duty_q16 >> 1
    cdef int32_t at = track.start_q16, chip = track.chip_q16, edge
    cdef int count = 0, before = -1, level, change, c
    for c in range(code.chips + 1):
        edge = edges[c] = at + ((bend_q12 * code.arch_q12[c]) >> 8)
        level = code.chip_sign[c] * track.symbols[code.chip_symbol[c]]
        change, before, at = level - before, level, at + chip
        flips[count].at_q16, flips[count].chip, flips[count].change = max(edge - change * duty, 0), c, change
        count += change != 0  # quicker than a branch that the data decides
    while count and flips[count - 1].at_q16 >= model.cells.count << 16:
        count -= 1
    model.flip_count[index] = count


cdef void render(Model *model, const Track *track, int index) noexcept nogil:
    """Shares each flip between two cells, sums the changes, and softens the result."""
    cdef const Flip *flips = &model.flips[index][0]
    cdef int16_t *sharp = &model.scratch[1]
    cdef int count = model.cells.count, padded = model.cells.padded, late, cell, k
    cdef const int16_t *rows[3]
    cdef int16_t weights[3]
    find_flips(model, track, index)
    memset(sharp, 0, 2 * (padded + 2))
    sharp[0] = model.scratch[0] = -ONE
    for k in range(model.flip_count[index]):
        cell, late = min(flips[k].at_q16 >> 16, count), flips[k].change * ((flips[k].at_q16 & 0xFFFF) >> 4)
        sharp[cell] += flips[k].change * ONE - late
        sharp[cell + 1] += late
    row_integrate(sharp, sharp, padded)
    sharp[count] = sharp[count - 1]
    rows[0], rows[1], rows[2] = sharp - 1, sharp, sharp + 1
    weights[0], weights[1], weights[2] = 8 * track.blur_q12, -16 * track.blur_q12, 8 * track.blur_q12
    row_mix(model.wave[index], sharp, rows, weights, 3 if track.blur_q12 else 0, padded)
    memset(&model.wave[index][count], 0, 32)


cdef inline void multiply(const Model *model, int one, int other, int16_t *out) noexcept nogil:
    row_product(out, model.wave[one], model.wave[other], model.cells.padded)


cdef void invert(double *matrix, int size, int stride) noexcept nogil:
    """Inverts a positive definite matrix in place."""
    cdef int p, i, j
    cdef double scale, factor
    for p in range(size):
        scale = 1 / matrix[p * stride + p]
        matrix[p * stride + p] = 1
        for j in range(size):
            matrix[p * stride + j] *= scale
        for i in range(size):
            if i != p:
                factor, matrix[i * stride + p] = matrix[i * stride + p], 0
                for j in range(size):
                    matrix[i * stride + j] -= factor * matrix[p * stride + j]


cdef struct Normal:
    # The waves' normal equations, once the carrier is eliminated.
    int size
    double inverse[MAX_WAVES][MAX_WAVES]
    double in_carrier[MAX_WAVES][CARRIER_TERMS]  # each term's weight in each wave


cdef void form_normal(const Model *model, int size, Normal *normal) noexcept nogil:
    cdef const Cells *cells = &model.cells
    cdef double shared[CARRIER_TERMS]
    cdef double value
    cdef int i, j, term
    normal.size = size
    for i in range(size):
        for term in range(cells.carrier_terms):
            shared[term] = row_dot(model.wave[i], cells.carrier[term], cells.padded)
            normal.in_carrier[i][term] = shared[term] * cells.carrier_scale[term]
        for j in range(i + 1):
            value = row_dot(model.wave[i], model.wave[j], cells.padded)
            for term in range(cells.carrier_terms):
                value -= shared[term] * normal.in_carrier[j][term]
            normal.inverse[i][j] = normal.inverse[j][i] = value
        # A little on the diagonal keeps equal waves from cancelling at a huge size.
        normal.inverse[i][i] = max(normal.inverse[i][i], 0) + 2e-4 * ONE * ONE * cells.count
    invert(&normal.inverse[0][0], size, MAX_WAVES)


cdef void solve_lane(Model *model, const Normal *normal, int lane, int16_t *weights) noexcept nogil:
    """Leaves the lane's residual on the model, and the negated weights of the waves, in Q15."""
    cdef Cells *cells = &model.cells
    cdef const int16_t *rows[MAX_WAVES + CARRIER_TERMS]
    cdef double dots[MAX_WAVES]
    cdef double value
    cdef int size = normal.size, i, j, term
    for i in range(size):
        rows[i] = &model.wave[i][0]
        dots[i] = row_dot(rows[i], cells.lane[lane], cells.padded)
        for term in range(cells.carrier_terms):
            dots[i] -= normal.in_carrier[i][term] * cells.carrier_dot[term][lane]
    for i in range(size):
        value = 0
        for j in range(size):
            value += normal.inverse[i][j] * dots[j]
        weights[i] = rounded(-32768 * value, 32767)
    for term in range(cells.carrier_terms):
        value = -32768 * cells.carrier_dot[term][lane] * cells.carrier_scale[term]
        for i in range(size):
            value -= weights[i] * normal.in_carrier[i][term]
        rows[size + term], weights[size + term] = cells.carrier[term], rounded(value, 32767)
    row_mix(model.left[lane], cells.lane[lane], rows, weights, size + cells.carrier_terms, cells.padded)


cdef void solve(Model *model, Fit *fit) noexcept nogil:
    """Finds the swings and the residual, for the fit's symbols and clocks."""
    cdef int16_t weights[MAX_LANES][MAX_WAVES + CARRIER_TERMS]
    cdef Normal normal
    cdef Track *track
    cdef double power
    cdef int k, lane
    for k in range(fit.count):
        render(model, &fit.tracks[k], k)
    for k in range(fit.pairs):
        multiply(model, fit.pair[k][0], fit.pair[k][1], model.wave[fit.count + k])
    for k in range(0 if model.cells.carrier_terms else fit.count + fit.pairs):
        level_blocks(&model.cells, model.wave[k])
    form_normal(model, fit.count + fit.pairs, &normal)
    fit.residual = fit.coherence = fit.excused = 0
    for lane in range(model.cells.lanes):
        solve_lane(model, &normal, lane, weights[lane])
        fit.residual += row_dot(model.left[lane], model.left[lane], model.cells.padded)
        model.left[lane][model.cells.padded] = 0
        fit.coherence += row_dot(model.left[lane], &model.left[lane][1], model.cells.padded)
    for k in range(fit.count):
        track, power = &fit.tracks[k], 0
        for lane in range(model.cells.lanes):
            track.swing_q3[lane] = -weights[lane][k]
            power += weights[lane][k] * weights[lane][k]
        track.size_q3 = <int32_t>sqrt(power) + 1
        track.worth = <int64_t>(power / (32768.0 * 32768.0 * normal.inverse[k][k]))


cdef void sum_along(Model *model, const int16_t *direction_q15, int32_t *sums) noexcept nogil:
    """The running sum of the residual in one direction."""
    cdef const int16_t *rows[MAX_LANES]
    cdef int i
    for i in range(model.cells.lanes):
        rows[i] = &model.left[i][0]
    row_mix(model.scratch, NULL, rows, direction_q15, model.cells.lanes, model.cells.padded)
    sums[0] = 0
    row_sums(sums + 1, model.scratch, model.cells.padded)


cdef void project(Model *model, const Fit *fit) noexcept nogil:
    """Fills `along` for the fit that was just solved."""
    cdef int16_t direction_q15[MAX_LANES]
    cdef int k, lane
    for k in range(fit.count):
        for lane in range(model.cells.lanes):
            direction_q15[lane] = fit.tracks[k].swing_q3[lane] * 32767 // fit.tracks[k].size_q3
        sum_along(model, direction_q15, model.along[k])


cdef bint couple(Model *model, Fit *fit, int64_t price) noexcept nogil:
    """Couples the pair whose product would explain most of the residual, if that is more than the price."""
    cdef const Cells *cells = &model.cells
    cdef double best = price, energy, gain, dot
    cdef int one, other, lane, term
    if fit.pairs == MAX_PAIRS:
        return False
    for one in range(fit.count):
        for other in range(one):
            multiply(model, one, other, model.scratch)
            if not cells.carrier_terms:
                level_blocks(cells, model.scratch)
            energy, gain = row_dot(model.scratch, model.scratch, cells.padded), 0
            for term in range(cells.carrier_terms):
                dot = row_dot(model.scratch, cells.carrier[term], cells.padded)
                energy -= dot * dot * cells.carrier_scale[term]
            for lane in range(cells.lanes):
                dot = row_dot(model.scratch, model.left[lane], cells.padded)
                gain += dot * dot / (max(energy, 0) + ONE * ONE)
            if gain > best:
                best = gain
                fit.pair[fit.pairs][0], fit.pair[fit.pairs][1] = one, other
    fit.pairs += best > price
    return best > price


cdef void drop(Fit *fit, int index) noexcept nogil:
    """Removes a tag, and its couplings. The last tag takes its place."""
    cdef int kept = 0, k, side
    fit.count -= 1
    fit.tracks[index] = fit.tracks[fit.count]
    for k in range(fit.pairs):
        if index != fit.pair[k][0] and index != fit.pair[k][1]:
            for side in range(2):
                fit.pair[kept][side] = index if fit.pair[k][side] == fit.count else fit.pair[k][side]
            kept += 1
    fit.pairs = kept


cdef int mean_blur_q12(const Fit *fit) noexcept nogil:
    """Weighted by power, since a weak tag's own figure is poor."""
    cdef double total = 0, weights = 1, power
    cdef int k
    for k in range(fit.count):
        power = <double>fit.tracks[k].size_q3 * fit.tracks[k].size_q3
        total, weights = total + power * fit.tracks[k].blur_q12, weights + power
    return <int>(total / weights)
