"""Turns a slot's samples into the cells that the joint detector fits."""
from libc.math cimport sqrt
from libc.string cimport memset

from reader._ext.joint.math cimport clamp, rounded, row_dot, row_dots, row_level, row_mix, row_product
from reader._ext.receiver.slot cimport reply_chips

cdef extern from "kernels/cells.h" nogil:
    void sum_cells(const int32_t *sums, int width, int count, int32_t *raw, int32_t *low, int32_t *high)
    void scale_cells(const int32_t *raw, const int32_t *centre, int32_t gain_q16, int count, int16_t *i, int16_t *q)

cdef enum:
    PEAK = 1500  # leaves room for tags that cancel, and for their fits
    NOISE_FLOOR = 40  # no fit is trusted further below the peak than this, 47 dB
    LEAD_CHIPS = 2
    BLOCK_CHIPS = 3  # at least
    MAX_START_CHIPS = 256

cdef double TURN_RAD_S = 480  # 12 m/s at 950 MHz
cdef double FLATTENED = 3  # where one axis counts for less, a small step may change as fast as a large one


cdef void frame_cells(Cells *cells, const Slot *slot, int width) noexcept nogil:
    """Fixes a grid of cells `width` samples wide, and leaves it empty. All grids of a slot share their origin."""
    cdef int64_t origin_q16
    cells.cell_samples = width
    cells.first_sample = max((slot.earliest_q16 - LEAD_CHIPS * slot.chip_q16) >> 16, 0)
    origin_q16 = <int64_t>cells.first_sample << 16
    cells.chip_q16 = slot.chip_q16 // width
    cells.slack_q16 = (cells.chip_q16 * clamp(slot.tolerance_q16, 256, 20000)) >> 16
    cells.earliest_q16 = max((slot.earliest_q16 - origin_q16) // width, 0)
    cells.latest_q16 = clamp((slot.latest_q16 - origin_q16) // width, cells.earliest_q16,
                             MAX_START_CHIPS * cells.chip_q16)
    cells.lanes = slot.antennas * (1 if slot.magnitude_only else 2)
    cells.turn_rad = TURN_RAD_S * width * slot.sample_s * (FLATTENED if slot.weighted or slot.magnitude_only else 1)
    cells.blur_q12 = rounded(ONE / 2 * (slot.edge_q16 / (2.56 * 65536 * width)) ** 2, MAX_BLUR_Q12)  # as if Gaussian
    cells.count, cells.block_bits, cells.carrier_terms = 0, 4, CARRIER_TERMS if slot.miller == 1 else 0
    while 65536 << cells.block_bits < BLOCK_CHIPS * cells.chip_q16:
        cells.block_bits += 1


cdef int cells_wanted(const Cells *cells, const Slot *slot) noexcept nogil:
    cdef int64_t chips = reply_chips(slot.miller, slot.pilot, 16) + 1
    return min((cells.latest_q16 + chips * (cells.chip_q16 + cells.slack_q16)) >> 16, MAX_CELLS)


cdef int cells_ready(const Cells *cells, const Slot *slot) noexcept nogil:
    return clamp((slot.count - cells.first_sample) // cells.cell_samples, 0, cells_wanted(cells, slot))


cdef void load_cells(Cells *cells, const Slot *slot, int count) noexcept nogil:
    """Takes the first `count` cells: at least 16, and no more than are ready."""
    cdef const int16_t *rows[CARRIER_TERMS + 1]
    cdef int64_t dots[CARRIER_TERMS + 1]
    cdef double energy = 0
    cdef int lane, term
    cells.count = count
    cells.padded = (cells.count + 15) & ~15
    scale_lanes(cells, slot)
    if cells.carrier_terms:
        lay_polynomials(cells)
    for term in range(cells.carrier_terms):
        rows[term] = &cells.polynomial[term][0]
    for lane in range(cells.lanes):
        if not cells.carrier_terms:
            level_blocks(cells, cells.lane[lane])
        rows[cells.carrier_terms] = &cells.lane[lane][0]
        row_dots(cells.lane[lane], rows, cells.carrier_terms + 1, cells.padded, dots)
        energy += dots[cells.carrier_terms]
        for term in range(cells.carrier_terms):
            cells.carrier_dot[term][lane] = dots[term]
            energy -= cells.carrier_dot[term][lane] ** 2 * cells.carrier_scale[term]
    cells.energy = <int64_t>max(energy, 0)
    cells.distortion = <int64_t>(cells.energy * slot.distortion)


cdef void level_blocks(const Cells *cells, int16_t *row) noexcept nogil:
    """Takes from each block of a row its mean. The last may be short."""
    cdef int whole = cells.count >> cells.block_bits << cells.block_bits, total = 0, i
    row_level(row, cells.block_bits, whole)
    for i in range(whole, cells.count):
        total += row[i]
    total //= max(cells.count - whole, 1)
    for i in range(whole, cells.count):
        row[i] -= total


cdef void scale_lanes(Cells *cells, const Slot *slot) noexcept nogil:
    cdef int parts = cells.lanes // slot.antennas, a, part
    cdef int32_t centre[MAX_ANTENNAS][2]
    cdef int32_t low[2]
    cdef int32_t high[2]
    cdef double sigma[MAX_ANTENNAS]
    cdef double peak_sigmas = 1
    cdef int32_t gain_q16
    for a in range(slot.antennas):
        sigma[a] = sqrt(slot.noise_q8[a] * cells.cell_samples / (256.0 * parts))
        low[0] = low[1] = 1 << 29
        high[0] = high[1] = -(1 << 29)
        sum_cells(&slot.sums[a][cells.first_sample].i, cells.cell_samples, cells.count, cells.raw[a], low, high)
        for part in range(2):
            centre[a][part] = (low[part] + high[part]) >> 1
        for part in range(parts):
            peak_sigmas = max(peak_sigmas, (high[part] - centre[a][part] + 1) / sigma[a])
    cells.noise = max(<int64_t>(PEAK * PEAK / (peak_sigmas * peak_sigmas)), NOISE_FLOOR)
    for a in range(slot.antennas):
        gain_q16 = max(rounded(65536.0 * PEAK / (peak_sigmas * sigma[a]), PEAK << 16), 1)
        cells.gain[a] = gain_q16 / 65536.0
        scale_cells(cells.raw[a], centre[a], gain_q16, cells.count, cells.lane[a * parts],
                    cells.lane[2 * a + 1 if parts == 2 else MAX_LANES - 1])  # magnitudes leave the last lane spare
    for part in range(cells.lanes):
        memset(&cells.lane[part][cells.count], 0, 32)


cdef void lay_polynomials(Cells *cells) noexcept nogil:
    """Gram's polynomials, which are orthogonal over exactly these cells."""
    cdef int count = cells.count, term, i
    cdef int32_t step_q28 = (1 << 28) // count
    cdef const int16_t *rows[2]
    cdef int16_t weights_q15[2]
    cdef int16_t *row
    cdef double n
    if cells.polynomial_count == count:
        return
    for i in range(count):
        cells.polynomial[0][i], cells.polynomial[1][i] = ONE, ((2 * i + 1 - count) * step_q28 + 32768) >> 16
    for term in range(CARRIER_TERMS):
        row, n = cells.polynomial[term], term - 1
        if term < 2:
            memset(row + count, 0, 32)
        else:
            row_product(row, cells.polynomial[1], cells.polynomial[term - 1], cells.padded)
            rows[0], rows[1] = row, &cells.polynomial[term - 2][0]
            weights_q15[0] = <int16_t>(32768 * n / term)
            weights_q15[1] = <int16_t>(-32768 * n / term * (1 - n * n / (count * count)))
            row_mix(row, row, rows, weights_q15, 2, cells.padded)
        cells.carrier_scale[term] = 1.0 / (row_dot(row, row, cells.padded) + 1)
    cells.polynomial_count = count
