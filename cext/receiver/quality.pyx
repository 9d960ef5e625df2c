"""How well one tag explains what the tracker measured.

A moving tag's channel turns, so signal and residual are taken over stretches too short for that to show.
"""
from libc.stdint cimport int16_t, int32_t, int64_t
from libc.string cimport memset

from reader._ext.receiver.tracker cimport PAIR_GAIN_BITS

cdef enum:
    ASSESSED_UNITS = 160
    STEADY_UNITS = 48
    COHERENT_STRETCHES = 6  # 2.4 ms, in which the fastest tag turns by under a radian

cdef extern from "kernels/units.h" nogil:
    ctypedef struct UnitSums:
        int32_t i, q
        int64_t power

    void sum_units(const int16_t *values, const int32_t *signs, int count, UnitSums *sums)

cdef struct Sums:
    int32_t i, q
    int64_t power
    int count


cdef inline Sums sums_of(const int16_t *values, const int32_t *signs, int first, int end, int left_out) noexcept nogil:
    cdef UnitSums whole, blank
    sum_units(values + 2 * first, signs + first, end - first, &whole)
    if not first <= left_out < end:
        return Sums(whole.i, whole.q, whole.power, end - first)
    sum_units(values + 2 * left_out, signs + left_out, 1, &blank)
    return Sums(whole.i - blank.i, whole.q - blank.q, whole.power - blank.power, end - first - 1)


cdef inline double coherent(const Sums *sums) noexcept nogil:
    return (<double>sums.i * sums.i + <double>sums.q * sums.q) / max(sums.count, 1)


cdef double steady_share(Tracker tracker, int units) noexcept nogil:
    cdef const int32_t *soft = tracker.soft
    cdef int size = 0, steady = 0, unit
    units = min(units, tracker.units, STEADY_UNITS)
    for unit in range(units):
        size += abs(<int>soft[unit])
    for unit in range(units):
        steady += 3 * units * abs(<int>soft[unit]) > size
    return <double>steady / max(units, 1)


cdef void assess(Tracker tracker, const Slot *slot, int units, int known, Fit *fit) noexcept nogil:
    cdef int stretch = tracker.steady_units, a, first, stretches, count
    cdef double noise, signal, residual, power, scale, all_known = 1e-9
    cdef double samples = tracker.unit_chips * tracker.guess_chip_q16 / 65536.0
    cdef const int16_t *values
    cdef Sums sums, opening
    memset(fit, 0, sizeof(Fit))
    units = min(units, tracker.units, ASSESSED_UNITS)
    if units < 2:
        return
    known = min(known, units)
    cdef int blank = tracker.blank_unit if tracker.blank_unit < known else -1
    for a in range(slot.antennas):
        values, scale = &tracker.values[a][0], <double>(1 << tracker.shifts[a]) / (1 << PAIR_GAIN_BITS)
        noise = samples * slot.noise_q8[a] / (256 * scale * scale)
        opening = Sums(0, 0, 0, 0)
        sums = sums_of(values, tracker.known_signs, 0, min(known, COHERENT_STRETCHES * stretch), blank)
        fit.preamble += coherent(&sums) / noise
        all_known += sums.power / noise

        power = residual = first = stretches = count = 0
        while first < units:
            sums = sums_of(values, tracker.soft, first, min(first + stretch, units), blank)
            if stretches < COHERENT_STRETCHES:
                opening.i, opening.q, opening.count = opening.i + sums.i, opening.q + sums.q, opening.count + sums.count
            power, residual = power + sums.power, residual + sums.power - coherent(&sums)
            first, stretches, count = first + stretch, stretches + 1, count + sums.count
        residual /= max(count - stretches + 1, 1)
        signal = max(power / count - residual, 0)
        residual = max(residual, 0.05 * samples / (scale * scale), 0.1)
        fit.step_q4[a].i = <int32_t>(32 * scale * opening.i / (opening.count * samples))
        fit.step_q4[a].q = <int32_t>(32 * scale * opening.q / (opening.count * samples))
        fit.ebn0 += signal / residual * (1 if tracker.miller == 1 else 2)
        fit.signal += signal / noise
        fit.residual += residual / noise
    fit.agreement = fit.preamble / all_known
