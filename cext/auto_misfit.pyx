"""Measures how much of a residual the radio itself accounts for, so that nobody takes that for another tag."""
from libc.stdint cimport int16_t
from libc.string cimport memcpy, memset

from reader._ext.auto_cells cimport level_blocks
from reader._ext.auto_fit cimport invert
from reader._ext.auto_math cimport row_dot, row_mix

cdef enum:
    TAPS = 8
    GUARD = 4  # half of them


cdef int16_t *model_steps(Canvas *canvas, int lane) noexcept nogil:
    """The change from cell to cell in what the fit drew, with zeros before and after."""
    cdef const int16_t *cells = &canvas.cells.lane[lane][0]
    cdef const int16_t *left = &canvas.left[lane][0]
    cdef const int16_t *rows[3]
    cdef int16_t weights[3]
    cdef int16_t *steps = &canvas.scratch[TAPS]
    rows[0], rows[1], rows[2] = cells, left + 1, left
    weights[0], weights[1], weights[2] = -32767, -32767, 32767
    row_mix(steps, cells + 1, rows, weights, 3, canvas.cells.padded)
    memset(canvas.scratch, 0, 2 * (TAPS + GUARD))
    memset(steps + canvas.cells.count - GUARD, 0, 2 * (16 + TAPS + GUARD))
    return steps


cdef int64_t ringing(Canvas *canvas) noexcept nogil:
    """The energy that the residual would lose if one short filter, common to all lanes, followed the fit."""
    cdef double spread[TAPS][TAPS]
    cdef double lag[TAPS]
    cdef double shared[TAPS]
    cdef double gain = 0
    cdef const int16_t *steps
    cdef int lane, i, j
    for i in range(TAPS):
        lag[i] = shared[i] = 0
    for lane in range(canvas.cells.lanes):
        steps = model_steps(canvas, lane)
        for i in range(TAPS):
            lag[i] += row_dot(steps, steps + i, canvas.cells.padded)
            shared[i] += row_dot(canvas.left[lane], steps + i - GUARD, canvas.cells.padded)
    lag[0] = 1.00001 * lag[0] + 1
    for i in range(TAPS):
        for j in range(TAPS):
            spread[i][j] = lag[abs(i - j)]
    invert(&spread[0][0], TAPS, TAPS)
    for i in range(TAPS):
        for j in range(TAPS):
            gain += shared[i] * spread[i][j] * shared[j]
    return <int64_t>gain


cdef int64_t wander(Canvas *canvas) noexcept nogil:
    """The energy in the means of the residual's blocks, which is where phase noise lies."""
    cdef int padded = canvas.cells.padded, lane
    cdef int64_t gain = 0
    for lane in range(canvas.cells.lanes):
        memcpy(canvas.scratch, canvas.left[lane], 2 * padded)
        gain += row_dot(canvas.scratch, canvas.scratch, padded)
        level_blocks(&canvas.cells, canvas.scratch)
        gain -= row_dot(canvas.scratch, canvas.scratch, padded)
    return gain


cdef int64_t misfit(Canvas *canvas) noexcept nogil:
    """Each measure counts only beyond twice what noise alone would give it."""
    cdef int blocks = canvas.cells.lanes * (canvas.cells.count >> canvas.cells.block_bits)
    cdef int64_t total = max(ringing(canvas) - 2 * TAPS * canvas.cells.noise, 0)
    if canvas.cells.carrier_terms:
        total += max(wander(canvas) - 2 * blocks * canvas.cells.noise, 0)
    return total
