"""The matched filter for one tag, on a clock that follows it.

Both line codes are runs of *units*: a few alternating chips that start either high or low. In Miller a unit is
half a bit. In FM0 it is the two chips around a bit boundary. A unit's alternating sum is blind to the carrier's
remainder, and its sign says where the edges are; narrow gates on those edges then say how late the clock is.
"""
cimport cython
from libc.stdlib cimport llabs
from libc.string cimport memset

from reader._ext.receiver.slot cimport dot, preamble_chips, sum_at
from reader._ext.receiver.sync cimport look_up, preamble_level

cdef enum:
    SOFT_LIMIT = 2047  # about four times a clean unit, so a spike cannot outvote its neighbours
    WIDE_GATE = 4
    CHANNEL_MEMORY_UNITS = 48
    ASSESSED_UNITS = 320

cdef double DRIFT = 0.025  # over one reply
cdef double WANDER_CHIPS = 0.003  # a segment, from a real tag's jitter
cdef double CLEAN_SPREAD = 0.02
cdef double TIMING_FLOOR_CHIPS = 0.01


@cython.final
cdef class Tracker:
    cdef void start(self, const Slot *slot, int64_t start_q16, int64_t chip_q16, int sync_chips,
                    int total_chips) noexcept nogil:
        cdef int a
        self.miller, self.pilot = slot.miller, slot.pilot
        self.unit_chips, self.first_chip = max(slot.miller, 2), -1 if slot.miller == 1 else 0
        self.preamble_units = preamble_chips(slot.miller, slot.pilot) // self.unit_chips + (slot.miller == 1)
        self.guess_start_q16, self.guess_chip_q16 = start_q16, chip_q16
        self.units = self.done = 0
        self.slope_var = (0.3 * SEGMENT_CHIPS / sync_chips) ** 2
        self.curve_var = (0.5 * DRIFT * SEGMENT_CHIPS * SEGMENT_CHIPS / total_chips) ** 2
        memset(self.state, 0, sizeof(self.state))
        memset(self.covariance, 0, sizeof(self.covariance))
        self.covariance[0][0], self.covariance[1][1], self.covariance[2][2] = 0.015, self.slope_var, self.curve_var
        cdef int64_t quietest = min(slot.noise_q8[0], slot.noise_q8[slot.antennas - 1])
        for a in range(slot.antennas):
            self.weights_q8[a] = 256 * quietest // slot.noise_q8[a]
        self._place(0, 0, 0)
        # Miller's start may still be whole chips out, which matters to all but its pilot.
        self._learn_channel(slot, self.preamble_units if self.miller == 1 else
                            min(self.preamble_units - 12, sync_chips // self.unit_chips))

    cdef int known_sign(self, int unit) noexcept nogil:
        """+1 or -1 for a unit of the preamble, and 0 for the one that holds FM0's missing edge."""
        cdef int chip = self.first_chip + unit * self.unit_chips
        return preamble_level(self.miller, self.pilot, chip) - preamble_level(self.miller, self.pilot, chip + 1)

    cdef void _learn_channel(self, const Slot *slot, int units) noexcept nogil:
        cdef int64_t i, q, power = 0, at_q16
        cdef int a, unit, _, sign, count = 0
        cdef Iq before, after
        for a in range(slot.antennas):
            i = q = count = 0
            at_q16 = self.guess_start_q16 + self.first_chip * self.guess_chip_q16
            before = sum_at(slot.sums[a], slot.count, at_q16)
            for unit in range(units):
                sign = self.known_sign(unit)
                count += sign != 0
                for _ in range(self.unit_chips):
                    at_q16 += self.guess_chip_q16
                    after = sum_at(slot.sums[a], slot.count, at_q16)
                    i += sign * (after.i - before.i)
                    q += sign * (after.q - before.q)
                    before, sign = after, -sign
            self.channel_q4[a].i, self.channel_q4[a].q = 16 * i // count, 16 * q // count
            power += (dot(self.channel_q4[a], self.channel_q4[a]) >> 12) * self.weights_q8[a]
        self.channel_units, self.spread, self.soft_shift = count, 0.06, 0
        while power >> self.soft_shift >= 512:
            self.soft_shift += 1

    cdef void _place(self, int index, double late, double slope) noexcept nogil:
        """Lay a segment's chips, given the lateness at its middle and its change over one segment."""
        cdef Segment *segment = &self.segments[index]
        slope = min(max(slope, -3), 3)
        late = min(max(late, -3.0 * index - 3), 3.0 * index + 3)
        segment.chip_q16 = <int64_t>(self.guess_chip_q16 * (1 + slope / SEGMENT_CHIPS))
        segment.start_q16 = self.guess_start_q16 + <int64_t>(
            self.guess_chip_q16 * (self.first_chip + index * SEGMENT_CHIPS + late - 0.5 * slope))

    cdef int64_t time_q16(self, int chip) noexcept nogil:
        """When a chip begins; by extrapolation, outside what has been measured."""
        cdef int last = max(self.units * self.unit_chips - 1, 0) // SEGMENT_CHIPS
        cdef int index = min(max(chip - self.first_chip, 0) // SEGMENT_CHIPS, last)
        return (self.segments[index].start_q16
                + (chip - self.first_chip - index * SEGMENT_CHIPS) * self.segments[index].chip_q16)

    cdef void extend(self, const Slot *slot, int units) noexcept nogil:
        cdef int each = SEGMENT_CHIPS // self.unit_chips, count
        cdef int64_t left_q16
        cdef Segment *segment
        units = min(units, MAX_UNITS)
        while self.units < units:
            self._place(self.done, self.state[0], self.state[1])
            segment = &self.segments[self.done]
            count = min(each, units - self.done * each)
            left_q16 = (<int64_t>slot.count << 16) - segment.start_q16
            if left_q16 < SEGMENT_CHIPS * segment.chip_q16:
                count = min(count, <int>(left_q16 // (self.unit_chips * segment.chip_q16)))
            if self.done * each + count <= self.units:
                return
            self._measure(slot, self.done, count, WIDE_GATE, count == each)
            self.units = self.done * each + count
            if count < each:
                return
            self._filter(segment)
            self.done += 1

    cdef void _measure(self, const Slot *slot, int index, int units, int gate, bint learn) noexcept nogil:
        cdef Segment *segment = &self.segments[index]
        cdef int size = self.unit_chips, chips = units * size, first = index * (SEGMENT_CHIPS // size)
        cdef int64_t half_gate_q16 = segment.chip_q16 // gate, at_q16, step_q16
        cdef int64_t projection, power = 0, error = 0, misfit = 0
        cdef Iq sums[MAX_ANTENNAS][SEGMENT_CHIPS + 1]
        cdef Iq reference[MAX_ANTENNAS]
        cdef int levels[SEGMENT_CHIPS]
        cdef Iq early[SEGMENT_CHIPS]
        cdef Iq late[SEGMENT_CHIPS]
        cdef Iq value, total
        cdef const Iq *at
        cdef int a, k, unit, edge, sign, edges = 0
        cdef int stride = 2 if self.miller == 1 and self.spread < CLEAN_SPREAD else 1  # bit boundaries will do
        for a in range(slot.antennas):
            reference[a].i = <int64_t>self.channel_q4[a].i * self.weights_q8[a] >> 8
            reference[a].q = <int64_t>self.channel_q4[a].q * self.weights_q8[a] >> 8
            power += dot(reference[a], self.channel_q4[a]) >> 4
            look_up(slot, a, segment.start_q16, segment.chip_q16, SEGMENT_CHIPS + 1, sums[a])
        cdef int64_t clean = min(max(power >> self.soft_shift, 1), SOFT_LIMIT)

        for unit in range(units):
            projection = 0
            for a in range(slot.antennas):
                at = sums[a] + unit * size
                value.i = value.q = 0
                for k in range(0, size, 2):
                    value.i += 2 * at[k + 1].i - at[k].i - at[k + 2].i
                    value.q += 2 * at[k + 1].q - at[k].q - at[k + 2].q
                self.values[a][first + unit] = value
                projection += dot(value, reference[a])
            projection = min(max(projection >> self.soft_shift, -SOFT_LIMIT), SOFT_LIMIT)
            self.soft[first + unit] = <int32_t>projection
            misfit += (llabs(projection) - clean) * (llabs(projection) - clean)
            sign = 1 if projection >= 0 else -1
            for k in range(0, size, 2):
                levels[unit * size + k], levels[unit * size + k + 1] = sign, -sign

        for a in range(slot.antennas):
            total.i = total.q = edges = 0
            at_q16, step_q16 = segment.start_q16 + segment.chip_q16, stride * segment.chip_q16
            look_up(slot, a, at_q16 - half_gate_q16, step_q16, SEGMENT_CHIPS // stride, early)
            look_up(slot, a, at_q16 + half_gate_q16, step_q16, SEGMENT_CHIPS // stride, late)
            for edge in range((chips - 2) // stride + 1):
                k = 1 + edge * stride
                sign = (levels[k] - levels[k - 1]) >> 1  # data decides this, so a branch would be mispredicted
                total.i += sign * (sums[a][k + 1].i - sums[a][k - 1].i - gate * (late[edge].i - early[edge].i))
                total.q += sign * (sums[a][k + 1].q - sums[a][k - 1].q - gate * (late[edge].q - early[edge].q))
                edges += sign & 1
            error += dot(total, reference[a])
            if learn:
                total.i = total.q = 0
                for unit in range(units):
                    total.i += levels[unit * size] * self.values[a][first + unit].i
                    total.q += levels[unit * size] * self.values[a][first + unit].q
                k = self.channel_units + units
                self.channel_q4[a].i += (16 * <int64_t>total.i - units * <int64_t>self.channel_q4[a].i) // k
                self.channel_q4[a].q += (16 * <int64_t>total.q - units * <int64_t>self.channel_q4[a].q) // k
        if learn:
            self.spread += (<double>misfit / (clean * clean) - units * self.spread) / (self.channel_units + units)
            self.channel_units = min(self.channel_units + units, CHANNEL_MEMORY_UNITS)

        cdef double lateness = 0.5 * size * error / ((gate - 0.3) * edges * (power + 1.0))
        segment.seen_chip = self.first_chip + index * SEGMENT_CHIPS + 0.5 * chips
        segment.late = (<double>(segment.start_q16 + (chips * segment.chip_q16 >> 1) - self.guess_start_q16)
                        / self.guess_chip_q16 - segment.seen_chip + min(max(lateness, -0.4), 0.4))
        segment.weight = 1 / (0.5 * size * self.spread / (gate * edges) + TIMING_FLOOR_CHIPS * TIMING_FLOOR_CHIPS)

    cdef void _filter(self, const Segment *segment) noexcept nogil:
        """One Kalman step: take in a segment's lateness, and predict the next one's."""
        cdef double column[3]
        cdef double share = 1 / (self.covariance[0][0] + 1 / segment.weight), surprise = segment.late - self.state[0]
        cdef int j, k
        column[:] = self.covariance[0]
        for j in range(3):
            self.state[j] += column[j] * share * surprise
            for k in range(3):
                self.covariance[j][k] -= column[j] * column[k] * share
        self.state[0] += self.state[1] + 0.5 * self.state[2]
        self.state[1] += self.state[2]
        for k in range(3):
            self.covariance[0][k] += self.covariance[1][k] + 0.5 * self.covariance[2][k]
            self.covariance[1][k] += self.covariance[2][k]
        for k in range(3):
            self.covariance[k][0] += self.covariance[k][1] + 0.5 * self.covariance[k][2]
            self.covariance[k][1] += self.covariance[k][2]
        self.covariance[0][0] += 4 * WANDER_CHIPS * WANDER_CHIPS
        self.covariance[1][1] += WANDER_CHIPS * WANDER_CHIPS
        self.covariance[2][2] += self.curve_var / 1000

    cdef void polish(self, const Slot *slot, int units, int window_bits, int gate) noexcept nogil:
        cdef int each = SEGMENT_CHIPS // self.unit_chips, index, first = 0, last, begin
        units = min(units, self.units)
        cdef int count = (units + each - 1) // each
        cdef int width = min(max(4 * self.miller * window_bits // SEGMENT_CHIPS, 4), count)
        while first < count:
            last = count if width == count else min(first + max(width // 8, 1), count)
            begin = min(max((first + last - width) // 2, 0), count - width)
            self._smooth(first, last, begin, begin + width)
            first = last
        for index in range(count):
            self._measure(slot, index, min(each, units - index * each), gate, True)

    cdef void _smooth(self, int first, int last, int begin, int end) noexcept nogil:
        """Place segments `first` to `last` on the parabola that fits what segments `begin` to `end` saw."""
        cdef double middle = self.first_chip + 0.5 * (begin + end) * SEGMENT_CHIPS, x, term
        cdef double m0 = 0, m1 = 0, m2 = 0, m3 = 0, m4 = 0, y0 = 0, y1 = 0, y2 = 0
        cdef int index
        for index in range(begin, end):
            x, term = (self.segments[index].seen_chip - middle) / SEGMENT_CHIPS, self.segments[index].weight
            m0, m1, m2 = m0 + term, m1 + term * x, m2 + term * x * x
            m3, m4 = m3 + term * x * x * x, m4 + term * x * x * x * x
            term *= self.segments[index].late
            y0, y1, y2 = y0 + term, y1 + term * x, y2 + term * x * x
        # The constant is eliminated, and the priors keep a window of one or two segments solvable.
        cdef double a = m2 - m1 * m1 / m0 + 1 / self.slope_var, b = m3 - m1 * m2 / m0
        cdef double c = m4 - m2 * m2 / m0 + 4 / self.curve_var
        y1, y2 = y1 - m1 * y0 / m0, y2 - m2 * y0 / m0
        cdef double slope = (c * y1 - b * y2) / (a * c - b * b), curve = (a * y2 - b * y1) / (a * c - b * b)
        cdef double late = (y0 - slope * m1 - curve * m2) / m0
        for index in range(first, last):
            x = index + 0.5 - 0.5 * (begin + end)
            self._place(index, late + x * (slope + x * curve), slope + 2 * x * curve)

    cdef void assess(self, const Slot *slot, int units, int known, Fit *fit) noexcept nogil:
        cdef int64_t i, q, known_i, known_q, power, known_power, size = 0
        cdef int a, unit, sign, count = 1, known_count = 1, steady = 0
        cdef double noise, signal, residual, all_known = 1e-9
        cdef double samples = self.unit_chips * self.guess_chip_q16 / 65536.0
        cdef Iq value
        memset(fit, 0, sizeof(Fit))
        units = min(units, self.units, ASSESSED_UNITS)
        if units < 2:
            return
        for a in range(slot.antennas):
            i = q = known_i = known_q = power = known_power = count = known_count = 0
            for unit in range(units):
                value = self.values[a][unit]
                if unit < known:
                    sign = self.known_sign(unit)
                    if not sign:
                        continue
                    known_i, known_q = known_i + sign * value.i, known_q + sign * value.q
                    known_power += dot(value, value)
                    known_count += 1
                sign = 1 | self.soft[unit] >> 31
                i, q, power = i + sign * value.i, q + sign * value.q, power + dot(value, value)
                count += 1
            noise = samples * slot.noise_q8[a] / 256
            signal = (<double>i * i + <double>q * q) / count / count
            residual = max(<double>power / count - signal, 0.05 * samples)
            fit.step_q4[a].i = <int32_t>(32 * i / (count * samples))
            fit.step_q4[a].q = <int32_t>(32 * q / (count * samples))
            fit.ebn0 += signal / residual * (1 if self.miller == 1 else 2)
            fit.signal += signal / noise
            fit.residual += residual / noise
            fit.preamble += (<double>known_i * known_i + <double>known_q * known_q) / (known_count * noise)
            all_known += known_power / noise
        fit.agreement = fit.preamble / all_known
        for unit in range(units):
            size += llabs(self.soft[unit])
        for unit in range(units):
            steady += 3 * units * llabs(self.soft[unit]) > size
        fit.steady = <double>steady / units
