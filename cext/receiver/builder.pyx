"""Builds the slot that follows a command, from samples that have lost their carrier.

    running sums --> decimate --> channel filter --> weights --> the slot's running sums
                                                        ^
                                               T1's noise on the two axes

Each stage is left out where it has nothing to do. The filter's delay is no shift in time: the slot's count just lags.
"""
cimport cython
from libc.math cimport fabs
from libc.stdint cimport int32_t
from libc.string cimport memmove, memset

from reader._ext.receiver.carrier cimport COARSE_BITS
from reader._ext.receiver.channel cimport nearest_stop_hz
from reader._ext.receiver.link cimport aim_slot, blf_range, decimation_for, longest_answer, quiet_covariance
from reader._ext.receiver.matrix cimport (MATRIX_ONE, Covariance, Matrix, axis_gains, conjugate, differences, direction,
                                          filter_samples, matrix_of, turned, weigh_and_sum)
from reader._ext.receiver.slot cimport Phasor
from reader._ext.receiver.weights cimport add_noise, choose_weights

cdef double LEAST_T1 = 0.75  # of RTcal, on any link
cdef double CLIPPED_DISTORTION = 0.7  # of the share of samples that are clipped
cdef int LEAST_COARSE_CHIP = 4  # means
# Interpolating a running sum across an edge loses a sixth of a sample on average. A pair of chips has such look-ups
# in its middle, where it counts twice, and at those of its ends that have an edge.
cdef double FM0_LOSS = 3 / 6.0, MILLER_LOSS = 3.8 / 6


@cython.final
cdef class SlotBuilder:
    def __cinit__(self, Cleaner cleaner not None):
        self.cleaner, self.carrier, self.channel = cleaner, cleaner.carrier, Channel(cleaner.spectrum)

    cdef void open(self, const Link *link, const Heard *heard, int64_t first, bint may_be_coarse) noexcept nogil:
        cdef Slot *slot = self.slot
        cdef double rate_hz = self.carrier.rate_hz, slowest_hz = link.blf_hz, fastest_hz = link.blf_hz
        if not link.miller:
            blf_range(heard.rtcal / rate_hz, &slowest_hz, &fastest_hz)
        cdef int usual_bits = decimation_for(rate_hz, slowest_hz)
        cdef double chip = rate_hz / (slowest_hz + fastest_hz)  # in samples of the input
        if self.channel.suit(fastest_hz, link.miller, usual_bits) or self.cleaner.changed or (
                4 * fabs(chip - self.chip) > self.chip + (4 << usual_bits)):
            self.forget_noise(0)
        self.chip, self.cleaner.changed, self.cleaner.tones.reach_hz = chip, False, nearest_stop_hz(fastest_hz)
        self.coarse = (may_be_coarse and link.miller and not self.channel.half and usual_bits <= COARSE_BITS
                       and chip >= LEAST_COARSE_CHIP << COARSE_BITS)
        self.decimation_bits = COARSE_BITS if self.coarse else usual_bits
        slot.count, slot.closed, slot.miller, slot.weighted = 0, False, 0, False
        slot.origin_s, slot.sample_s = first / rate_hz, (1 << self.decimation_bits) / rate_hz
        slot.noise_q8[0] = slot.noise_q8[1] = 1
        slot.step_loss = (FM0_LOSS if link.miller == 1 else MILLER_LOSS) * (
            (1 << self.decimation_bits) - (1 << usual_bits)) / chip
        if link.miller and aim_slot(slot, link, heard.end / rate_hz):
            self.quiet_count = <int>(slot.earliest_q16 >> 16)
        else:
            self.quiet_count = max(<int>(heard.end + LEAST_T1 * heard.rtcal - first), 0) >> self.decimation_bits
        self.room = <int64_t>(max(longest_answer(slot, heard), 1) + self.channel.half) << self.decimation_bits
        self.quiet_samples = <int64_t>self.quiet_count << self.decimation_bits
        self.is_open, self.noise_known = True, False
        self.treating = not self.coarse and (self.decimation_bits > 0 or self.channel.half > 0)
        self.direct = not self.treating
        self.pending_count, self.held = 0, self.channel.half
        self.weights[0].needed = self.weights[1].needed = False

    cdef void end_coarse(self) noexcept nogil:
        self.coarse, self.direct, self.treating = False, False, self.is_open

    cdef void begin(self, double input_fs) noexcept nogil:
        cdef Slot *slot = self.slot
        cdef int a
        slot.origin_s = self.carrier.tick_start / self.carrier.rate_hz
        slot.unit_fs = input_fs / self.carrier.gain()
        slot.edge_q16 = <int32_t>(65536 * self.channel.edge_samples)
        slot.distortion = max(1 - min(self.channel.along_gain, self.channel.across_gain), 0.0)
        if self.carrier.tick_start < self.cleaner.clipped_until:
            slot.distortion += CLIPPED_DISTORTION * self.cleaner.clipping[0].share
        for a in range(slot.antennas):
            slot.carrier[a].i, slot.carrier[a].q = self.carrier.mixers[a].carrier[0], self.carrier.mixers[a].carrier[1]
            self.pending[a].i = self.pending[a].q = 0
            if self.channel.half:
                memset(self.lines[a], 0, 4 * self.channel.half)
                self.channel.turn_to(a, direction(slot.carrier[a].i, slot.carrier[a].q))

    cdef void treat(self, int antenna, int count) noexcept nogil:
        cdef int16_t *line = self.lines[antenna]
        cdef int made = (self.pending_count + count) >> self.decimation_bits, span = 2 * self.channel.half
        cdef int ready = max(self.held + made - span, 0)
        cdef Matrix same
        if self.direct:
            self._weigh(antenna, self.slot.count, count)
            return
        if self.decimation_bits:
            self._decimate(antenna, count, line + 2 * self.held)
        else:
            differences(<const int32_t *>self.scratch, count, line + 2 * self.held)
        if span:
            filter_samples(line, ready, self.channel.taps[antenna], span + 1, self.samples)
            memmove(line, line + 2 * ready, 4 * (self.held + made - ready))
        same.ii, same.iq, same.qi, same.qq = MATRIX_ONE, 0, 0, MATRIX_ONE
        weigh_and_sum(&self.samples[0] if span else line, ready,
                      &self.weights[antenna].matrix if self.weights[antenna].needed else &same,
                      <int32_t *>(self.slot.sums[antenna] + self.slot.count))

    cdef void extend(self, int count) noexcept nogil:
        cdef int ready = count
        self.room -= count << (COARSE_BITS if self.coarse else 0)
        if not self.direct:
            self.held += (self.pending_count + count) >> self.decimation_bits
            self.pending_count = (self.pending_count + count) & ((1 << self.decimation_bits) - 1)
            ready = max(self.held - 2 * self.channel.half, 0)
            self.held -= ready
        self.slot.count += ready
        if not self.noise_known and self.slot.count >= self.quiet_count:
            self._measure_noise()

    cdef void close(self, double end_s) noexcept nogil:
        cdef Slot *slot = self.slot
        # The filter spreads the next command's edge backwards, but little of it by its outer taps.
        cdef double count = (end_s - slot.origin_s) / slot.sample_s - 0.5 * self.channel.half
        slot.count = <int>min(max(count, 0.0), <double>slot.count)
        slot.closed, self.is_open, self.direct, self.treating = True, False, False, False
        self.coarse = False

    cdef void forget_noise(self, int slots) noexcept nogil:
        """Let the mean be worth so many slots at most."""
        cdef int a
        for a in range(MAX_ANTENNAS):
            if self.noise[a].slots > slots:
                self.noise[a].worth *= slots / min(<double>self.noise[a].slots, 16.0)
                self.noise[a].slots = slots

    cdef void _decimate(self, int antenna, int count, int16_t *out) noexcept nogil:
        """Means of a power of two of samples. What each rounds off goes into the next."""
        cdef Iq *pending = &self.pending[antenna]
        cdef int bits = self.decimation_bits, done = 0, end = (1 << bits) - self.pending_count
        while True:
            pending.i += self.scratch[min(end, count)].i - self.scratch[done].i
            pending.q += self.scratch[min(end, count)].q - self.scratch[done].q
            if end > count:
                return
            out[0], out[1] = pending.i >> bits, pending.q >> bits
            pending.i, pending.q = pending.i & ((1 << bits) - 1), pending.q & ((1 << bits) - 1)
            out += 2
            done, end = end, end + (1 << bits)

    cdef void _weigh(self, int antenna, int first, int count) noexcept nogil:
        """Weigh samples that are in the slot already. Their first sum must be a weighted one."""
        cdef Iq *sums = self.slot.sums[antenna] + first
        cdef Iq unweighted = sums[0], weighted = sums[0]
        cdef int some
        while count > 0 and self.weights[antenna].needed:
            some, sums[0] = min(count, MAX_TICK), unweighted
            differences(<const int32_t *>sums, some, self.samples)
            sums[0], unweighted = weighted, sums[some]
            weigh_and_sum(self.samples, some, &self.weights[antenna].matrix, <int32_t *>sums)
            sums, count = sums + some, count - some
            weighted = sums[0]

    cdef void _measure_noise(self) noexcept nogil:
        cdef Slot *slot = self.slot
        cdef double scale = (1 << self.decimation_bits) / self.carrier.gain() ** 2, worth
        cdef int a, end = self.quiet_count, middle = end // 2
        cdef Covariance noise
        cdef Phasor axis
        cdef const Iq *sums
        self.noise_known = True
        for a in range(slot.antennas):
            # The mean is kept against the carrier as it is now, which is where phase noise lies.
            sums = slot.sums[a]
            axis = direction(<double>slot.carrier[a].i * (end - middle) + (sums[end].i - sums[middle].i),
                             <double>slot.carrier[a].q * (end - middle) + (sums[end].q - sums[middle].q))
            worth = quiet_covariance(sums, self.channel.half, end, <int>self.chip >> self.decimation_bits, &noise)
            noise = turned(Covariance(noise.ii * scale, noise.qq * scale, noise.iq * scale), conjugate(axis))
            add_noise(&self.noise[a], &noise, &worth)
            noise = turned(Covariance(noise.ii / scale, noise.qq / scale, noise.iq / scale), axis)
            self.weights[a] = choose_weights(noise, 0 if slot.magnitude_only else worth)
            slot.noise_q8[a] = 1 + <int64_t>(256 * min(self.weights[a].variance, 2.0 ** 31))
            slot.weighted |= self.weights[a].needed or self.channel.half > 0
            self.treating |= self.weights[a].needed
            self._weigh(a, 0, slot.count)
        for a in range(slot.antennas if slot.weighted else 0):
            self._set_inverse(a)
        self.slots += 1
        if self.noise[0].burst:
            self.burst_slots += 1
            self.burst_total += self.noise[0].burst
            self.cleaner.alarm()

    cdef void _set_inverse(self, int antenna) noexcept nogil:
        cdef Matrix w = self.weights[antenna].matrix if self.weights[antenna].needed else matrix_of(1, 0, 0, 1)
        cdef Matrix f = axis_gains(self.channel.axes[antenna], self.channel.along_gain, self.channel.across_gain)
        cdef double ii = <double>w.ii * f.ii + <double>w.iq * f.qi, iq = <double>w.ii * f.iq + <double>w.iq * f.qq
        cdef double qi = <double>w.qi * f.ii + <double>w.qq * f.qi, qq = <double>w.qi * f.iq + <double>w.qq * f.qq
        cdef double scale = <double>MATRIX_ONE * MATRIX_ONE / (ii * qq - iq * qi)
        self.slot.inverse[antenna][0][0], self.slot.inverse[antenna][0][1] = scale * qq, -scale * iq
        self.slot.inverse[antenna][1][0], self.slot.inverse[antenna][1][1] = -scale * qi, scale * ii
