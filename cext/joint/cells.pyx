"""Turns a slot's samples into the cells that the joint detector fits."""
from libc.math cimport sqrt
from libc.string cimport memset

from reader._ext.joint.math cimport clamp, rounded, row_dot, row_level, row_mix, row_product
from reader._ext.receiver.slot cimport Iq, reply_chips


cdef enum:
    PEAK = 1500  # leaves room for tags that cancel, and for their fits
    NOISE_FLOOR = 40  # no fit is trusted further below the peak than this, 47 dB
    LEAD_CHIPS = 2
    BLOCK_CHIPS = 3  # at least
    MAX_START_CHIPS = 256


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
    cdef double energy = 0, dot
    cdef int lane, term
    cells.count = count
    cells.padded = (cells.count + 15) & ~15
    scale_lanes(cells, slot)
    if cells.carrier_terms and cells.carrier_count != cells.count:
        lay_carrier(cells)
    for lane in range(cells.lanes):
        if not cells.carrier_terms:
            level_blocks(cells, cells.lane[lane])
        energy += row_dot(cells.lane[lane], cells.lane[lane], cells.padded)
        for term in range(cells.carrier_terms):
            dot = cells.carrier_dot[term][lane] = row_dot(cells.carrier[term], cells.lane[lane], cells.padded)
            energy -= dot * dot * cells.carrier_scale[term]
    cells.energy = <int64_t>max(energy, 0)


cdef void level_blocks(const Cells *cells, int16_t *row) noexcept nogil:
    """Takes from each block of a row its mean. The last may be short."""
    cdef int whole = cells.count >> cells.block_bits << cells.block_bits, total = 0, i
    row_level(row, cells.block_bits, whole)
    for i in range(whole, cells.count):
        total += row[i]
    total //= max(cells.count - whole, 1)
    for i in range(whole, cells.count):
        row[i] -= total


cdef int32_t gather(const Cells *cells, const int32_t *sums, int32_t *out, int32_t *middle) noexcept nogil:
    """One lane's cells, from its interleaved running sums. Returns their reach either side of `middle`."""
    cdef int stride = 2 * cells.cell_samples, i
    cdef int32_t value = sums[stride] - sums[0]
    cdef int32_t low = value, high = value
    for i in range(cells.count):
        value = sums[(i + 1) * stride] - sums[i * stride]
        low, high = min(low, value), max(high, value)
        out[i] = value
    middle[0] = (low + high) >> 1
    return high - middle[0] + 1


cdef void scale_lanes(Cells *cells, const Slot *slot) noexcept nogil:
    cdef int parts = cells.lanes // slot.antennas, count = cells.count, lane, i
    cdef int32_t middle[MAX_LANES]
    cdef double sigma[MAX_ANTENNAS]
    cdef double peak_sigmas = 1
    cdef int32_t gain_q16, reach, centre
    cdef const Iq *sums
    for i in range(slot.antennas):
        sigma[i] = sqrt(slot.noise_q8[i] * cells.cell_samples / (256.0 * parts))
    for lane in range(cells.lanes):
        sums = slot.sums[lane // parts] + cells.first_sample
        reach = gather(cells, &sums.q if lane % parts else &sums.i, cells.raw[lane], &middle[lane])
        peak_sigmas = max(peak_sigmas, reach / sigma[lane // parts])
    cells.noise = max(<int64_t>(PEAK * PEAK / (peak_sigmas * peak_sigmas)), NOISE_FLOOR)
    for lane in range(cells.lanes):
        gain_q16 = max(rounded(65536.0 * PEAK / (peak_sigmas * sigma[lane // parts]), PEAK << 16), 1)
        cells.gain[lane // parts], centre = gain_q16 / 65536.0, middle[lane]
        for i in range(count):
            cells.lane[lane][i] = ((cells.raw[lane][i] - centre) * gain_q16) >> 16
        memset(&cells.lane[lane][count], 0, 32)


cdef void lay_carrier(Cells *cells) noexcept nogil:
    """Gram's polynomials, which are orthogonal over exactly these cells."""
    cdef int count = cells.count, term, i
    cdef int32_t step_q28 = (1 << 28) // count
    cdef const int16_t *rows[2]
    cdef int16_t weights_q15[2]
    cdef int16_t *row
    cdef double n
    for i in range(count):
        cells.carrier[0][i], cells.carrier[1][i] = ONE, ((2 * i + 1 - count) * step_q28 + 32768) >> 16
    for term in range(CARRIER_TERMS):
        row, n = cells.carrier[term], term - 1
        if term < 2:
            memset(row + count, 0, 32)
        else:
            row_product(row, cells.carrier[1], cells.carrier[term - 1], cells.padded)
            rows[0], rows[1] = row, &cells.carrier[term - 2][0]
            weights_q15[0] = <int16_t>(32768 * n / term)
            weights_q15[1] = <int16_t>(-32768 * n / term * (1 - n * n / (count * count)))
            row_mix(row, row, rows, weights_q15, 2, cells.padded)
        cells.carrier_scale[term] = 1.0 / (row_dot(row, row, cells.padded) + 1)
    cells.carrier_count = count
