# distutils: extra_compile_args = -ftree-vectorize
"""A simulated transmitter: its queue, and the carrier and pulses that tags see in the samples played from it."""
from libc.math cimport ceil, floor, llround, sqrt
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from reader._ext.drivers.port cimport (PORT_END_BURST, PORT_HAS_TIME, PORT_NOT_SUPPORTED, PORT_STREAM_ERROR,
                                       PORT_TIME_ERROR, PORT_TIMEOUT, PORT_UNDERFLOW)
from reader._ext.sim.pie cimport Pulse

cdef enum:
    FLOOR = 328 * 328  # 1% of full scale is off

cdef double HOLD_S = 100e-6  # how long a tag lasts without a carrier
cdef double MIN_OFF_S = 1e-3
cdef double PULSE_POWER = 0.62 * 0.62  # just above the middle of the shallowest pulse allowed


cdef inline uint32_t power_of(Sample sample) noexcept nogil:
    return <uint32_t>(sample.i * sample.i) + <uint32_t>(sample.q * sample.q)


cdef class Emitter:
    def __dealloc__(self):
        free(self.ring)

    cdef tuple port(self):
        """Its address, and those of its calls: see port.pxd."""
        return <size_t><void *>self, <size_t>write_samples, <size_t>read_status, <size_t>emitter_clock

    cdef allocate(self, int64_t ring, int block):
        """`ring` is a power of two."""
        cdef Sample *samples = <Sample *>calloc(ring + block, sizeof(Sample))
        if not samples:
            raise MemoryError()
        free(self.ring)
        self.ring, self.mask, self.held, self.block = samples, ring - 1, samples + ring, block

    cdef void start(self, double nominal_hz, double clock) noexcept nogil:
        if self.carrier != DARK:
            self.end_dwell(self.world.air_s)
            self.tags.switch_off(self.number, self.world.air_s)
        self.streaming, self.nominal_hz, self.rate_hz = True, nominal_hz, nominal_hz * clock
        self.played = <int64_t>(self.world.air_s * self.rate_hz)
        self.written = self.filled = self.played - HISTORY
        self.burst, self.burst_ending, self.event_count = BETWEEN_BURSTS, False, 0
        self.carrier, self.trough, self.off_since_s = DARK, 0, -1
        self.held_count, self.last_block = 0, -1

    cdef void close(self) noexcept nogil:
        if self.streaming and not self.unplugged:
            self.world.faults.closed_with_carrier += self.last_power > FLOOR
        self.streaming, self.burst, self.last_power = False, BETWEEN_BURSTS, 0

    cdef void drop_queue(self) noexcept nogil:
        """Only what is already on its way to the antenna still plays."""
        self.written = min(self.written, max(self._soonest(), self.played + 2))
        self.filled = min(self.filled, max(self.written, self.played + 2))
        self.burst, self.last_power, self.held_count, self.last_block = BETWEEN_BURSTS, 0, 0, -1

    cdef int write(self, const Sample *samples, int64_t count, int flags, long long time_ns) noexcept nogil:
        if self.unplugged or not self.streaming:
            return PORT_STREAM_ERROR
        if self.block > 1:
            return self._write_blocks(samples, count, self.ends_bursts and flags & PORT_END_BURST)
        cdef int64_t at = max(self._soonest(), self.filled, self.played + 2), taken
        cdef int64_t asked = llround(time_ns * 1e-9 * self.nominal_hz)
        if flags & PORT_HAS_TIME:
            if asked < at:
                self.burst = DROPPING
                self.world.faults.late_bursts += 1
                self._report(PORT_TIME_ERROR, at)
            elif self.burst == DROPPING:
                self.burst = BETWEEN_BURSTS
            at = asked
        if self.burst == DROPPING:
            self.burst = BETWEEN_BURSTS if flags & PORT_END_BURST else DROPPING
            return <int>min(count, self.mask + 1)
        taken = min(count, self.played + self.mask + 1 - HISTORY - at)
        if taken < min(count, 1):
            return PORT_TIMEOUT
        if taken:
            self._enqueue(samples, taken, at)
        if flags & PORT_END_BURST and taken == count:
            self.burst, self.burst_ending = BETWEEN_BURSTS, True
        return <int>taken

    cdef int status(self, int *flags, long long *time_ns) noexcept nogil:
        """The oldest event that has already happened."""
        cdef Event event = self.events[0]
        cdef int k
        if self.unplugged or not self.streaming:
            return PORT_STREAM_ERROR
        if not self.reports:
            return PORT_NOT_SUPPORTED
        if self.event_count == 0:
            return PORT_TIMEOUT
        self.event_count -= 1
        for k in range(self.event_count):
            self.events[k] = self.events[k + 1]
        flags[0] = PORT_HAS_TIME | (0 if event.code else PORT_END_BURST)
        time_ns[0] = llround(event.index * 1e9 / self.nominal_hz)
        return event.code

    cdef bint play(self, double until_s) noexcept nogil:
        """Lets tags see the samples up to this time. False if there were none."""
        cdef int64_t until = <int64_t>(until_s * self.rate_hz), at = self.played
        cdef bint active = self.rate_hz > 0 and (self.carrier != DARK or self.written + 2 > at)
        if active:
            self._fill(until + 2)
            if self.dead:
                for at in range(self.played - 1, until + 2):
                    memset(&self.ring[at & self.mask], 0, sizeof(Sample))
                at = self.played
        while active and at < until:
            if self.carrier == HIGH:
                at = self._await_fall(at, until)
            else:
                at = self._await_rise(at, until) if self.carrier == LOW else self._await_carrier(at, until)
        self.played = until
        if self.burst_ending and until >= self.written:
            self.burst_ending = False
            self._report(0, self.written)
        return active

    cdef void resample(self, double from_s, double rate_hz, int count, Planes *out) noexcept nogil:
        """What has just been played, on the receiver's clock."""
        cdef double step = self.rate_hz / rate_hz, position = from_s * self.rate_hz + 0.5 * step - 0.5
        cdef int64_t first = <int64_t>floor(position + 1e-4), mask = self.mask, at_q32, step_q32
        cdef const Sample *run = &self.ring[first & mask]
        cdef Sample before, after
        cdef float share = <float>(position - first)
        cdef int k
        if abs(step - 1) < 2e-5 and (first & mask) + count <= mask:  # then a segment slips by under 1% of a sample
            for k in range(count):
                out.i[k] = run[k].i + share * (run[k + 1].i - run[k].i)
                out.q[k] = run[k].q + share * (run[k + 1].q - run[k].q)
            return
        at_q32, step_q32 = <int64_t>(max(share, 0) * 4294967296.0), <int64_t>(step * 4294967296.0)
        for k in range(count):
            before, after = self.ring[(first + (at_q32 >> 32)) & mask], self.ring[(first + (at_q32 >> 32) + 1) & mask]
            share = <int>(at_q32 >> 16 & 0xFFFF) * <float>(1.0 / 65536)
            out.i[k] = before.i + share * (after.i - before.i)
            out.q[k] = before.q + share * (after.q - before.q)
            at_q32 += step_q32

    cdef void end_dwell(self, double at_s) noexcept nogil:
        cdef double dwell_s = max(at_s - self.on_since_s, 0)
        self.on_s += dwell_s
        self.longest_s = max(self.longest_s, dwell_s)
        self.on_since_s = at_s

    cdef int64_t _soonest(self) noexcept nogil:
        """The first sample that a write can still reach."""
        return <int64_t>ceil((self.world.host_s + self.world.half_trip_s) * self.rate_hz - 1e-3)

    cdef int _write_blocks(self, const Sample *samples, int64_t count, bint ending) noexcept nogil:
        """Takes samples while the queue has room for the block that they belong to."""
        cdef int64_t soonest = self._soonest(), taken = 0, at, part
        cdef int64_t limit = min(soonest + self.queue, self.played + self.mask + 1 - HISTORY)
        while taken < count or ending and self.held_count:
            at = max(soonest, self.filled, self.played + 2)
            if self.paced and self.last_block >= 0:
                at += (self.block - (at - self.last_block) % self.block) % self.block
            if at + self.block > limit:
                return <int>taken if taken else PORT_TIMEOUT
            part = min(count - taken, self.block - self.held_count)
            memcpy(self.held + self.held_count, samples + taken, part * sizeof(Sample))
            taken, self.held_count = taken + part, self.held_count + part
            if self.held_count == self.block or ending:
                memset(self.held + self.held_count, 0, (self.block - self.held_count) * sizeof(Sample))
                self._enqueue(self.held, self.block, at)
                self.held_count, self.last_block = 0, at
        if ending:
            self.burst, self.burst_ending = BETWEEN_BURSTS, True
        return <int>taken

    cdef void _enqueue(self, const Sample *samples, int64_t count, int64_t at) noexcept nogil:
        cdef int64_t first_part = min(count, self.mask + 1 - (at & self.mask))
        self._fill(at)
        memcpy(&self.ring[at & self.mask], samples, first_part * sizeof(Sample))
        memcpy(self.ring, samples + first_part, (count - first_part) * sizeof(Sample))
        self.written = self.filled = at + count
        self.burst, self.last_power = SENDING, power_of(samples[count - 1])

    cdef void _report(self, int code, int64_t index) noexcept nogil:
        if self.event_count < MAX_EVENTS:
            self.events[self.event_count].code, self.events[self.event_count].index = code, index
            self.event_count += 1

    cdef void _fill(self, int64_t until) noexcept nogil:
        """Where nothing was written in time, the antenna is silent."""
        cdef int64_t at
        if until <= self.filled:
            return
        if self.burst == SENDING:
            self.burst = BETWEEN_BURSTS
            self.world.faults.underflows += self.ends_bursts or self.last_power > FLOOR  # else it is how bursts end
            self._report(PORT_UNDERFLOW, self.written)
        for at in range(max(self.filled, self.played - 2), until):
            memset(&self.ring[at & self.mask], 0, sizeof(Sample))
        self.filled = until

    cdef int64_t _await_carrier(self, int64_t at, int64_t until) noexcept nogil:
        """The tail of a falling carrier is not a new one, so it must have doubled since its lowest."""
        cdef uint32_t power
        while at < until:
            power = power_of(self.ring[at & self.mask])
            if power > FLOOR and power >> 2 > self.trough:
                self.carrier, self.peak, self.settled = HIGH, 0, 0
                self.on_since_s = at / self.rate_hz
                self.world.faults.short_off += self.on_since_s - self.off_since_s < MIN_OFF_S
                self.listener.restart(1 / self.rate_hz)
                break
            self.trough = min(self.trough, power)
            at += 1
        return at

    cdef int64_t _await_fall(self, int64_t at, int64_t until) noexcept nogil:
        cdef uint32_t power, low = <uint32_t>(PULSE_POWER * self.peak), span = self.peak - low
        while at < until:
            power = power_of(self.ring[at & self.mask])
            if power - low > span:  # unsigned, so on either side
                if power < low:
                    self.carrier, self.fell, self.trough = LOW, at, power
                    break
                self.peak = power
                low = <uint32_t>(PULSE_POWER * power)
                span = power - low
                if 0.8 * power > self.settled:  # the rise is not over until it is within a tenth
                    self.settled = power
                    self.listener.command.carrier_since_s = at / self.rate_hz
            at += 1
        return at

    cdef int64_t _await_rise(self, int64_t at, int64_t until) noexcept nogil:
        cdef int64_t lost = self.fell + <int64_t>(HOLD_S * self.rate_hz)
        cdef uint32_t power, low = <uint32_t>(PULSE_POWER * self.peak)
        while at < until:
            power = power_of(self.ring[at & self.mask])
            if power >= low:
                self.carrier = HIGH
                self._pulse(at)
                break
            self.trough = min(self.trough, power)
            if at >= lost:
                self.carrier, self.off_since_s = DARK, self.fell / self.rate_hz
                self.end_dwell(self.off_since_s)
                self.tags.switch_off(self.number, at / self.rate_hz)
                break
            at += 1
        return at

    cdef void _pulse(self, int64_t rose) noexcept nogil:
        cdef double top = sqrt(self.peak), bottom = sqrt(self.trough)
        cdef Pulse pulse
        pulse.depth = 1 - bottom / top
        pulse.fall_s = self._crossing_s(self.fell - 1, 1, min((top + bottom) / 2, 0.61 * top))
        pulse.rise_s = self._crossing_s(rose, -1, min((top + bottom) / 2, 0.61 * top))
        self.listener.command.power = self.peak / (32767.0 * 32767)
        if self.listener.hear(&pulse):
            self.tags.obey(&self.listener.command)

    cdef double _crossing_s(self, int64_t outside, int inward, double level) noexcept nogil:
        """Walks from a sample outside the pulse to where the amplitude first falls under `level`."""
        cdef double above = sqrt(power_of(self.ring[outside & self.mask])), below
        level = max(level, sqrt(self.trough))
        for _ in range(HISTORY):
            below = sqrt(power_of(self.ring[(outside + inward) & self.mask]))
            if below <= level:
                break
            outside, above = outside + inward, below
        return (outside + 0.5 + inward * (above - level) / max(above - below, 1e-9)) / self.rate_hz


cdef int write_samples(void *device, void *stream, const void **buffers, size_t count, int *flags, long long time_ns,
                       long timeout_us) noexcept nogil:
    (<Emitter>device).tags.stopwatch.charge()
    cdef int result = (<Emitter>device).write(<const Sample *>buffers[0], min(count, <size_t>(1 << 30)), flags[0],
                                              time_ns)
    flags[0] = 0
    (<Emitter>device).tags.stopwatch.wrote((<Emitter>device).written / (<Emitter>device).rate_hz)
    (<Emitter>device).tags.stopwatch.resume()
    return result


cdef int read_status(void *device, void *stream, size_t *channel_mask, int *flags, long long *time_ns,
                     long timeout_us) noexcept nogil:
    return (<Emitter>device).status(flags, time_ns)


cdef long long emitter_clock(void *device, const char *what) noexcept nogil:
    (<Emitter>device).tags.stopwatch.charge()
    return llround((<Emitter>device).world.host_s * 1e9 * (<Emitter>device).rate_hz / (<Emitter>device).nominal_hz)
