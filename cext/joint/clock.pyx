"""Corrects a tag's clock and the shape of its edges from what a fit leaves over.

An edge that is drawn too early leaves a sliver in the residual, whose area is the error times the step. Regression
over all the edges gives the start, the period, the drift and the duty error, each held back by what is plausible.
"""
from libc.stdint cimport int32_t
from libc.string cimport memcmp

from reader._ext.joint.cells cimport MAX_BLUR_Q12, ONE, Cells
from reader._ext.joint.code cimport Code
from reader._ext.joint.fit cimport MAX_FLIPS, Flips, most_bend_q16
from reader._ext.joint.math cimport Slivers, WaveEdges, clamp, lay_rises, rounded, sum_slivers

# Standard deviations before any evidence.
cdef double START_CHIPS = 0.5
cdef double BEND_REPLIES = 0.0004
cdef double DUTY_CHIPS = 0.015
cdef double BLUR_CHIPS2 = 0.0015


cdef inline bint kept(const Code *code, const Track *track, const int8_t *drawn, int chip) noexcept nogil:
    return drawn[code.chip_symbol[chip]] == track.symbols[code.chip_symbol[chip]]


cdef void measure(const Model *model, const Track *track, int index, const int8_t *drawn,
                  Slivers *out) noexcept nogil:
    """Sums over the flips that were drawn and that the track still has."""
    cdef const Code *code = model.code
    cdef const Flips *flips = &model.flips[index]
    cdef int32_t at_q16[MAX_FLIPS]
    cdef int32_t rises[MAX_FLIPS]
    cdef WaveEdges edges
    cdef int k
    edges.at_q16, edges.rises, edges.count = at_q16, rises, (flips.count + 3) & ~3
    edges.chips = &flips.chip[0]
    edges.arches_q12 = &flips.arch_q12[0]
    lay_rises(flips.at_q16, flips.change, flips.count, ((model.cells.count - 1) << 16) - 1, at_q16, rises)
    if memcmp(drawn, track.symbols, sizeof(track.symbols)):
        for k in range(flips.count):
            if not (kept(code, track, drawn, flips.chip[k]) and kept(code, track, drawn, max(flips.chip[k] - 1, 0))):
                rises[k] = 0
    sum_slivers(model.along[index], &edges, track.size_q3 // 4, track.blur_q12, out)


cdef inline double square(double value) noexcept nogil:
    return value * value


cdef void move_clock(const Model *model, Track *track, const Slivers *s, double to_q16,
                     double variance) noexcept nogil:
    """`to_q16` turns an area into a time, and `variance` is that of one such time."""
    cdef const Cells *cells = &model.cells
    cdef double bend_prior = variance / square(BEND_REPLIES * model.code.chips * cells.chip_q16)
    # The start is eliminated from the normal equations, which leaves two.
    cdef double a = s.a / <double>ONE, c = s.c, e = s.e * to_q16
    cdef double share = 1 / (s.n + variance / square(START_CHIPS * cells.chip_q16))
    cdef double cc = s.cc + variance / square(cells.slack_q16 / 2.0) - c * c * share
    cdef double aa = s.aa / square(ONE) + bend_prior - a * a * share, ca = s.ca / <double>ONE - c * a * share
    cdef double ec = s.ec * to_q16 - e * c * share
    cdef double ea = s.ea * to_q16 / ONE - bend_prior * track.bend_q16 - e * a * share
    cdef double chip = (aa * ec - ca * ea) / (cc * aa - ca * ca), bend = (ea - ca * chip) / aa
    track.start_q16 = clamp(track.start_q16 + rounded((e - c * chip - a * bend) * share, cells.chip_q16),
                            cells.earliest_q16 - cells.chip_q16, cells.latest_q16 + cells.chip_q16)
    track.chip_q16 = clamp(track.chip_q16 + rounded(chip, cells.chip_q16), cells.chip_q16 - cells.slack_q16 * 5 // 4,
                           cells.chip_q16 + cells.slack_q16 * 5 // 4)
    track.bend_q16 = clamp(track.bend_q16 + rounded(bend, cells.chip_q16), -most_bend_q16(model), most_bend_q16(model))


cdef void retime(const Model *model, Track *track, int index, const int8_t *drawn, int64_t residual) noexcept nogil:
    """`drawn` holds the symbols that the model was solved with; the track's own may be newer."""
    cdef const Cells *cells = &model.cells
    cdef double blur = track.blur_q12 / <double>ONE
    cdef double sharpness = square(1 - 2 * blur) + 2 * square(blur)
    cdef double area_q16 = 65536.0 * 4 / track.size_q3
    cdef double to_q16 = area_q16 / sharpness
    cdef double variance = (residual / <double>(cells.lanes * cells.count) + 1) * square(area_q16) / sharpness
    cdef double prior
    cdef Slivers s
    measure(model, track, index, drawn, &s)
    if s.n < 4:
        return
    move_clock(model, track, &s, to_q16, variance)
    prior = variance / square(DUTY_CHIPS * cells.chip_q16)
    track.duty_q16 = rounded((s.wider * to_q16 + s.n * <double>track.duty_q16) / (s.n + prior), cells.chip_q16 // 8)
    prior = variance / square(BLUR_CHIPS2 * square(cells.chip_q16) / 65536)
    track.blur_q12 = max(rounded((s.softer * area_q16 / 16 + s.n * track.blur_q12) / (s.n + prior), MAX_BLUR_Q12), 0)
