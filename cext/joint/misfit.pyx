"""Measures how much of a residual the radio and the tags' own edges account for, so that it is not taken for a tag."""
from libc.stdint cimport int16_t, int32_t
from libc.string cimport memcpy, memset

from reader._ext.joint.cells cimport level_blocks
from reader._ext.joint.fit cimport Flips, invert
from reader._ext.joint.math cimport row_dot, row_dots, row_mix

cdef enum:
    TAPS = 8
    GUARD = 4  # half of them
    MOST_BINS = 256

cdef double SIGNIFICANT = 2  # a shape must explain so many times what chance would give it


cdef int bin_cells(Model *model, int tag, int16_t *bins) noexcept nogil:
    """Sorts the cells by the direction of the tag's nearest edge, and by how long before or after it they lie.

    Returns the number of bins. That number also marks a cell that is in none.
    """
    cdef const Flips *flips = &model.flips[tag]
    cdef int32_t chip_q16 = model.cells.chip_q16, at_q16, end_q16
    cdef int bin_bits = 14 if chip_q16 < 3 << 16 else 15  # a quarter or a half of a cell
    cdef int reach = min((chip_q16 >> bin_bits) + 2, MOST_BINS // 4)
    cdef int count = flips.count, middle, place, spanned
    cdef Py_ssize_t first = 0, last, cell, k
    for k in range(count):
        at_q16 = flips.at_q16[k]
        end_q16 = (at_q16 >> 1) + (flips.at_q16[k + 1] >> 1) if k + 1 < count else at_q16 + chip_q16
        middle, last = 0 if flips.change[k] > 0 else 2 * reach, min((end_q16 + 32768) >> 16, model.cells.count)
        place, spanned = reach + (((<int>first << 16) + 32768 - at_q16) >> bin_bits), 2 * reach * (~flips.change[k] & 1)
        for cell in range(first, last):
            bins[cell] = middle + place if <unsigned int>place < <unsigned int>spanned else 4 * reach
            place += 65536 >> bin_bits
        first = max(first, last)
    for cell in range(first, model.cells.count):
        bins[cell] = 4 * reach
    return 4 * reach


cdef int64_t edge_shape(Model *model, int tag) noexcept nogil:
    """Takes from the residual what repeats at each rise of a tag, and at each fall. Returns that energy.

    A real tag's edge takes a curved path through I and Q, and a different one back. Averaging assumes no form for
    those paths, and holds when they are shorter than a sample. Another tag's data average out.
    """
    cdef int16_t *bins = model.scratch
    cdef int32_t sums[MOST_BINS + 1]
    cdef int32_t members[MOST_BINS + 1]
    cdef double shares[MOST_BINS + 1]
    cdef int count = model.cells.count, size = bin_cells(model, tag, bins), used = 0, lane
    cdef Py_ssize_t k
    cdef double between, within
    cdef int64_t gain = 0
    cdef int16_t *left
    memset(members, 0, 4 * (size + 1))
    for k in range(count):
        members[bins[k]] += 1
    members[size] = 0
    for k in range(size + 1):
        shares[k] = 1.0 / members[k] if members[k] > 1 else 0
        used += members[k] > 1
    for lane in range(model.cells.lanes):
        left, between = &model.left[lane][0], 0
        memset(sums, 0, 4 * (size + 1))
        for k in range(count):
            sums[bins[k]] += left[k]
        for k in range(size):
            between += shares[k] * sums[k] * sums[k]
        within = (row_dot(left, left, model.cells.padded) - between) / (count - used)
        if between <= SIGNIFICANT * used * within:
            continue
        gain += <int64_t>(between - used * within)
        for k in range(size + 1):
            sums[k] = <int32_t>(shares[k] * sums[k])
        for k in range(count):
            left[k] = min(max(left[k] - sums[bins[k]], -8191), 8191)
    return gain


cdef int16_t *model_steps(Model *model, int lane) noexcept nogil:
    """The change from cell to cell in what the fit drew, with zeros before and after."""
    cdef const int16_t *cells = &model.cells.lane[lane][0]
    cdef const int16_t *left = &model.left[lane][0]
    cdef const int16_t *rows[3]
    cdef int16_t weights[3]
    cdef int16_t *steps = &model.scratch[TAPS]
    rows[0], rows[1], rows[2] = cells, left + 1, left
    weights[0], weights[1], weights[2] = -32767, -32767, 32767
    row_mix(steps, cells + 1, rows, weights, 3, model.cells.padded)
    memset(model.scratch, 0, 2 * (TAPS + GUARD))
    memset(steps + model.cells.count - GUARD, 0, 2 * (16 + TAPS + GUARD))
    return steps


cdef int64_t ringing(Model *model) noexcept nogil:
    """The energy that the residual would lose if one short filter, common to all lanes, followed the fit."""
    cdef double spread[TAPS][TAPS]
    cdef double lag[TAPS]
    cdef double shared[TAPS]
    cdef const int16_t *rows[TAPS]
    cdef int64_t dots[TAPS]
    cdef double gain = 0
    cdef const int16_t *steps
    cdef int lane, i, j
    for i in range(TAPS):
        lag[i] = shared[i] = 0
    for lane in range(model.cells.lanes):
        steps = model_steps(model, lane)
        for i in range(TAPS):
            rows[i] = steps + i - GUARD
        row_dots(steps - GUARD, rows, TAPS, model.cells.padded, dots)
        for i in range(TAPS):
            lag[i] += dots[i]
        row_dots(model.left[lane], rows, TAPS, model.cells.padded, dots)
        for i in range(TAPS):
            shared[i] += dots[i]
    lag[0] = 1.00001 * lag[0] + 1
    for i in range(TAPS):
        for j in range(TAPS):
            spread[i][j] = lag[abs(i - j)]
    invert(&spread[0][0], TAPS, TAPS)
    for i in range(TAPS):
        for j in range(TAPS):
            gain += shared[i] * spread[i][j] * shared[j]
    return <int64_t>gain


cdef int64_t wander(Model *model) noexcept nogil:
    """The energy in the means of the residual's blocks, which is where phase noise lies."""
    cdef int padded = model.cells.padded, lane
    cdef int64_t gain = 0
    for lane in range(model.cells.lanes):
        memcpy(model.scratch, model.left[lane], 2 * padded)
        gain += row_dot(model.scratch, model.scratch, padded)
        level_blocks(&model.cells, model.scratch)
        gain -= row_dot(model.scratch, model.scratch, padded)
    return gain


cdef int64_t misfit(Model *model, const Fit *fit, int64_t excess) noexcept nogil:
    """For the fit that was just solved. Each measure counts only beyond what noise alone would give it."""
    cdef int blocks = model.cells.lanes * (model.cells.count >> model.cells.block_bits), tag
    cdef int64_t total = 0
    # More than this is tags that are still missing, and a long pilot would make part of them pass for edges.
    if excess < model.cells.energy // (3 if fit.count == 1 else 6 if fit.count == 2 else 30):
        for tag in range(fit.count):
            total += edge_shape(model, tag)
        total += max(ringing(model) - 2 * TAPS * model.cells.noise, 0)
    if model.cells.carrier_terms:
        total += max(wander(model) - 2 * blocks * model.cells.noise, 0)
    return total
