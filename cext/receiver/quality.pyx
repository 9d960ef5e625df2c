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

cdef struct Sums:
    int32_t i, q
    int64_t power
    int count


cdef inline void add(Sums *sums, const int16_t *value, int sign) noexcept nogil:
    sums.i, sums.q = sums.i + sign * value[0], sums.q + sign * value[1]
    sums.power += <int64_t>value[0] * value[0] + <int64_t>value[1] * value[1]
    sums.count += 1


cdef inline double coherent(const Sums *sums) noexcept nogil:
    return (<double>sums.i * sums.i + <double>sums.q * sums.q) / max(sums.count, 1)


cdef double steady_share(const int32_t *soft, int units) noexcept nogil:
    cdef int size = 0, steady = 0, unit
    for unit in range(units):
        size += abs(<int>soft[unit])
    for unit in range(units):
        steady += 3 * units * abs(<int>soft[unit]) > size
    return <double>steady / units


cdef void assess(Tracker tracker, const Slot *slot, int units, int known, Fit *fit) noexcept nogil:
    cdef int stretch = tracker.steady_units, a, unit, first, stretches, count
    cdef double noise, signal, residual, power, scale, all_known = 1e-9
    cdef double samples = tracker.unit_chips * tracker.guess_chip_q16 / 65536.0
    cdef const int16_t *values
    cdef Sums sums, opening
    memset(fit, 0, sizeof(Fit))
    units = min(units, tracker.units, ASSESSED_UNITS)
    if units < 2:
        return
    known = min(known, units)
    for a in range(slot.antennas):
        values, scale = &tracker.values[a][0], <double>(1 << tracker.shifts[a]) / (1 << PAIR_GAIN_BITS)
        noise = samples * slot.noise_q8[a] / (256 * scale * scale)
        sums = opening = Sums(0, 0, 0, 0)
        for unit in range(min(known, COHERENT_STRETCHES * stretch)):
            if tracker.known_signs[unit]:
                add(&sums, values + 2 * unit, tracker.known_signs[unit])
        fit.preamble += coherent(&sums) / noise
        all_known += sums.power / noise

        power = residual = first = stretches = count = 0
        while first < units:
            sums = Sums(0, 0, 0, 0)
            for unit in range(first, min(first + stretch, units)):
                if unit >= known or tracker.known_signs[unit]:
                    add(&sums, values + 2 * unit, 1 | tracker.soft[unit] >> 31)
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
    fit.steady = steady_share(tracker.soft, min(units, STEADY_UNITS))
