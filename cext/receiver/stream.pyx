"""The front of the receiver: samples in, commands and the slots after them out.

Every decision falls at a position that the samples alone fix, so it does not matter how they are cut into blocks.
"""
cimport cython
from libc.math cimport ceil, fabs, lround, sqrt
from libc.stdint cimport INT32_MAX
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memmove, memset

from reader._ext.receiver.carrier cimport find_outside, quarter_power
from reader._ext.receiver.link cimport aim_slot, blf_range, link_from_query, longest_answer, quiet_noise
from reader._ext.receiver.pie cimport ANSWER_RN16, Heard
from reader._ext.receiver.slot cimport MAX_CHIP_SAMPLES, MAX_SLOT_SAMPLES

cdef extern from "kernels/simd.h" nogil:
    const char *simd_kernels()

MIN_RATE_HZ = 100e3
MAX_RATE_HZ = 250e6

cdef enum:
    SEARCHING
    HIGH
    LOW
    CHECK_EVERY = 32
    CLIPPED = 32512  # the top code of an 8-bit converter

# Levels against the carrier: an edge is noticed at FALL or RISE, and timed at MIDDLE.
cdef double FALL = 0.42, MIDDLE = 0.55, RISE = 0.68
cdef double DELIMITER_S = 7e-6  # a shorter dip does not end a slot
cdef double GONE_S = 150e-6  # a longer one is no pulse, even at a wrongly stated rate
cdef int64_t NEVER = <int64_t>1 << 62


cdef inline int64_t power(const int16_t *iq, const int16_t *dc) noexcept nogil:
    cdef int64_t i = iq[0] - dc[0], q = iq[1] - dc[1]
    return i * i + q * q


def simd_name():
    """Which kernels run: "avx2", "neon" or "plain"."""
    return simd_kernels().decode()


@cython.final
cdef class Stream:
    def __cinit__(self, double rate_hz, int antennas=1, bint magnitude_only=False):
        if not (MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ and 1 <= antennas <= MAX_ANTENNAS):
            raise ValueError("the sample rate or the number of antennas is out of range")
        self.rate_hz, self.input_fs = rate_hz, 1.0 / 32768
        self.pie, self.carrier = Pie(rate_hz), Carrier(rate_hz, antennas)
        self.slot.antennas, self.slot.magnitude_only, self.slot.closed = antennas, magnitude_only, True
        for antenna in range(antennas):
            self.slot.sums[antenna] = <Iq *>calloc(MAX_SLOT_SAMPLES + MAX_TICK + 1, sizeof(Iq))
            if not self.slot.sums[antenna]:
                raise MemoryError()
        self.smoothing = min(max(lround(1.5e-6 * rate_hz), 1), 32)
        self.priming = min(max(lround(2e-6 * rate_hz), 4), self.carrier.tick)
        self.base = -STREAM_HISTORY
        self._lose_carrier()

    def __dealloc__(self):
        for antenna in range(MAX_ANTENNAS):
            free(self.slot.sums[antenna])

    cdef bint has_carrier(self) noexcept nogil:
        return self.carrier.locked and self.carrier.ticks_locked >= 4

    cdef void load(self, const int16_t **iq, int count) noexcept nogil:
        cdef int a, k, size
        cdef bint full = self.loaded - self.base + count > STREAM_HISTORY + 2 * STREAM_BLOCK
        if not 0 < count <= STREAM_BLOCK or self.position != self.loaded:
            return
        if full:
            for a in range(self.slot.antennas):
                memmove(self.buffers[a], self._at(a, self.loaded - STREAM_HISTORY), 4 * STREAM_HISTORY)
            self.base = self.loaded - STREAM_HISTORY
        for a in range(self.slot.antennas):
            memcpy(<int16_t *>self._at(a, self.loaded), iq[a], 4 * count)
            k = <int>(-self.loaded & (CHECK_EVERY - 1))
            while k < count:
                size = max(abs(<int>iq[a][2 * k]), abs(<int>iq[a][2 * k + 1]))
                self.peak = max(self.peak, size)
                self.clipped_samples += size >= CLIPPED
                self.checked_samples += 1
                k += CHECK_EVERY
        self.loaded += count

    cdef void skip(self, int64_t count) noexcept nogil:
        count = max(count, 0)
        self.base += count
        self.loaded += count
        self.position = self.loaded
        self._lose_carrier()

    cdef StreamEvent advance(self) noexcept nogil:
        while True:
            if self.close_pending:
                self.close_pending = False
                return STREAM_CLOSED
            if self.position == self.loaded:
                return STREAM_HUNGRY
            if self.state == SEARCHING:
                self._search()
            elif self._high() if self.state == HIGH else self._low():
                self._open_slot()
                return STREAM_COMMAND

    # The envelope

    cdef const int16_t *_at(self, int antenna, int64_t position) noexcept nogil:
        return &self.buffers[antenna][2 * (position - self.base)]

    cdef int64_t _envelope(self) noexcept nogil:
        """The energy of the last few samples."""
        cdef const int16_t *iq = self._at(0, self.position - self.smoothing)
        cdef int64_t total = 0
        cdef int k
        for k in range(self.smoothing):
            total += power(iq + 2 * k, self.carrier.mixers[0].dc)
        return total

    cdef double _crossing(self, bint rising) noexcept nogil:
        """When the edge that was just noticed passed half height."""
        cdef const int16_t *iq = self._at(0, self.position)
        cdef const int16_t *dc = self.carrier.mixers[0].dc
        cdef int64_t after = self.edge_energy, before = after
        cdef int back = 0
        while (before > self.middle_energy) == rising and back < STREAM_HISTORY // 2:
            back += 1
            after = before
            before += power(iq - 2 * (back + self.smoothing), dc) - power(iq - 2 * back, dc)
        cdef double fraction = fabs(<double>(self.middle_energy - before)) / (fabs(<double>(after - before)) + 1)
        return self.position - back + min(fraction, 1) - 0.5 * self.smoothing

    cdef void _set_thresholds(self) noexcept nogil:
        cdef double quarter = min(self.carrier.level * self.carrier.level / 4, 2.0 ** 30)
        self.fall_power, self.rise_power = <int32_t>(FALL * FALL * quarter), <int32_t>(RISE * RISE * quarter)
        self.middle_energy = <int64_t>(MIDDLE * MIDDLE * 4 * quarter * self.smoothing)

    cdef void _search(self) noexcept nogil:
        """Look for a block with a steady envelope, which noise seldom has."""
        cdef int k, block = min(4 * self.priming, STREAM_HISTORY)
        cdef int64_t mean = 0
        cdef const int16_t *dc = self.carrier.mixers[0].dc
        self.position = min(self.since + block, self.loaded)
        if self.position < self.since + block:
            return
        cdef const int16_t *iq = self._at(0, self.since)
        for k in range(0, block, 2):
            mean += quarter_power(iq + 2 * k, dc)
        mean //= block // 2
        if mean < 4 or find_outside(iq, block, dc, mean // 5, 5 * mean // 2) < block:
            self.since = self.position
            return
        self.carrier.level = 2 * sqrt(<double>mean)
        self._set_thresholds()
        self.state, self.resume_at = HIGH, self.position + self.carrier.tick

    cdef bint _scan(self, int64_t limit) noexcept nogil:
        """Move on to `limit`, or just past the next edge; True at an edge."""
        cdef int64_t start = self.position
        cdef bint rising = self.state == LOW, found = False
        limit = min(max(limit, start + 1), self.loaded, self._mix_limit())
        while self.position < limit and not found:
            self.position += find_outside(self._at(0, self.position), <int>(limit - self.position),
                                          self.carrier.mixers[0].dc, 0 if rising else self.fall_power,
                                          self.rise_power if rising else INT32_MAX)
            if self.position < limit:
                self.position += 1
                self.edge_energy = self._envelope()
                if rising:
                    found = self.edge_energy > <int64_t>self.rise_power * 4 * self.smoothing
                else:
                    found = self.edge_energy < <int64_t>self.fall_power * 4 * self.smoothing
        if self.mixing:
            self._mix(start)
        return found and self.state != SEARCHING

    cdef bint _high(self) noexcept nogil:
        cdef int64_t deadline = <int64_t>self.pie.deadline() + 1 if self.pie.pulses else NEVER
        if self._scan(min(deadline, self.resume_at)):
            self.state, self.fall = LOW, self._crossing(False)
        elif self.state == SEARCHING:
            return False
        elif self.position >= deadline:
            if not self.mixing and not self.slot_open:
                self.resume_at = self.position + 1
            return self.pie.expire()
        elif self.position >= self.resume_at:
            self._resume()
        return False

    cdef bint _low(self) noexcept nogil:
        cdef bint undisturbed = self.mixing or self.resume_at != NEVER
        cdef int64_t deadline = <int64_t>(self.fall + (DELIMITER_S if undisturbed else GONE_S) * self.rate_hz) + 1
        if self._scan(deadline):
            self.state = HIGH
            if not self.pie.pulse(self.fall, self._crossing(True)):
                return False
            if not (self.slot_open or self.close_pending):
                return True
            self._close_slot()  # a command so short that it never ended the slot is not believed
        elif self.state == LOW and self.position >= deadline:
            if undisturbed:
                self._close_slot()
                self.carrier.pause()
                self.mixing, self.resume_at = False, NEVER
            else:
                self._lose_carrier()
        return False

    # The carrier

    cdef void _lose_carrier(self) noexcept nogil:
        self._close_slot()
        self.carrier.pause()
        self.state, self.since, self.resume_at = SEARCHING, self.position, NEVER
        self.mixing = self.carrier.locked = False
        self.pie.pulses = 0
        self.noise_slots = min(self.noise_slots, 1)

    cdef void _resume(self) noexcept nogil:
        cdef const int16_t *iq[MAX_ANTENNAS]
        cdef int a, count
        if not self.carrier.locked:
            count = <int>min(self.position - self.since, <int64_t>STREAM_HISTORY)
            self.carrier.acquire(self._at(0, self.position - count), count)
        for a in range(self.slot.antennas):
            iq[a] = self._at(a, self.position - self.priming)
        self.carrier.resume(iq, self.priming, self.position)
        self.mixing, self.resume_at = True, NEVER
        if self.slot_open:
            self.slot.origin_s = self.position / self.rate_hz
            self.slot.unit_fs = self.input_fs * (1 << self.carrier.mixers[0].shift) / 32768
            for a in range(self.slot.antennas):
                self.slot.carrier[a].i = self.carrier.mixers[a].carrier[0]
                self.slot.carrier[a].q = self.carrier.mixers[a].carrier[1]

    cdef int64_t _mix_limit(self) noexcept nogil:
        if not self.mixing:
            return NEVER
        cdef int64_t count = self.carrier.tick - self.carrier.filled
        if self.slot_open:
            count = min(count, (<int64_t>(self.slot_limit - self.slot.count) << self.decimation_bits)
                        - self.pending_count)
        return self.position + count

    cdef void _mix(self, int64_t start) noexcept nogil:
        cdef Slot *slot = &self.slot
        cdef int a, count = <int>(self.position - start)
        cdef bint direct = self.slot_open and not self.decimation_bits
        for a in range(slot.antennas):
            self.carrier.remove(a, self._at(a, start), count, slot.sums[a] + slot.count if direct else self.scratch)
            if self.slot_open and not direct:
                self._decimate(a, count)
        self.carrier.filled += count
        if self.slot_open:
            slot.count += (self.pending_count + count) >> self.decimation_bits
            self.pending_count = (self.pending_count + count) & ((1 << self.decimation_bits) - 1)
            if not self.noise_known and slot.count >= slot.earliest_q16 >> 16:
                self._measure_noise()
            if slot.count >= self.slot_limit:
                self._close_slot()
        if self.carrier.filled == self.carrier.tick:
            self._end_tick()

    cdef void _end_tick(self) noexcept nogil:
        # The loop would follow the mean of an RN16, and bend the baseline that joint detection fits.
        cdef bint hold = self.slot_open and self.noise_known and self.pie.heard.answer == ANSWER_RN16
        # The loop itself is blind to a stronger carrier on another frequency.
        cdef bint doubled = self._envelope() > 4 * self.carrier.level * self.carrier.level * self.smoothing
        if not doubled and self.carrier.end_tick(self.slot_open, hold):
            self._set_thresholds()
        else:
            self._lose_carrier()

    # The slot

    cdef void _decimate(self, int antenna, int count) noexcept nogil:
        cdef Iq *sums = self.slot.sums[antenna] + self.slot.count
        cdef Iq *pending = &self.pending[antenna]
        cdef int bits = self.decimation_bits, done = 0, end = (1 << bits) - self.pending_count
        while True:
            pending.i += self.scratch[min(end, count)].i - self.scratch[done].i
            pending.q += self.scratch[min(end, count)].q - self.scratch[done].q
            if end > count:
                return
            sums[1].i, sums[1].q = sums.i + (pending.i >> bits), sums.q + (pending.q >> bits)
            pending.i, pending.q = pending.i & ((1 << bits) - 1), pending.q & ((1 << bits) - 1)
            sums += 1
            done, end = end, end + (1 << bits)

    cdef void _open_slot(self) noexcept nogil:
        cdef Slot *slot = &self.slot
        cdef Heard *heard = &self.pie.heard
        cdef double slowest_hz, fastest_hz
        if heard.trcal > 0 and heard.crc_ok:
            link_from_query(&self.link, heard, self.rate_hz)
        elif fabs(heard.rtcal / self.rate_hz - self.link.rtcal_s) > 0.1 * self.link.rtcal_s:
            self.link.miller = 0  # another round, whose Query was missed
        blf_range(heard.rtcal / self.rate_hz, &slowest_hz, &fastest_hz)
        if self.link.miller:
            slowest_hz = self.link.blf_hz
        self.decimation_bits = 0
        while self.rate_hz / (2 * slowest_hz) > MAX_CHIP_SAMPLES << self.decimation_bits:
            self.decimation_bits += 1

        self.mixing = False
        self.resume_at = max(<int64_t>ceil(heard.end + 0.35 * heard.tari) + self.priming, self.position + 1)
        slot.count, slot.closed, slot.miller = 0, False, 0
        slot.origin_s, slot.sample_s = self.resume_at / self.rate_hz, (1 << self.decimation_bits) / self.rate_hz
        if self.link.miller:
            aim_slot(slot, &self.link, heard.end / self.rate_hz)
        self.slot_open, self.slot_limit = True, max(longest_answer(slot, heard), 1)
        self.noise_known, self.pending_count = not slot.miller, 0
        memset(self.pending, 0, sizeof(self.pending))
        slot.noise_q8[0] = slot.noise_q8[1] = 1

    cdef void _measure_noise(self) noexcept nogil:
        cdef double variance, scale = (1 << self.carrier.mixers[0].shift) / 32768.0
        cdef int a
        scale *= scale * (1 << self.decimation_bits)
        self.noise_known = True
        self.noise_slots = min(self.noise_slots + 1, 16)
        for a in range(self.slot.antennas):
            variance = quiet_noise(&self.slot, a) * scale
            if variance >= 0:
                if self.noise_slots > 2:  # a spike must not deafen the slots that follow
                    variance = min(variance, 4 * self.noise[a] + 1e-3)
                self.noise[a] += (variance - self.noise[a]) / self.noise_slots
            self.slot.noise_q8[a] = 1 + <int64_t>(256 * min(self.noise[a] / scale, 2.0 ** 31))

    cdef void _close_slot(self) noexcept nogil:
        cdef Slot *slot = &self.slot
        if not self.slot_open:
            return
        if self.state == LOW:  # take back the falling edge
            slot.count = <int>min(max(((self.fall - 0.3 * self.pie.heard.tari) / self.rate_hz - slot.origin_s)
                                      / slot.sample_s, 0), slot.count)
        self.slot_open, self.close_pending, slot.closed = False, True, True
