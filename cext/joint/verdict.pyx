"""Converts between fits, which are in cells, and verdicts, which are in samples."""
from libc.string cimport memset

from reader._ext.joint.cells cimport MAX_BLUR_Q12, Cells
from reader._ext.joint.code cimport Code, decode, encode
from reader._ext.joint.fit cimport Track, in_step, most_bend_q16
from reader._ext.joint.math cimport clamp, rounded
from reader._ext.receiver.detector cimport Tag
from reader._ext.receiver.slot cimport preamble_chips
from reader._ext.receiver.tracker cimport Tracker

cdef enum:
    LIMIT = 1 << 30
    BENT_CHIPS = 64  # over fewer, drift is lost in noise


cdef inline int64_t in_cells_q16(const Cells *cells, int64_t time_q16) noexcept nogil:
    return (time_q16 - (<int64_t>cells.first_sample << 16)) // cells.cell_samples


cdef void follow_clock(const Model *model, Tracker tracker, Track *track) noexcept nogil:
    """Lays the track's parabola through the tracker's clock at three chips, inside what it has followed."""
    cdef const Cells *cells = &model.cells
    cdef int chips = model.code.chips, heard = clamp(tracker.units * tracker.unit_chips, 8, chips)
    cdef int middle = heard // 2, reach = heard * 3 // 8, k
    cdef double at[3]
    cdef double curve = 0, slope
    for k in range(3):
        at[k] = in_cells_q16(cells, tracker.time_q16(middle + (k - 1) * reach))
    if heard > BENT_CHIPS:
        curve = (at[0] - 2 * at[1] + at[2]) / (2.0 * reach * reach)
    slope = (at[2] - at[0]) / (2 * reach)
    track.bend_q16 = rounded(-curve * chips * chips / 4, most_bend_q16(model))
    track.chip_q16 = clamp(rounded(slope + curve * (chips - 2 * middle), LIMIT), cells.chip_q16 // 2,
                           cells.chip_q16 * 3 // 2)
    track.start_q16 = clamp(rounded(at[1] - slope * middle + curve * middle * middle, LIMIT),
                            cells.earliest_q16 - 2 * cells.chip_q16, cells.latest_q16 + 2 * cells.chip_q16)


cdef void fit_from(const Model *model, Single single, const Fit *earlier, Fit *fit) noexcept nogil:
    """A fit of the single-tag detector's tag, if it has one. It keeps an earlier such fit's finer clock."""
    cdef Track *track = &fit.tracks[0]
    fit.count, fit.term_count = single.verdict.count, 0
    if not fit.count:
        return
    memset(track, 0, sizeof(Track))
    track.blur_q12 = model.cells.blur_q12
    follow_clock(model, single.reply.tracker, track)
    if earlier != NULL and earlier.count == 1 and in_step(model, track, &earlier.tracks[0]):
        fit[0] = earlier[0]
    encode(model.code, single.verdict.tags[0].rn16, single.verdict.bits, track.symbols)


cdef void tag_from(const Model *model, const Track *track, int antennas, Tag *tag) noexcept nogil:
    cdef const Cells *cells = &model.cells
    cdef int parts = cells.lanes // antennas, a
    cdef double to_q4
    tag.rn16 = decode(model.code, track.symbols)
    tag.start_q16 = (<int64_t>cells.first_sample << 16) + <int64_t>track.start_q16 * cells.cell_samples
    tag.chip_q16 = <int64_t>track.chip_q16 * cells.cell_samples
    tag.trust = clamp(track.margin * 16 // cells.noise, -LIMIT, LIMIT)
    for a in range(antennas):
        to_q4 = 4 / (cells.gain[a] * cells.cell_samples)
        tag.step_q4[a].i = rounded(track.swing_q3[a * parts] * to_q4, LIMIT)
        tag.step_q4[a].q = rounded(track.swing_q3[a * parts + 1] * to_q4, LIMIT) if parts == 2 else 0


cdef int bits_heard(const Model *model, const Track *track) noexcept nogil:
    cdef const Code *code = model.code
    cdef int chips = ((model.cells.count << 16) - track.start_q16) // track.chip_q16
    return clamp((chips - preamble_chips(code.miller, code.pilot)) // (2 * code.miller), 0, 16)


cdef void verdict_from(const Model *model, const Fit *fit, int antennas, Verdict *verdict) noexcept nogil:
    cdef Tag tag
    cdef int k, place
    memset(&tag, 0, sizeof(Tag))
    verdict.count, verdict.bits, verdict.decided = fit.count, 16, True
    for k in range(fit.count):
        tag_from(model, &fit.tracks[k], antennas, &tag)
        place = k
        while place and verdict.tags[place - 1].trust < tag.trust:
            verdict.tags[place] = verdict.tags[place - 1]
            place -= 1
        verdict.tags[place] = tag
        if place == 0:
            verdict.bits = bits_heard(model, &fit.tracks[k])


cdef int32_t end_q16(const Model *model, const Fit *fit) noexcept nogil:
    """When the last of the replies ends."""
    cdef int32_t last = 0
    cdef int k
    for k in range(fit.count):
        last = max(last, fit.tracks[k].start_q16 + model.code.chips * fit.tracks[k].chip_q16)
    return last


cdef int64_t lone_end_q16(const Model *model, Single single) noexcept nogil:
    cdef const Tag *tag = &single.verdict.tags[0]
    return in_cells_q16(&model.cells, tag.start_q16 + model.code.chips * tag.chip_q16)


cdef void regrid(Fit *fit, int old_cell_samples, int new_cell_samples) noexcept nogil:
    cdef double scale = <double>old_cell_samples / new_cell_samples
    cdef Track *track
    cdef int k
    for k in range(fit.count):
        track = &fit.tracks[k]
        track.start_q16, track.chip_q16 = rounded(track.start_q16 * scale, LIMIT), <int>(track.chip_q16 * scale)
        track.bend_q16, track.duty_q16 = <int>(track.bend_q16 * scale), <int>(track.duty_q16 * scale)
        track.blur_q12 = rounded(track.blur_q12 * scale * scale, MAX_BLUR_Q12)
