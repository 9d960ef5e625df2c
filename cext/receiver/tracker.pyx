"""The matched filter for one tag, on a clock and a channel that follow it.

Both line codes are runs of *units*: a few alternating chips that start either high or low. In Miller a unit is
half a bit. In FM0 it is the two chips around a bit boundary. A unit's alternating sum is blind to the carrier's
remainder, and its sign says where the edges are; narrow gates on those edges then say how late the clock is.
"""
cimport cython
from libc.string cimport memcpy

from reader._ext.receiver.slot cimport Iq, preamble_chips
from reader._ext.receiver.sync cimport look_up, preamble_level

cdef enum:
    WIDE_GATE = 4
    MEMORY_UNITS = 48
    MAX_LEARNED_CHIPS = 96
    CLEAN_SOFT = 384
    MOST_SKIMS = 3
    REFERENCE_LIMIT = 8191

cdef double STEADY_S = 0.4e-3  # at 10 m/s, a channel turns by 0.15 rad in this time
cdef double DRIFT = 0.025  # over one reply
cdef double WANDER_CHIPS = 0.003  # a segment, from a real tag's jitter
cdef double CLEAN_SPREAD = 0.02
cdef double SKIMMED_CHIPS = 0.05  # the clock must be known this well
cdef double BURST = 2.5  # a segment that fits so many times worse than the others counts for less
cdef double TIMING_FLOOR_CHIPS = 0.01


cdef inline int16_t reference_part(double value) noexcept nogil:
    return <int16_t>min(max(value, -REFERENCE_LIMIT), REFERENCE_LIMIT)


cdef inline void aim_pairs(Pairs *pairs, const Slot *slot, int antenna, const Segment *segment,
                           int units) noexcept nogil:
    cdef int origin = <int>min(max(segment.start_q16 >> 16, 0), slot.count - 1)
    pairs.sums = <const int32_t *>(slot.sums[antenna] + origin)
    pairs.last_q16 = (min(slot.count - origin, 4096) << 16) - 1
    pairs.start_q16 = <int32_t>min(max(segment.start_q16 - (<int64_t>origin << 16), -(1 << 28)), 1 << 28)
    pairs.chip_q16, pairs.units = segment.chip_q16, units


@cython.final
cdef class Tracker:
    cdef void start(self, const Slot *slot, int64_t start_q16, int64_t chip_q16, int sync_chips,
                    int total_chips) noexcept nogil:
        self._set_link(slot.miller, slot.pilot)
        self.guess_start_q16, self.guess_chip_q16 = start_q16, chip_q16
        self.units, self.done, self.skims_left, self.narrow = 0, 0, 0, False
        self.steady_units = <int>min(max(STEADY_S * 65536 / (self.unit_chips * slot.chip_q16 * slot.sample_s) + 0.5, 4),
                                     MAX_UNITS)
        self.slope_var = (0.3 * SEGMENT_CHIPS / sync_chips) ** 2
        self.curve_var = (0.5 * DRIFT * SEGMENT_CHIPS * SEGMENT_CHIPS / total_chips) ** 2
        self.state[:] = [0, 0, 0]
        self.covariance[0][:] = [0.015, 0, 0]
        self.covariance[1][1], self.covariance[1][2], self.covariance[2][2] = self.slope_var, 0, self.curve_var
        self._place(0, 0, 0)
        # Miller's start may still be whole chips out, which matters to all but its pilot.
        self._learn_channel(slot, self.preamble_units if self.miller == 1 else
                            min(self.preamble_units - 12, sync_chips // self.unit_chips))

    cdef void _set_link(self, int miller, bint pilot) noexcept nogil:
        cdef int unit, chip
        if miller == self.miller and pilot == self.pilot:
            return
        self.miller, self.pilot, self.folds = miller, pilot, miller // 4
        self.unit_chips, self.first_chip = max(miller, 2), -1 if miller == 1 else 0
        self.preamble_units = preamble_chips(miller, pilot) // self.unit_chips + (miller == 1)
        self.blank_unit = -1
        for unit in range(self.preamble_units):
            chip = self.first_chip + unit * self.unit_chips
            self.known_signs[unit] = preamble_level(miller, pilot, chip) - preamble_level(miller, pilot, chip + 1)
            if not self.known_signs[unit]:
                self.blank_unit = unit

    cdef void _learn_channel(self, const Slot *slot, int units) noexcept nogil:
        """Also fixes the scales of the values and of the soft decisions."""
        cdef Iq sums[MAX_LEARNED_CHIPS + 1]
        cdef const Iq *at
        cdef Iq value, total
        cdef int a, pair, sign, count = units - (self.miller == 1)
        cdef double power = 1e-9, size, scale
        for a in range(slot.antennas):
            look_up(slot, a, self.guess_start_q16 + self.first_chip * self.guess_chip_q16, self.guess_chip_q16,
                    units * self.unit_chips + 1, sums)
            total.i = total.q = size = 0
            for pair in range(units << self.folds):
                at, sign = sums + 2 * pair, self.known_signs[pair >> self.folds]
                value.i, value.q = 2 * at[1].i - at[0].i - at[2].i, 2 * at[1].q - at[0].q - at[2].q
                total.i, total.q = total.i + sign * value.i, total.q + sign * value.q
                size += abs(<int>value.i) + abs(<int>value.q)
            self.shifts[a], scale = 1, (1 << PAIR_GAIN_BITS) / 2.0
            while size * scale > 1024 * count:
                self.shifts[a], scale = self.shifts[a] + 1, scale / 2
            self.channel[a] = Phasor(total.i * scale / count, total.q * scale / count)
            self.weights[a] = 1 / (scale * scale * slot.noise_q8[a])
            power += self.weights[a] * (self.channel[a].i ** 2 + self.channel[a].q ** 2 + 1)
        for a in range(slot.antennas):
            self.weights[a] *= (CLEAN_SOFT << SOFT_SHIFT) / power
            self.first_channel[a] = self.channel[a]
        self.channel_units, self.spread_units, self.spread = min(count, self.steady_units), count, 0.06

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

    cdef bint is_clean(self) noexcept nogil:
        return self.spread < CLEAN_SPREAD

    cdef void extend(self, const Slot *slot, int units, bint eager) noexcept nogil:
        cdef int each = SEGMENT_PAIRS >> self.folds, count
        cdef int64_t left_q16
        cdef Segment *segment
        units = min(units, MAX_UNITS) if slot.count else 0
        while self.units < units:
            self._place(self.done, self.state[0], self.state[1])
            segment = &self.segments[self.done]
            count = min(each, units - self.done * each)
            left_q16 = (<int64_t>slot.count << 16) - segment.start_q16
            if left_q16 < count * self.unit_chips * segment.chip_q16:
                if left_q16 < 0 or not (eager or slot.closed):
                    return
                count = <int32_t>left_q16 // <int32_t>(self.unit_chips * segment.chip_q16)
            if self.done * each + count <= self.units:
                return
            self.units = self.done * each + count
            if count == each and self.skims_left and self._skim(slot, self.done):
                self.skims_left -= 1
            else:
                self._measure(slot, self.done, count, WIDE_GATE, count == each)
                if count < each:
                    return
                self._filter(segment)
                self.skims_left = min(self.steady_units // each, 0 if self.narrow else MOST_SKIMS)
            self._predict()
            if not (self.is_clean() and self.covariance[0][0] < SKIMMED_CHIPS ** 2 and slot.antennas == 1):
                self.skims_left = 0
            self.done += 1

    cdef bint _skim(self, const Slot *slot, int index) noexcept nogil:
        """A clean reply's clock and channel can be trusted for a while. False if this segment says otherwise."""
        cdef Segment *segment = &self.segments[index]
        cdef int first = index * (SEGMENT_PAIRS >> self.folds)
        aim_pairs(&self.pairs[0], slot, 0, segment, SEGMENT_PAIRS >> self.folds)
        segment.seen_chip = self.first_chip + (index + 0.5) * SEGMENT_CHIPS
        segment.late, segment.variance = self.state[0], 1
        return skim_units(&self.pairs[0], self.references, 5 * self.clean // 8, &self.values[0][2 * first],
                          self.soft + first)

    cdef void _measure(self, const Slot *slot, int index, int units, int gate, bint learn) noexcept nogil:
        cdef Segment *segment = &self.segments[index]
        cdef int first = index * (SEGMENT_PAIRS >> self.folds), a
        cdef int chips = units * self.unit_chips, edges = chips // 2
        cdef int16_t *references = self.references
        cdef Units measured[MAX_ANTENNAS]
        cdef Pairs *pairs = self.pairs
        cdef Tally tally
        cdef double power = 0
        for a in range(slot.antennas):
            aim_pairs(&pairs[a], slot, a, segment, units)
            pairs[a].gate, pairs[a].narrow = gate, self.narrow
            pairs[a].half_gate_q16 = pairs[a].chip_q16 >> 2 if gate == 4 else pairs[a].chip_q16 // gate
            pairs[a].shift, pairs[a].folds = self.shifts[a], self.folds
            measure_units(&pairs[a], &measured[a])
            memcpy(&self.values[a][2 * first], measured[a].values, sizeof(measured[a].values))
            references[2 * a] = reference_part(self.weights[a] * self.channel[a].i)
            references[2 * a + 1] = reference_part(self.weights[a] * self.channel[a].q)
            power += references[2 * a] * self.channel[a].i + references[2 * a + 1] * self.channel[a].q
        power = power / (1 << SOFT_SHIFT) + 1e-3
        cdef int clean = <int>min(power + 1, SOFT_LIMIT)
        self.clean = clean
        judge_units(measured, references, slot.antennas, units, clean, self.soft + first, &tally)
        cdef double misfit = <double>tally.misfit / (clean * clean * units)
        cdef double spread = max(self.spread, misfit / BURST)
        if not (self.is_clean() or units > 4 and misfit < CLEAN_SPREAD):  # otherwise the edges inside pairs will do
            edges += self._slip_between(slot, self.soft + first, &tally.slip)
        if learn:
            self._learn(slot, first, units, &tally, self.spread / spread, misfit)

        cdef double lateness = 0.5 * self.unit_chips * tally.slip / ((gate - 0.3) * edges * power)
        segment.seen_chip = self.first_chip + index * SEGMENT_CHIPS + 0.5 * chips
        segment.late = (<double>(segment.start_q16 + (chips * segment.chip_q16 >> 1) - self.guess_start_q16)
                        / self.guess_chip_q16 - segment.seen_chip + min(max(lateness, -0.4), 0.4))
        segment.variance = 0.5 * self.unit_chips * spread / (gate * edges) + TIMING_FLOOR_CHIPS ** 2

    cdef int _slip_between(self, const Slot *slot, const int32_t *soft, int32_t *slip) noexcept nogil:
        """Adds the gates on the edges that lie between pairs of like sign, and returns how many there are."""
        cdef int count = (self.pairs[0].units << self.folds) - 1, edges = 0, a, k, sign
        cdef const int16_t *references = self.references
        cdef Pairs pairs
        cdef Units between
        for a in range(slot.antennas):
            pairs = self.pairs[a]
            pairs.start_q16, pairs.folds, pairs.units = pairs.start_q16 + pairs.chip_q16, 0, count
            measure_units(&pairs, &between)
            edges = 0
            for k in range(count):
                sign = 1 + (soft[k >> self.folds] >> 31) + (soft[(k + 1) >> self.folds] >> 31)
                slip[0] -= sign * ((between.slips[2 * k] * references[2 * a]
                                    + between.slips[2 * k + 1] * references[2 * a + 1]) >> SOFT_SHIFT)
                edges += sign & 1
        return edges

    cdef void _learn(self, const Slot *slot, int first, int units, const Tally *tally, double trust,
                     double misfit) noexcept nogil:
        """The channel's memory is short enough to follow a moving tag."""
        cdef double share = trust / (self.channel_units + trust * units)
        cdef int a, memory = min(self.steady_units, MEMORY_UNITS)
        for a in range(slot.antennas):
            self.channel[a].i += (tally.values[a][0] - units * self.channel[a].i) * share
            self.channel[a].q += (tally.values[a][1] - units * self.channel[a].q) * share
            if first < memory:
                self.first_channel[a] = self.channel[a]
        self.spread += (min(misfit, 2 * BURST * self.spread + 1e-4) - self.spread) * units / (self.spread_units + units)
        self.channel_units = min(self.channel_units + units, memory)
        self.spread_units = min(self.spread_units + units, MEMORY_UNITS)

    cdef void _filter(self, const Segment *segment) noexcept nogil:
        """The first half of a Kalman step: take in a segment's lateness."""
        cdef double p00 = self.covariance[0][0], p01 = self.covariance[0][1], p02 = self.covariance[0][2]
        cdef double share = 1 / (p00 + segment.variance), kept = segment.variance * share
        cdef double surprise = (segment.late - self.state[0]) * share
        self.state[0] += p00 * surprise
        self.state[1] += p01 * surprise
        self.state[2] += p02 * surprise
        self.covariance[0][0], self.covariance[0][1], self.covariance[0][2] = p00 * kept, p01 * kept, p02 * kept
        self.covariance[1][1] -= p01 * p01 * share
        self.covariance[1][2] -= p01 * p02 * share
        self.covariance[2][2] -= p02 * p02 * share

    cdef void _predict(self) noexcept nogil:
        """The second half: move on to the next segment."""
        cdef double p01 = self.covariance[0][1], p02 = self.covariance[0][2], p11 = self.covariance[1][1]
        cdef double p12 = self.covariance[1][2], p22 = self.covariance[2][2]
        self.state[0] += self.state[1] + 0.5 * self.state[2]
        self.state[1] += self.state[2]
        self.covariance[0][0] += 2 * p01 + p02 + p11 + p12 + 0.25 * p22 + 4 * WANDER_CHIPS * WANDER_CHIPS
        self.covariance[0][1] = p01 + p02 + p11 + 1.5 * p12 + 0.5 * p22
        self.covariance[0][2] = p02 + p12 + 0.5 * p22
        self.covariance[1][1] = p11 + 2 * p12 + p22 + WANDER_CHIPS * WANDER_CHIPS
        self.covariance[1][2], self.covariance[2][2] = p12 + p22, p22 + self.curve_var * 0.001

    cdef void smooth(self, int units, int window_bits) noexcept nogil:
        cdef int each = SEGMENT_PAIRS >> self.folds, first = 0, last, begin
        cdef int count = (min(units, self.units) + each - 1) // each
        cdef int width = min(max(4 * self.miller * window_bits // SEGMENT_CHIPS, 4), count)
        while first < count:
            last = count if width == count else min(first + max(width // 8, 1), count)
            begin = min(max((first + last - width) // 2, 0), count - width)
            self._smooth(first, last, begin, begin + width)
            first = last

    cdef void polish(self, const Slot *slot, int units, int window_bits, int gate) noexcept nogil:
        cdef int each = SEGMENT_PAIRS >> self.folds, index
        cdef int32_t later[SEGMENT_PAIRS]
        units = min(units, self.units)
        self.smooth(units, window_bits)
        self.channel = self.first_channel
        self.skims_left = 0
        memcpy(later, self.soft + units, sizeof(later))  # a segment's spare lanes would overwrite these
        for index in range((units + each - 1) // each):
            self._measure(slot, index, min(each, units - index * each), gate, True)
        memcpy(self.soft + units, later, sizeof(later))

    cdef void _smooth(self, int first, int last, int begin, int end) noexcept nogil:
        """Place segments `first` to `last` on the parabola that fits what segments `begin` to `end` saw."""
        cdef double middle = self.first_chip + 0.5 * (begin + end) * SEGMENT_CHIPS, x, term
        cdef double m0 = 0, m1 = 0, m2 = 0, m3 = 0, m4 = 0, y0 = 0, y1 = 0, y2 = 0
        cdef int index
        for index in range(begin, end):
            x, term = (self.segments[index].seen_chip - middle) / SEGMENT_CHIPS, 1 / self.segments[index].variance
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
