"""Finds steady tones near the carrier, and subtracts them. A tone is

    a exp(j (phi + omega n))

A peak in the spectrum gives omega roughly. Each tick then measures e, what is left of the tone, and a Kalman filter
like the carrier's corrects a and omega. The variance of e is the noise's in a quiet tick, and otherwise that of recent
ticks, so the filter coasts while a tag talks. A notch would take a piece out of the tag; this leaves it whole.

A tone is subtracted only while it keeps coming as predicted. One that wanders, as a lamp's does, is left to the
weights.
"""
cimport cython
from libc.math cimport M_PI, atan2, fabs, log
from libc.string cimport memcpy, memset

from reader._ext.receiver.carrier cimport UNIT, add_samples, lay_turns
from reader._ext.receiver.matrix cimport complex_gain, conjugate, correlate, phasor, power_of, subtract_tone, times
from reader._ext.receiver.phase cimport to_phase, to_rad, turn_of

cdef double NEAREST_HZ = 3e3  # a slower tone is no different from the carrier's own wander
cdef double LEAST_REACH_HZ = 110e3
cdef double FARTHEST_HZ = 1.1e6  # until the link is known: any link's band lies within this
cdef double TABLE_RAD = 0.004  # error over a tick that a table of turns may have
cdef double PHASE_WALK = 1e-5, FREQUENCY_WALK = 1e-8  # variances that each tick adds
cdef double TRUSTED_SCORE = 3, PAIRED_SCORE = 12, TOP_SCORE = 32
cdef double PAIRED_S = 12e-3  # a lamp's pair seems steady for less: the mains swing it every 10 ms
cdef double TAG_TICKS = 8  # a tag's pull lasts for about so many, so it averages out slowly
cdef double DC_S = 5e-3  # what the carrier's loop has not removed after so long is not the DC
cdef double PATIENCE_S = 50e-3
cdef double LEAST_PAUSE_S = 2e-3, MOST_PAUSE_S = 2  # between searches that find nothing steady
cdef int SLIP = 3
cdef uint64_t HALF_TURN = <uint64_t>1 << 63


@cython.final
cdef class Tones:
    def __cinit__(self, Carrier carrier not None, Spectrum spectrum not None):
        self.carrier, self.spectrum = carrier, spectrum

    cdef void clear(self) noexcept nogil:
        self.count = self.search_at = 0
        self.pause_s = 0

    cdef void search(self, bint has_image) noexcept nogil:
        cdef double reach_hz = max(self.reach_hz, LEAST_REACH_HZ) if self.reach_hz else FARTHEST_HZ
        cdef int reach = min(<int>(reach_hz / self.spectrum.bin_hz), self.spectrum.bins - 2)
        cdef int k, bin
        cdef double needed = 4 + 30 / self.spectrum.windows ** 1.5, peak
        self.reported = self.count
        if self.carrier.tick_start < self.search_at:
            return
        for k in range(2, 2 * reach + 2):
            bin = k // 2 if k & 1 else -(k // 2)
            peak = self.spectrum.density(bin)
            if (self.count < MAX_TONES and self.spectrum.density(bin - 1) < peak >= self.spectrum.density(bin + 1)
                    and peak > needed * self.spectrum.beside(bin)):
                self._follow(bin, self.spectrum.beside(bin), has_image)

    cdef void _follow(self, int bin, double floor, bint has_image) noexcept nogil:
        cdef double below = log(self.spectrum.density(bin - 1)), above = log(self.spectrum.density(bin + 1))
        cdef double peak = self.spectrum.density(bin), bin_hz = self.spectrum.bin_hz, rate_hz = self.carrier.rate_hz
        cdef double hz = (bin + 0.5 * (above - below) / (2 * log(peak) - above - below + 1e-9)) * bin_hz
        cdef double offset_hz = self.carrier.offset_hz()
        cdef bint paired = 4 * self.spectrum.density(-bin) > peak
        cdef int k
        if fabs(hz) < NEAREST_HZ or (paired and -2 <= bin <= 2):
            return
        if (has_image and fabs(hz + 2 * offset_hz) < 0.6 * bin_hz) or (
                self.carrier.dc_weight < DC_S * rate_hz and fabs(hz + offset_hz) < 0.6 * bin_hz):
            return
        for k in range(self.count):
            if fabs(hz - self.tones[k].offset_hz) < 2 * bin_hz:
                return
        cdef Tone *tone = &self.tones[self.count]
        memset(tone, 0, sizeof(Tone))
        tone.frequency = self.carrier.frequency + to_phase(2 * M_PI * hz / rate_hz)
        tone.position = tone.found_at = tone.right_at = self.carrier.tick_start
        tone.frequency_var = (2 * M_PI * 0.3 * bin_hz * self.carrier.tick / rate_hz) ** 2
        tone.noise = floor * rate_hz / self.carrier.tick * self.carrier.level * self.carrier.level + 1e-6
        tone.paired, tone.offset_hz = paired, hz
        self.count += 1

    cdef void begin_tick(self) noexcept nogil:
        cdef double gain = self.carrier.gain() / UNIT, ticks
        cdef int64_t middle = self.carrier.tick_start + self.carrier.tick // 2, relative
        cdef Tone *tone
        cdef int k, a
        self.flipped, self.inverted = self.inverted != self.carrier.inverted, self.carrier.inverted
        memset(self.left_total, 0, sizeof(self.left_total))
        for k in range(self.count):
            tone = &self.tones[k]
            self._set_trust(tone)
            ticks = fabs(middle - tone.position) / self.carrier.tick
            if ticks > 1 and self.was_quiet and tone.misses < SLIP:  # that tick may have held the command's start
                tone.misses = 0
            tone.phase += <uint64_t>tone.frequency * <uint64_t>(middle - tone.position)
            tone.phase += HALF_TURN if self.flipped and tone.rides else 0
            tone.position = middle
            tone.phase_var += ticks * (2 * tone.cross_var + ticks * tone.frequency_var + PHASE_WALK)
            tone.cross_var += ticks * tone.frequency_var
            tone.frequency_var += ticks * FREQUENCY_WALK
            relative = tone.frequency - self.carrier.frequency
            if fabs(to_rad(relative - tone.turns_frequency)) * self.carrier.tick > TABLE_RAD:
                tone.turns_frequency = relative
                lay_turns(tone.turns, relative, self.carrier.tick, tone.turns_total)
            tone.start = turn_of(tone.phase - self.carrier.phase
                                 - <uint64_t>(self.carrier.frequency + tone.turns_frequency) * (self.carrier.tick // 2))
            memset(tone.left, 0, sizeof(tone.left))
            for a in range(self.carrier.antennas):
                tone.gains[a] = complex_gain(times(tone.amplitude[a], phasor(gain * tone.start.i, gain * tone.start.q)))

    cdef void _set_trust(self, Tone *tone) noexcept nogil:
        cdef double needed = (PAIRED_SCORE if tone.paired else TRUSTED_SCORE) / (4 if tone.trusted else 1)
        cdef bint aged = tone.trusted or tone.position - tone.found_at >= tone.paired * PAIRED_S * self.carrier.rate_hz
        cdef bint trusted = tone.score >= needed and aged and fabs(tone.offset_hz) < max(self.reach_hz, LEAST_REACH_HZ)
        if trusted != tone.trusted:
            self.changed, tone.trusted, tone.found_at = True, trusted, tone.position
            self.spectrum.forget_tone(tone.offset_hz)

    cdef void remove(self, int antenna, int16_t *rest, int count) noexcept nogil:
        cdef int k, at = 2 * self.carrier.filled
        for k in range(self.count):
            if self.tones[k].trusted:
                subtract_tone(rest, self.tones[k].turns + at, count, &self.tones[k].gains[antenna])
        memcpy(self.left, rest, 4 * count)
        for k in range(self.count):
            if not self.tones[k].trusted:
                subtract_tone(self.left, self.tones[k].turns + at, count, &self.tones[k].gains[antenna])
        add_samples(self.left, count, self.left_total[antenna])
        for k in range(self.count):
            correlate(self.left, self.tones[k].turns + at, count, self.tones[k].left[antenna])

    cdef void end_tick(self, bint quiet) noexcept nogil:
        cdef int k = 0
        while k < self.count:
            if self._judge(&self.tones[k], self._correct(&self.tones[k], quiet), quiet):
                k += 1
                continue
            self.changed |= self.tones[k].trusted
            self.count -= 1
            self.tones[k] = self.tones[self.count]
            if self.carrier.tick_start >= self.search_at:
                self.pause_s = min(max(4 * self.pause_s, LEAST_PAUSE_S), MOST_PAUSE_S)
                self.search_at = self.carrier.tick_start + <int64_t>(self.pause_s * self.carrier.rate_hz)
        self.reported, self.was_quiet = self.count, quiet

    cdef Phasor _error(self, const Tone *tone, int antenna) noexcept nogil:
        """Least squares for the tone and a constant, as what is left of the carrier may be far the larger."""
        cdef double count = self.carrier.tick
        cdef Phasor mean_turn = phasor(tone.turns_total[0] / (UNIT * count), tone.turns_total[1] / (UNIT * count))
        cdef Phasor leak = times(phasor(self.left_total[antenna][0], self.left_total[antenna][1]), conjugate(mean_turn))
        cdef double scale = 1 / (count * self.carrier.gain() * max(1 - power_of(mean_turn), 0.05))
        return times(phasor((tone.left[antenna][0] * 1024.0 / UNIT - leak.i) * scale,
                            (tone.left[antenna][1] * 1024.0 / UNIT - leak.q) * scale), conjugate(tone.start))

    cdef bint _correct(self, Tone *tone, bint quiet) noexcept nogil:
        """One Kalman step. True if the tone came as predicted."""
        cdef Phasor error = self._error(tone, 0), size = tone.amplitude[0]
        cdef Phasor seen = times(phasor(size.i + error.i, size.q + error.q), conjugate(size))
        cdef double count = UNIT * self.carrier.tick
        cdef double shown = 1 - power_of(phasor(tone.turns_total[0] / count, tone.turns_total[1] / count))
        cdef double noise = tone.noise / max(shown, 0.05), power = power_of(size) + 1e-9, miss = power_of(error)
        cdef double angle = atan2(seen.q, seen.i), gain = 1, variance
        cdef int a
        if self.flipped and tone.ticks and power_of(phasor(2 * size.i + error.i, 2 * size.q + error.q)) < 0.25 * power:
            tone.rides, tone.phase = not tone.rides, tone.phase + HALF_TURN
            return True
        cdef bint missed = tone.ticks > 0 and miss > 6 * (noise + 2 * power * tone.phase_var)
        if quiet:  # one miss may be chance or a command's first edge, but two together or three apart are a slip
            tone.misses = min(tone.misses + 1 + (self.was_quiet and tone.misses > 0), 100) if missed else 0
        if quiet and not 0 < tone.misses < SLIP:
            tone.misfit = noise
            tone.residue += 0.05 * (min((miss - 2 * noise) / power, 1.0) * tone.trusted - tone.residue)
        else:
            tone.misfit = max(noise, miss / 2, tone.misfit + 0.2 * (miss - tone.misfit))
        if tone.ticks:
            variance = 0.5 * tone.misfit / power * (1 if quiet else TAG_TICKS)
            if quiet and tone.misses >= SLIP:
                tone.phase_var += 0.5 * miss / power
                tone.frequency_var += 0.005 * min(miss / power, 4.0)
            gain = tone.phase_var / (tone.phase_var + variance)
            tone.frequency += to_phase(angle * min(tone.cross_var / (tone.phase_var + variance), 1.0)
                                       / self.carrier.tick)
            tone.frequency_var -= tone.cross_var * tone.cross_var / (tone.phase_var + variance)
            tone.phase_var, tone.cross_var = tone.phase_var * (1 - gain), tone.cross_var * (1 - gain)
        else:
            tone.phase_var, tone.cross_var = 0.5 * tone.misfit / (miss + 1e-9), 0
        for a in range(self.carrier.antennas):
            error = self._error(tone, a)
            tone.amplitude[a].i += gain * error.i
            tone.amplitude[a].q += gain * error.q
        tone.ticks += tone.ticks < 1000
        return miss < 0.1 * power + 4 * noise and power > noise / 2

    cdef bint _judge(self, Tone *tone, bint right, bint quiet) noexcept nogil:
        """Keep the score. Under a tag a miss says nothing, and a hit little. False once the tone is to be given up."""
        cdef double rate_hz = self.carrier.rate_hz
        if right and not (tone.paired and tone.misses >= SLIP):
            tone.right_at, tone.power = tone.position, power_of(tone.amplitude[0]) / self.carrier.level ** 2
            tone.offset_hz = to_rad(tone.frequency - self.carrier.frequency) * rate_hz / (2 * M_PI)
            tone.score = min(tone.score + 1, TOP_SCORE) if quiet else tone.score + 0.25 * (tone.score < TRUSTED_SCORE)
        elif quiet and tone.ticks > 2 and (tone.paired or not 0 < tone.misses < SLIP):
            tone.score = min(tone.score / 2, tone.score) - 1
        if tone.score == TOP_SCORE and tone.position - tone.found_at > PATIENCE_S * rate_hz:
            self.pause_s = 0
        return tone.score > -3 and (
            tone.position - (tone.right_at if tone.trusted else tone.found_at) < PATIENCE_S * rate_hz)
