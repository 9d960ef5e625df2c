"""Finds one more tag in a residual, on a grid of start and period.

The residual is first reduced to one real direction. A comb then sums the steps that every reply must have: those of
the preamble with their signs, and those of each symbol by magnitude.
"""
from libc.math cimport sqrt
from libc.string cimport memset

from reader._ext.joint.cells cimport MAX_LANES, Cells
from reader._ext.joint.code cimport KNOWN, Code
from reader._ext.joint.fit cimport most_bend_q16, sum_along
from reader._ext.joint.math cimport COMB_STARTS, area_to, comb_score, draw, rounded, row_dot

cdef enum:
    CHIP_POINTS = 4
    NOMINAL_Q16 = CHIP_POINTS << 16
    SLIP_Q16 = 100000  # neighbouring periods part by this over the reply: 0.4 chips
    JITTER_Q8 = 48
    STRAIGHT_CHIPS = 80  # no drift bends a shorter reply by more than a point


cdef void choose_direction(const Model *model, bint greedy, uint32_t *random, int16_t *out_q15) noexcept nogil:
    """Power iteration from a random direction: to the residual's main axis, or just one step towards it."""
    cdef int lanes = model.cells.lanes, i, j, _
    cdef double spread[MAX_LANES][MAX_LANES]
    cdef double old[MAX_LANES]
    cdef double new[MAX_LANES]
    cdef double power = 0
    for i in range(lanes):
        new[i] = draw(random, 256) + draw(random, 256) - 255.5
        for j in range(i + 1):
            spread[i][j] = spread[j][i] = row_dot(model.left[i], model.left[j], model.cells.padded) + (i == j)
    for _ in range(8 if greedy else 1):
        for i in range(lanes):
            old[i], new[i] = new[i], 0
        for i in range(lanes):
            for j in range(lanes):
                new[i] += spread[i][j] * old[j]
    for i in range(lanes):
        power += new[i] * new[i]
    for i in range(lanes):
        out_q15[i] = rounded(32767 * new[i] / sqrt(power), 32767)


cdef inline int32_t point_q16(const Scan *scan, const Model *model, int64_t point) noexcept nogil:
    """Where a point lies in the cells. Bending this axis lets a straight comb follow a drifting clock."""
    cdef int64_t into = point - scan.first_start, span = CHIP_POINTS * model.code.chips
    return point * model.cells.chip_q16 // CHIP_POINTS + ((scan.curve_q32 * into * (span - into)) >> 16)


cdef void lay_falls(Scan *scan, const Model *model, int points, int taps) noexcept nogil:
    """Scaled so that a sum of `taps` of them fits 16 bits."""
    cdef int32_t *areas = scan.areas
    cdef int32_t peak = 1, gain_q16
    cdef int cells = model.cells.count
    cdef Py_ssize_t i
    # `point_q16`, by its differences.
    cdef int64_t into = -CHIP_POINTS - scan.first_start, span = CHIP_POINTS * model.code.chips
    cdef int64_t curve_q32 = scan.curve_q32
    cdef int64_t at_q32 = (-<int64_t>model.cells.chip_q16 << 16) + curve_q32 * into * (span - into)
    cdef int64_t step_q32 = (<int64_t>model.cells.chip_q16 << 16) // CHIP_POINTS + curve_q32 * (span - 2 * into - 1)
    for i in range(points + 2 * CHIP_POINTS):
        areas[i] = area_to(scan.sums, cells, <int32_t>(at_q32 >> 16))
        at_q32, step_q32 = at_q32 + step_q32, step_q32 - 2 * curve_q32
    for i in range(points):
        areas[i] = 2 * areas[i + CHIP_POINTS] - areas[i] - areas[i + 2 * CHIP_POINTS]
        peak = max(peak, abs(<int>areas[i]))
    gain_q16 = ((32767 // taps - 1) << 16) // peak
    for i in range(points):
        scan.falls[i] = (areas[i] * gain_q16) >> 16


cdef void begin_scan(Scan *scan, Model *model, bint greedy, uint32_t *random) noexcept nogil:
    """A greedy scan finds the best match. Others are shaken, so that repeated scans find different tags."""
    cdef const Cells *cells = &model.cells
    cdef const Code *code = model.code
    cdef int16_t direction_q15[MAX_LANES]
    cdef int32_t slack_q16 = <int64_t>cells.slack_q16 * NOMINAL_Q16 // cells.chip_q16
    cdef int heard_chips = ((cells.count << 16) - cells.earliest_q16) // (cells.chip_q16 - cells.slack_q16)
    cdef int taps
    scan.comb.weights = &code.tap_weights[0]
    scan.comb.known, scan.comb.group_taps = code.known_taps, code.symbol_chips // 2
    scan.comb.groups = min(max(heard_chips - code.first_chip, 0) // code.symbol_chips, code.symbols)
    taps = scan.comb.known + scan.comb.groups * scan.comb.group_taps
    scan.first_start = cells.earliest_q16 * CHIP_POINTS // cells.chip_q16
    scan.last_start = cells.latest_q16 * CHIP_POINTS // cells.chip_q16 + 1
    scan.chip_step_q16 = SLIP_Q16 // (2 * taps)
    scan.chip_q16 = NOMINAL_Q16 - slack_q16 + draw(random, min(scan.chip_step_q16, slack_q16))
    scan.last_chip_q16 = NOMINAL_Q16 + slack_q16
    scan.jitter_q8, scan.random, scan.best_score = 0 if greedy else JITTER_Q8, random[0], -1
    scan.curve_q32 = 0
    if not greedy and code.chips > STRAIGHT_CHIPS and draw(random, 3):
        scan.curve_q32 = (<int64_t>most_bend_q16(model) * (draw(random, 257) - 128) << 6) // (code.chips * code.chips)
    choose_direction(model, greedy, random, direction_q15)
    sum_along(model, direction_q15, scan.sums)
    lay_falls(scan, model, scan.last_start + COMB_STARTS + 1 + ((2 * taps * scan.last_chip_q16) >> 16), taps)


cdef inline int32_t first_tap_q16(const Code *code, int start, int32_t chip_q16) noexcept nogil:
    return (start << 16) + code.first_tap * chip_q16 + 32768


cdef void try_starts(Scan *scan, const Code *code, int first) noexcept nogil:
    cdef int16_t known[COMB_STARTS]
    cdef int16_t unknown[COMB_STARTS]
    cdef int32_t score
    cdef int i
    scan.comb.first_q16, scan.comb.stride_q16 = first_tap_q16(code, first, scan.chip_q16), 2 * scan.chip_q16
    comb_score(scan.falls, &scan.comb, known, unknown)
    for i in range(min(COMB_STARTS, scan.last_start + 1 - first)):
        score = abs(<int>known[i]) + unknown[i]
        if score * (256 + scan.jitter_q8) <= scan.best_score:
            continue
        score *= 256 + draw(&scan.random, scan.jitter_q8 + 1)
        if score > scan.best_score:
            scan.best_score, scan.best_start, scan.best_chip_q16 = score, first + i, scan.chip_q16
            scan.best_sign = 1 if known[i] >= 0 else -1


cdef bint continue_scan(Scan *scan, const Model *model) noexcept nogil:
    """Tries a few more periods. True while some remain."""
    cdef int work = 0, first
    while scan.chip_q16 <= scan.last_chip_q16 and work < TAPS_A_STEP:
        first = scan.first_start
        while first <= scan.last_start:
            try_starts(scan, model.code, first)
            first += COMB_STARTS
            work += COMB_STARTS + scan.comb.known + scan.comb.groups * scan.comb.group_taps
        scan.chip_q16 += scan.chip_step_q16
    return scan.chip_q16 <= scan.last_chip_q16


cdef void take_best(const Scan *scan, const Model *model, Track *track) noexcept nogil:
    """The best tag of a finished scan, with each symbol decided alone."""
    cdef int32_t stride_q16 = 2 * scan.best_chip_q16, total
    cdef int32_t at = first_tap_q16(model.code, scan.best_start, scan.best_chip_q16) + scan.comb.known * stride_q16
    cdef int32_t middle_q16, end_q16
    cdef int half = (model.code.chips * scan.best_chip_q16) >> 17, symbol, _  # of the reply, in points
    memset(track, 0, sizeof(Track))
    track.start_q16 = point_q16(scan, model, scan.best_start)
    middle_q16 = point_q16(scan, model, scan.best_start + half)
    end_q16 = point_q16(scan, model, scan.best_start + 2 * half)
    track.chip_q16 = <int64_t>(end_q16 - track.start_q16) * scan.best_chip_q16 // (half << 17)
    track.bend_q16 = middle_q16 - (track.start_q16 + end_q16) // 2
    track.symbols[KNOWN], track.blur_q12 = 1, model.cells.blur_q12
    for symbol in range(scan.comb.groups):
        total = 0
        for _ in range(scan.comb.group_taps):
            total += scan.best_sign * scan.falls[at >> 16]
            at += stride_q16
        track.symbols[symbol] = (total > 0) - (total < 0)
