"""Removes the receiver's DC and the leaked carrier. Sample n is

    x[n] = d + (A + s[n]) exp(j theta[n]) + noise,    theta[n + 1] = theta[n] + omega

where d is the DC, A the leak, and s the tags. What goes on is (x - d) exp(-j theta) - A, with the carrier along I.

A second-order phase-locked loop follows theta wherever the carrier is unmodulated, and coasts through commands. Once a
tick (about 64 us) it takes the angle e of the tick's mean, and steers by a Kalman filter's gains:

    theta += e P[0, 0] / (P[0, 0] + 1),    omega += e P[0, 1] / (P[0, 0] + 1)

P is the covariance of theta and of omega for a tick, in units of one measurement's variance. Each tick adds 2 w^2 and
w^4 to its diagonal, so the loop starts wide, allows for each gap, and settles as the textbook loop of natural frequency
w (about 30 Hz). This is the usual two-state Kalman form of a digital phase-locked loop. A settled loop may take n ticks
as one, which is then a measurement of variance 1 / n.

Phase is a uint64 in which 2^64 is one turn, and frequency is the same for each sample. Phasors are Q15. Samples are
int16, scaled by a power of two that puts A between 8192 and 16384.
"""
cimport cython
from libc.math cimport M_PI, atan2, fabs, lround, sin, sqrt
from libc.stdlib cimport llabs
from libc.string cimport memset

from reader._ext.receiver.phase cimport to_phase

cdef double TICK_S = 64e-6
cdef double PHASE_PER_RAD = 2.0 ** 63 / M_PI
cdef double NATURAL_RAD_S = 190  # of the settled loop
cdef double SLIP_RAD = 0.6  # a larger error widens the loop again
cdef double DC_SPAN_S = 1e-3
cdef double DC_MEMORY_S = 50e-3
cdef double DC_LEAST_OFFSET_HZ = 100  # nearer than this, DC cannot be told from the carrier
cdef int64_t TURNS_SLACK = <int64_t>(PHASE_PER_RAD / 8192)  # error over a short tick that its table may have
cdef double STEADY_RAD = 0.04  # after a larger error, the carrier is taken to be moving
cdef int64_t LONG_STEP = <int64_t>(PHASE_PER_RAD / 1000)  # a larger step, after a long tick, could pass for a tag's
cdef uint64_t QUARTER_TURN = <uint64_t>1 << 62
cdef float PER_UNIT_Q31 = 1 / (65536.0 * UNIT)
cdef double COARSE_OFFSET = 0.025  # of the rate. A mean of four samples then loses 1.5% of the carrier

cdef enum:
    SETTLED_TICKS = 12
    OLD_TICKS = 1000
    DC_THINNING = 5  # an old carrier's DC is measured in one of so many stretches
    SINE_BITS = 10
    SINE_STEPS = 1 << SINE_BITS

cdef int32_t SINE_Q23[SINE_STEPS + 1]
for _step in range(SINE_STEPS + 1):
    SINE_Q23[_step] = lround(UNIT * 256 * sin(2 * M_PI * _step / SINE_STEPS))


cdef inline int32_t sine_q23(uint64_t phase) noexcept nogil:
    cdef int index = phase >> (64 - SINE_BITS)
    cdef int32_t fraction = (phase >> (64 - SINE_BITS - 14)) & 16383
    return SINE_Q23[index] + (((SINE_Q23[index + 1] - SINE_Q23[index]) * fraction) >> 14)


cdef inline void set_phasor(int16_t *phasor, uint64_t phase) noexcept nogil:
    phasor[0], phasor[1] = (sine_q23(phase + QUARTER_TURN) + 128) >> 8, (sine_q23(phase) + 128) >> 8


cdef void lay_turns(int16_t *turns, int64_t frequency, int count, int64_t *total) noexcept nogil:
    """`count` is a multiple of 8. Each eight are the first eight, turned on as one."""
    cdef float first[16]
    cdef float across[16]
    cdef float cosine, sine
    cdef uint64_t phase
    cdef int k
    for k in range(8):
        phase = <uint64_t>frequency * k
        first[2 * k] = across[2 * k + 1] = sine_q23(phase + QUARTER_TURN) * PER_UNIT_Q31
        first[2 * k + 1] = sine_q23(phase) * PER_UNIT_Q31
        across[2 * k] = -first[2 * k + 1]
    for k in range(0, count, 8):
        phase = <uint64_t>frequency * k
        cosine, sine = sine_q23(phase + QUARTER_TURN), sine_q23(phase)
        turn_eight(first, across, cosine, sine, turns + 2 * k)
    total[0] = total[1] = 0
    add_samples(turns, count, total)


cdef void size_tick(Tick *tick, int short_samples, int times, int group_bits) noexcept nogil:
    times = min(times, (MAX_TICK << group_bits) // short_samples)
    tick.samples, tick.share, tick.frequency = times * short_samples, 1.0 / times, <int64_t>1 << 62
    tick.values, tick.slack = tick.samples >> group_bits, TURNS_SLACK // short_samples


cdef void tune_tick(Tick *tick, int64_t frequency) noexcept nogil:
    cdef int group = tick.samples // tick.values
    cdef double half_rad = 0.5 * frequency / PHASE_PER_RAD
    tick.frequency, tick.per_value = frequency, (1 + (group * group - 1) * half_rad * half_rad / 6) / tick.values
    lay_turns(tick.turns, frequency * group, tick.values, tick.total)


@cython.final
cdef class Carrier:
    def __cinit__(self, double rate_hz, int antennas):
        self.rate_hz, self.antennas = rate_hz, antennas
        self.tick = min(max(8 * lround(rate_hz * TICK_S / 8), 16), MAX_TICK)
        self.per_sample = 1.0 / self.tick
        size_tick(&self.ticks[<int>SHORT_TICK], self.tick, 1, 0)
        size_tick(&self.ticks[<int>LONG_TICK], self.tick, 4, 0)
        size_tick(&self.ticks[<int>COARSE_TICK], self.tick, 8, COARSE_BITS)
        self.phase_walk = 2 * (NATURAL_RAD_S * self.tick / rate_hz) ** 2
        self.frequency_walk = (NATURAL_RAD_S * self.tick / rate_hz) ** 4
        self.dc_least_frequency = <int64_t>(DC_LEAST_OFFSET_HZ / rate_hz * 2.0 ** 64)

    cdef double offset_hz(self) noexcept nogil:
        return self.frequency / 2.0 ** 64 * self.rate_hz

    cdef void acquire(self, const int16_t *iq, int count) noexcept nogil:
        """Find a new carrier's offset from products at growing lags, which pulses in `iq` hardly disturb."""
        cdef const int16_t *dc = self.mixers[0].dc
        cdef int64_t real, imaginary, i, q, i0, q0
        cdef int k, lag = 1
        self.frequency = 0
        while lag == 1 or (4 * lag <= count and lag <= 10e-6 * self.rate_hz):
            real = imaginary = 0
            for k in range(lag, count):
                i, q = iq[2 * k] - dc[0], iq[2 * k + 1] - dc[1]
                i0, q0 = iq[2 * (k - lag)] - dc[0], iq[2 * (k - lag) + 1] - dc[1]
                real += i * i0 + q * q0
                imaginary += q * i0 - i * q0
            self.frequency += <int64_t>(to_phase(atan2(imaginary, real)) - <uint64_t>self.frequency * lag) // lag
            lag *= 4
        self.locked, self.ticks_locked, self.ticks_weak = True, 0, 0
        self.phase_var, self.cross_var, self.frequency_var = 1e4, 0, 400
        self.tick_start = -1

    cdef void resume(self, const int16_t **iq, const int16_t *clear, int count, int64_t position) noexcept nogil:
        """Start mixing at `position`, given the `count` samples before it. `clear` is `iq[0]` without neighbours."""
        cdef Iq means[MAX_ANTENNAS]
        cdef int16_t turn[2]
        cdef int32_t i, q
        cdef int a
        self.pause()
        self.stretches += 1
        if self.dc_stale:
            self._apply_dc()
        if self.tick_start < 0:
            self.tick_start = position - count
        self._coast(position - count)
        self.begin_tick(SHORT_TICK)
        self._choose_gain(iq, count)
        for a in range(self.antennas):
            means[a] = self._mean(a, iq[a] if a else clear, count)
        self._coast(position)
        # A command's last edge may still ring, so a settled loop takes only the sign: PR-ASK leaves either.
        cdef bint settled = self.ticks_locked >= SETTLED_TICKS and fabs(means[0].q) < 3 * fabs(means[0].i)
        cdef double turn_rad = (M_PI if means[0].i < 0 else 0) if settled else atan2(means[0].q, means[0].i)
        self.phase += to_phase(turn_rad)
        self.inverted ^= means[0].i < 0
        self.ringing = settled
        if not settled:
            self.phase_var += 100
        set_phasor(turn, to_phase(turn_rad))
        for a in range(self.antennas):
            if settled:
                i = <int32_t>(self.last_mean[a][0] >> self.mixers[a].shift)
                q = <int32_t>(self.last_mean[a][1] >> self.mixers[a].shift)
            else:
                i = (means[a].i * turn[0] + means[a].q * turn[1]) // UNIT
                q = (means[a].q * turn[0] - means[a].i * turn[1]) // UNIT
            self.mixers[a].carrier[0], self.mixers[a].carrier[1] = saturate16(i), saturate16(q)

    cdef void _choose_gain(self, const int16_t **iq, int count) noexcept nogil:
        """The power of two that puts the strongest antenna's carrier between 8192 and 16384."""
        cdef int64_t power, strongest = 0
        cdef int a, k, shift = 17
        for a in range(self.antennas):
            power = 0
            for k in range(count):
                power += quarter_power(iq[a] + 2 * k, self.mixers[a].dc)
            strongest = max(strongest, 4 * power // count)
        while shift > 3 and strongest << 2 * (17 - shift) < <int64_t>1 << 30:
            shift -= 1
        self.mixers[0].shift = self.mixers[1].shift = shift

    cdef Iq _mean(self, int antenna, const int16_t *iq, int count) noexcept nogil:
        cdef Iq sums[TICK_ROOM]
        sums[0].i = sums[0].q = self.mixers[antenna].carrier[0] = self.mixers[antenna].carrier[1] = 0
        mix(iq, self.turns, count, &self.mixers[antenna], <int32_t *>sums)
        sums[0].i, sums[0].q = sums[count].i // count, sums[count].q // count
        return sums[0]

    cdef bint end_tick(self, bint in_slot, bint hold) noexcept nogil:
        """Update the loop; a settled one stays put on `hold`. False if this is no longer the same carrier."""
        cdef int64_t totals[MAX_ANTENNAS][2]
        cdef const Tick *tick = &self.ticks[<int>self.kind]
        cdef Mixer *mixer
        cdef int a
        for a in range(self.antennas):
            mixer = &self.mixers[a]
            totals[a][0] = <int64_t>(self.tick_total[a].i + tick.values * mixer.carrier[0]) * (1 << mixer.shift)
            totals[a][1] = <int64_t>(self.tick_total[a].q + tick.values * mixer.carrier[1]) * (1 << mixer.shift)
        cdef double i = totals[0][0], q = totals[0][1], level = sqrt(i * i + q * q) * tick.per_value * (1.0 / UNIT)
        self.ticks_weak = self.ticks_weak + 1 if level < 0.5 * self.level else 0
        if level > 1.8 * self.level or self.ticks_weak > 2:
            return False
        if not self.ticks_weak:
            self.level += (level - self.level) * 0.25
        if not self.ringing:
            if self.dc_shows:
                self._gather_dc(totals)
            if not (hold and self.ticks_locked >= SETTLED_TICKS):
                self._steer(totals[0][0], totals[0][1])
            for a in range(self.antennas):
                self.last_mean[a][0] = <int64_t>(totals[a][0] * tick.per_value)
                self.last_mean[a][1] = <int64_t>(totals[a][1] * tick.per_value)
        if self.dc_stale and not in_slot and not self.dc_sums.count:  # a step in the DC would spoil a reply
            self._apply_dc()
        self.ringing = False
        self._coast(self.tick_start + tick.samples)
        return True

    cdef void begin_tick(self, TickKind kind) noexcept nogil:
        cdef Tick *tick = &self.ticks[<int>kind]
        if <uint64_t>(self.frequency - tick.frequency + tick.slack) > <uint64_t>(2 * tick.slack):
            tune_tick(tick, self.frequency)
        self.kind, self.left, self.turns = kind, tick.samples, tick.turns
        self.dc_shows = self.ticks_locked >= 8 and llabs(self.frequency) > self.dc_least_frequency and (
            kind != COARSE_TICK and not (self.ticks_locked == OLD_TICKS and self.stretches % DC_THINNING))
        # A mean of four samples stands one and a half samples after the first.
        set_phasor(self.mixers[0].phasor, self.phase + (3 * self.frequency // 2 if kind == COARSE_TICK else 0))
        self.mixers[1].phasor = self.mixers[0].phasor

    cdef void drop_tick(self, int64_t position) noexcept nogil:
        """End it early, and learn nothing from it."""
        self._coast(position)

    cdef bint is_steady(self) noexcept nogil:
        return self.locked and self.ticks_locked >= 2 * SETTLED_TICKS and not (self.ticks_weak or self.following)

    cdef bint suits_coarse_ticks(self) noexcept nogil:
        return self.antennas == 1 and self.is_steady() and fabs(self.offset_hz()) < COARSE_OFFSET * self.rate_hz

    cdef void pause(self) noexcept nogil:
        """A command begins, after which the carrier may be another."""
        if self.dc_sums.count:
            self._solve_dc()

    cdef void rescale(self, double factor) noexcept nogil:
        cdef int a
        for a in range(self.antennas):
            self.dc[a][0] *= factor
            self.dc[a][1] *= factor
        self.dc_weight = 0
        self._apply_dc()

    cdef void _coast(self, int64_t position) noexcept nogil:
        cdef double ticks = <double>(position - self.tick_start) * self.per_sample
        self.phase += <uint64_t>self.frequency * <uint64_t>(position - self.tick_start)
        self.tick_start, self.filled = position, 0
        self.phase_var += ticks * (2 * self.cross_var + ticks * self.frequency_var + self.phase_walk)
        self.cross_var += ticks * self.frequency_var
        self.frequency_var += fabs(ticks) * self.frequency_walk
        memset(self.tick_total, 0, sizeof(self.tick_total))
        memset(self.tick_raw, 0, sizeof(self.tick_raw))

    cdef void _steer(self, int64_t i, int64_t q) noexcept nogil:
        cdef int64_t error_q16
        if 3 * (q if q > 0 else -q) < i:
            error_q16 = <int64_t>(q * 65536.0 / i)
        else:
            error_q16 = <int64_t>(atan2(q, i) * 65536)
            if fabs(error_q16) > SLIP_RAD * 65536:
                self.phase_var += 10
                self.frequency_var += 0.1
                self.ticks_locked = min(self.ticks_locked, SETTLED_TICKS - 4)
        cdef const Tick *tick = &self.ticks[<int>self.kind]
        cdef double share = 1 / (self.phase_var + tick.share)
        cdef double phase_gain = self.phase_var * share, frequency_gain = self.cross_var * share
        cdef int64_t change = error_q16 * <int64_t>(frequency_gain * (PHASE_PER_RAD / 65536) * self.per_sample)
        self.frequency += change
        # The error was measured in the middle of the tick, and the phase stands at its start.
        cdef int64_t step = error_q16 * <int64_t>(phase_gain * (PHASE_PER_RAD / 65536)) - change * (tick.samples // 2)
        if self.kind != SHORT_TICK and llabs(error_q16) < 4 * STEADY_RAD * 65536:
            step = min(max(step, -LONG_STEP), LONG_STEP)
        self.phase, self.following = self.phase + step, llabs(error_q16) > STEADY_RAD * 65536
        self.frequency_var -= frequency_gain * self.cross_var
        self.phase_var, self.cross_var = phase_gain * tick.share, frequency_gain * tick.share
        self.ticks_locked = min(self.ticks_locked + 1, OLD_TICKS)

    cdef void _gather_dc(self, int64_t totals[MAX_ANTENNAS][2]) noexcept nogil:
        cdef const int16_t *phasor = self.mixers[0].phasor
        cdef const Tick *tick = &self.ticks[<int>self.kind]
        cdef DcSums *sums = &self.dc_sums
        cdef int a, part
        sums.count += tick.samples
        sums.phasor[0] += phasor[0] * tick.total[0] - phasor[1] * tick.total[1]
        sums.phasor[1] += phasor[1] * tick.total[0] + phasor[0] * tick.total[1]
        for a in range(self.antennas):
            for part in range(2):
                sums.raw[a][part] += self.tick_raw[a][part] - tick.samples * self.mixers[a].dc[part]
                sums.mixed[a][part] += totals[a][part]
        if sums.count >= DC_SPAN_S * self.rate_hz:
            self._solve_dc()

    cdef void _solve_dc(self) noexcept nogil:
        """Least squares for raw = DC + carrier * phasor, weighted by how far the phasor has turned."""
        cdef DcSums *sums = &self.dc_sums
        cdef double real = sums.phasor[0] / (<double>UNIT * UNIT * sums.count)
        cdef double imaginary = sums.phasor[1] / (<double>UNIT * UNIT * sums.count)
        cdef double weight = sums.count * (1 - real * real - imaginary * imaginary), i, q
        cdef double left[2]
        cdef int a, part
        if weight > 0.05 * sums.count and sums.count >= 4 * self.tick:
            self.dc_weight = min(self.dc_weight, DC_MEMORY_S * self.rate_hz) + weight
            self.dc_stale = True
            for a in range(self.antennas):
                i, q = sums.mixed[a][0] * (32768.0 / UNIT / UNIT), sums.mixed[a][1] * (32768.0 / UNIT / UNIT)
                left[0] = sums.raw[a][0] - (real * i - imaginary * q)
                left[1] = sums.raw[a][1] - (real * q + imaginary * i)
                for part in range(2):
                    self.dc[a][part] += (left[part]
                                         + weight * (self.mixers[a].dc[part] - self.dc[a][part])) / self.dc_weight
        memset(sums, 0, sizeof(DcSums))

    cdef void _apply_dc(self) noexcept nogil:
        cdef int a, part
        self.knows_dc, self.dc_stale = self.dc_weight > 0, False
        for a in range(self.antennas):
            for part in range(2):
                self.dc[a][part] = min(max(self.dc[a][part], -16384), 16384)
                self.mixers[a].dc[part] = lround(self.dc[a][part])
