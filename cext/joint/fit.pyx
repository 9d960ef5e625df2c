"""Draws each tag's wave, and fits the channels and the carrier to the cells."""
from libc.math cimport sqrt
from libc.string cimport memcmp, memcpy, memset

from reader._ext.joint.cells cimport CARRIER_TERMS, ONE, lay_polynomials, level_blocks
from reader._ext.joint.math cimport (clamp, rounded, row_dot, row_dots, row_integrate, row_mix, row_product, row_sums,
                                     time_flips)

cdef enum:
    MAX_ROWS = MAX_LANES + CARRIER_TERMS + MAX_WAVES


cdef void list_flips(const Code *code, const Track *track, Flips *flips) noexcept nogil:
    cdef int before = -1, level
    cdef Py_ssize_t count = 0, c
    if flips.chips == code.chips and not memcmp(flips.symbols, track.symbols, sizeof(flips.symbols)):
        return
    for c in range(code.chips + 1):
        level = code.chip_sign[c] * track.symbols[code.chip_symbol[c]]
        flips.chip[count], flips.arch_q12[count], flips.change[count] = c, code.arch_q12[c], level - before
        count, before = count + (level != before), level  # quicker than a branch that the data decides
    flips.total, flips.chips = count, code.chips
    memcpy(flips.symbols, track.symbols, sizeof(flips.symbols))


cdef void render(Model *model, const Track *track, int index) noexcept nogil:
    """Shares each flip between two cells, sums the changes, and softens the result."""
    cdef Flips *flips = &model.flips[index]
    cdef int16_t *sharp = &model.scratch[1]
    cdef int16_t *cell
    cdef int count = model.cells.count, padded = model.cells.padded
    cdef WaveClock clock = clock_of(track)
    cdef int32_t late[MAX_FLIPS]
    cdef const int16_t *rows[3]
    cdef int16_t weights[3]
    cdef Py_ssize_t inside = 0
    list_flips(model.code, track, flips)
    memset(sharp, 0, 2 * (padded + 2))
    sharp[0] = model.scratch[0] = -ONE
    time_flips(&clock, flips.chip, flips.arch_q12, flips.change, flips.total, flips.at_q16, late)
    while inside < flips.total and flips.at_q16[inside] < count << 16:
        cell = sharp + (flips.at_q16[inside] >> 16)
        cell[0] += flips.change[inside] * ONE - late[inside]
        cell[1] += late[inside]
        inside += 1
    flips.count = inside
    row_integrate(sharp, sharp, padded)
    sharp[count] = sharp[count - 1]
    rows[0], rows[1], rows[2] = sharp - 1, sharp, sharp + 1
    weights[0], weights[1], weights[2] = 8 * track.blur_q12, -16 * track.blur_q12, 8 * track.blur_q12
    row_mix(model.wave[index], sharp, rows, weights, 3 if track.blur_q12 else 0, padded)
    memset(&model.wave[index][count], 0, 32)


cdef void draw_term(Model *model, Term term, int16_t *out) noexcept nogil:
    """From the tags' waves, before or after those lose their blocks' means."""
    cdef Cells *cells = &model.cells
    if term.degree:
        lay_polynomials(cells)
        row_product(out, model.wave[term.tag], cells.polynomial[term.degree], cells.padded)
    else:
        row_product(out, model.wave[term.tag], model.wave[term.other], cells.padded)
    if not cells.carrier_terms:
        level_blocks(cells, out)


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
    const int16_t *rows[MAX_ROWS]  # the lanes, the carrier's terms, and the waves
    double inverse[MAX_WAVES][MAX_WAVES]
    double in_carrier[MAX_WAVES][CARRIER_TERMS]  # each term's weight in each wave
    double in_lane[MAX_LANES][MAX_WAVES]


cdef void form_normal(const Model *model, int size, Normal *normal) noexcept nogil:
    cdef const Cells *cells = &model.cells
    cdef int lanes = cells.lanes, terms = cells.carrier_terms, i, j, term
    cdef int64_t dots[MAX_ROWS]
    cdef double shared[CARRIER_TERMS]
    cdef double value
    normal.size = size
    for i in range(lanes):
        normal.rows[i] = &cells.lane[i][0]
    for term in range(terms):
        normal.rows[lanes + term] = &cells.polynomial[term][0]
    for i in range(size):
        normal.rows[lanes + terms + i] = &model.wave[i][0]
        row_dots(model.wave[i], normal.rows, lanes + terms + i + 1, cells.padded, dots)
        for term in range(terms):
            shared[term] = dots[lanes + term]
            normal.in_carrier[i][term] = shared[term] * cells.carrier_scale[term]
        for j in range(lanes):
            value = dots[j]
            for term in range(terms):
                value -= normal.in_carrier[i][term] * cells.carrier_dot[term][j]
            normal.in_lane[j][i] = value
        for j in range(i + 1):
            value = dots[lanes + terms + j]
            for term in range(terms):
                value -= shared[term] * normal.in_carrier[j][term]
            normal.inverse[i][j] = normal.inverse[j][i] = value
        # A little on the diagonal keeps equal waves from cancelling at a huge size.
        normal.inverse[i][i] = max(normal.inverse[i][i], 0) + 2e-4 * ONE * ONE * cells.count
    invert(&normal.inverse[0][0], size, MAX_WAVES)


cdef void solve_lane(Model *model, Normal *normal, int lane) noexcept nogil:
    """Leaves the waves' weights and the lane's residual on the model."""
    cdef Cells *cells = &model.cells
    cdef int16_t negated_q15[CARRIER_TERMS + MAX_WAVES]
    cdef double value
    cdef int size = normal.size, terms = cells.carrier_terms, i, j
    for i in range(size):
        value = 0
        for j in range(size):
            value += normal.inverse[i][j] * normal.in_lane[lane][j]
        model.weights_q3[i][lane] = rounded(32768 * value, 32767)
        negated_q15[terms + i] = -model.weights_q3[i][lane]
    for j in range(terms):
        value = -32768 * cells.carrier_dot[j][lane] * cells.carrier_scale[j]
        for i in range(size):
            value += model.weights_q3[i][lane] * normal.in_carrier[i][j]
        negated_q15[j] = rounded(value, 32767)
    row_mix(model.left[lane], cells.lane[lane], normal.rows + cells.lanes, negated_q15, terms + size, cells.padded)


cdef inline double power_of(const int16_t *weights, int lanes) noexcept nogil:
    cdef double power = 0
    cdef int lane
    for lane in range(lanes):
        power += weights[lane] * weights[lane]
    return power


cdef void set_swing(const Model *model, Fit *fit, int tag) noexcept nogil:
    """A drifting tag's size is the larger of its swing's and of its rms over the reply."""
    cdef const Cells *cells = &model.cells
    cdef Track *track = &fit.tracks[tag]
    cdef double power = power_of(model.weights_q3[tag], cells.lanes)
    cdef int middle, k, lane, degree
    memcpy(track.swing_q3, model.weights_q3[tag], sizeof(track.swing_q3))
    track.worth = model.worth[tag]
    for k in range(fit.term_count):
        degree = fit.terms[k].degree
        if degree and fit.terms[k].tag == tag:
            middle = (track.start_q16 + model.code.first_chip * track.chip_q16) >> 16
            middle = (clamp(middle, 0, cells.count - 1) + cells.count) // 2
            for lane in range(cells.lanes):
                track.swing_q3[lane] = clamp(track.swing_q3[lane] + (
                    model.weights_q3[fit.count + k][lane] * cells.polynomial[degree][middle] >> 12), -32767, 32767)
            power += power_of(model.weights_q3[fit.count + k], cells.lanes) / (2 * degree + 1)
    track.size_q3 = <int32_t>sqrt(max(power, power_of(track.swing_q3, cells.lanes))) + 1


cdef void solve(Model *model, Fit *fit) noexcept nogil:
    """Finds the swings and the residual, for the fit's symbols and clocks."""
    cdef Normal normal
    cdef int k, lane
    for k in range(fit.count):
        render(model, &fit.tracks[k], k)
    for k in range(fit.term_count):
        draw_term(model, fit.terms[k], model.wave[fit.count + k])
    for k in range(0 if model.cells.carrier_terms else fit.count):
        level_blocks(&model.cells, model.wave[k])
    form_normal(model, fit.count + fit.term_count, &normal)
    fit.residual = fit.coherence = fit.excused = 0
    for lane in range(model.cells.lanes):
        solve_lane(model, &normal, lane)
        fit.residual += row_dot(model.left[lane], model.left[lane], model.cells.padded)
        model.left[lane][model.cells.padded] = 0
        fit.coherence += row_dot(model.left[lane], &model.left[lane][1], model.cells.padded)
    for k in range(normal.size):
        model.worth[k] = <int64_t>(power_of(model.weights_q3[k], model.cells.lanes)
                                   / (32768.0 * 32768.0 * normal.inverse[k][k]))
    for k in range(fit.count):
        set_swing(model, fit, k)


cdef inline void mix_along(Model *model, const int16_t *direction_q15, int16_t *out) noexcept nogil:
    cdef const int16_t *rows[MAX_LANES]
    cdef int lane
    for lane in range(model.cells.lanes):
        rows[lane] = &model.left[lane][0]
    row_mix(out, NULL, rows, direction_q15, model.cells.lanes, model.cells.padded)


cdef void sum_along(Model *model, const int16_t *direction_q15, int32_t *sums) noexcept nogil:
    """The running sum of the residual in one direction."""
    mix_along(model, direction_q15, model.scratch)
    sums[0] = 0
    row_sums(sums + 1, model.scratch, model.cells.padded)


cdef void mix_along_wave(Model *model, int wave, int32_t size_q3, int16_t *out) noexcept nogil:
    cdef int16_t direction_q15[MAX_LANES]
    cdef int lane
    for lane in range(model.cells.lanes):
        direction_q15[lane] = clamp(model.weights_q3[wave][lane] * 32767 // size_q3, -32767, 32767)
    mix_along(model, direction_q15, out)


cdef void project(Model *model, const Fit *fit) noexcept nogil:
    """Fills `along` for the fit that was just solved. A drifting tag's direction follows its drift."""
    cdef const int16_t *part = model.spare
    cdef int16_t whole_q15 = 32767
    cdef int padded = model.cells.padded, tag, k
    for tag in range(fit.count):
        mix_along_wave(model, tag, fit.tracks[tag].size_q3, model.scratch)
        for k in range(fit.term_count):
            if fit.terms[k].degree and fit.terms[k].tag == tag:
                mix_along_wave(model, fit.count + k, fit.tracks[tag].size_q3, model.spare)
                row_product(model.spare, model.spare, model.cells.polynomial[fit.terms[k].degree], padded)
                row_mix(model.scratch, model.scratch, &part, &whole_q15, 1, padded)
        model.along[tag][0] = 0
        row_sums(&model.along[tag][1], model.scratch, padded)


cdef void drop(Fit *fit, int index) noexcept nogil:
    """Removes a tag, and its terms. The last tag takes its place."""
    cdef int kept = 0, k
    cdef Term term
    fit.count -= 1
    fit.tracks[index] = fit.tracks[fit.count]
    for k in range(fit.term_count):
        term = fit.terms[k]
        if index != term.tag and index != term.other:
            fit.terms[kept] = Term(index if term.tag == fit.count else term.tag,
                                   index if term.other == fit.count else term.other, term.degree)
            kept += 1
    fit.term_count = kept


cdef int mean_blur_q12(const Fit *fit) noexcept nogil:
    """Weighted by power, since a weak tag's own figure is poor."""
    cdef double total = 0, weights = 1, power
    cdef int k
    for k in range(fit.count):
        power = <double>fit.tracks[k].size_q3 * fit.tracks[k].size_q3
        total, weights = total + power * fit.tracks[k].blur_q12, weights + power
    return <int>(total / weights)
