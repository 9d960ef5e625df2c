"""Measures how much of a residual the radio itself accounts for, so that nobody takes that for another tag."""
from libc.stdint cimport int16_t
from libc.string cimport memcpy, memset

from reader._ext.joint.cells cimport level_blocks
from reader._ext.joint.fit cimport invert
from reader._ext.joint.math cimport row_dot, row_mix

cdef enum:
    TAPS = 8
    GUARD = 4  # half of them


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
    cdef double gain = 0
    cdef const int16_t *steps
    cdef int lane, i, j
    for i in range(TAPS):
        lag[i] = shared[i] = 0
    for lane in range(model.cells.lanes):
        steps = model_steps(model, lane)
        for i in range(TAPS):
            lag[i] += row_dot(steps, steps + i, model.cells.padded)
            shared[i] += row_dot(model.left[lane], steps + i - GUARD, model.cells.padded)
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


cdef int64_t misfit(Model *model) noexcept nogil:
    """Each measure counts only beyond twice what noise alone would give it."""
    cdef int blocks = model.cells.lanes * (model.cells.count >> model.cells.block_bits)
    cdef int64_t total = max(ringing(model) - 2 * TAPS * model.cells.noise, 0)
    if model.cells.carrier_terms:
        total += max(wander(model) - 2 * blocks * model.cells.noise, 0)
    return total
