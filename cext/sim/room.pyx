# distutils: extra_compile_args = -ftree-vectorize
"""The simulated room's receiver and clock, behind the C calls of port.pxd. One thread makes all of those calls."""
from libc.math cimport INFINITY, ceil, floor, llround, sqrt
from libc.stdint cimport int16_t, int64_t, uint64_t
from libc.string cimport memcpy
from posix.time cimport CLOCK_MONOTONIC, nanosleep, timespec

from reader._ext.drivers.port cimport PORT_HAS_TIME, PORT_MORE_FRAGMENTS, PORT_OVERFLOW, PORT_STREAM_ERROR, PORT_TIMEOUT
from reader._ext.sim.converter cimport Converter
from reader._ext.sim.emitter cimport DARK, HIGH, HISTORY, Emitter
from reader._ext.sim.loop cimport Loop
from reader._ext.sim.mishaps cimport (DEAD_EMITTER, HOST_STALL, OVERFLOW, RADIO_STALL, SILENT_LOSS, UNPLUG,
                                      UNPLUG_EMITTER, Mishap, Mishaps)
from reader._ext.sim.pie cimport PieListener
from reader._ext.sim.planes cimport add_product, rotate
from reader._ext.sim.stopwatch cimport Stopwatch
from reader._ext.sim.tags cimport Path, Tags
from reader._ext.sim.world cimport (MAX_EMITTERS, ROOM_ANTENNAS, SEGMENT, Phasor, Planes, World, clock_s, draw,
                                    either_way, phasor, product)

cdef enum:
    MAX_RING = 1 << 27
    MAX_READ = 65536

cdef double MIN_RATE_HZ = 1e5, MAX_RATE_HZ = 4e7
cdef double ANTENNA_TURNS = 0.3  # the phase of interference, from one antenna to the next
cdef double BUFFER_S = 0.25  # a host that falls further behind loses all that was waiting


cdef void pause(double seconds) noexcept nogil:
    cdef timespec span
    span.tv_sec, span.tv_nsec = <long>seconds, <long>(1e9 * (seconds - floor(seconds)))
    nanosleep(&span, NULL)


cdef class Room:
    """Levels are in the converter's full scales, for a full-scale carrier at a gain of 1."""

    cdef World world
    cdef Tags tags
    cdef readonly Stopwatch stopwatch
    cdef list owned
    cdef void *emitters[MAX_EMITTERS]
    cdef int emitter_count
    cdef readonly Mishaps mishaps
    cdef bint realtime
    cdef double wall_origin_s

    cdef bint streaming, overflowed, unplugged, marks_fragments
    cdef double stalled_until_s
    cdef int antennas, block
    cdef double rate_hz, nominal_hz
    cdef int64_t index  # of the next sample, counted from the room's time 0
    cdef double gain, jitter
    cdef Converter converter
    cdef Loop carrier_noise, reflected, received  # see reader/sim/interference.py

    cdef uint64_t dice
    cdef Planes sent
    cdef Planes channels[ROOM_ANTENNAS]
    cdef Planes heard[ROOM_ANTENNAS]

    def __cinit__(self, Tags tags not None, int emitters, uint64_t seed, double latency_s, double clock_error,
                  double drift, double slowdown, bint realtime):
        if not (1 <= emitters <= MAX_EMITTERS and 0 <= latency_s <= 1 and 0 <= clock_error <= 0.3
                and 0 <= drift <= 0.1 and 0 <= slowdown <= 1000):
            raise ValueError("the emitters, the latency, the tags' clocks or the slowdown are out of range")
        self.dice, self.realtime, self.world.half_trip_s = seed, realtime, latency_s / 2
        self.tags = tags
        tags.enter(emitters, draw(&self.dice), clock_error, drift)
        self.tags.stopwatch = self.stopwatch = Stopwatch()
        self.tags.world = self.stopwatch.world = &self.world
        self.stopwatch.slowdown, self.stopwatch.due_s = slowdown, INFINITY
        self.owned = []
        cdef Emitter emitter
        for number in range(emitters):
            emitter = Emitter()
            emitter.listener = PieListener()
            emitter.world = emitter.listener.world = &self.world
            emitter.number = emitter.listener.command.emitter = number
            emitter.tags = self.tags
            self.owned.append(emitter)
            self.emitters[self.emitter_count] = <void *>emitter
            self.emitter_count += 1
        self.mishaps, self.converter = Mishaps(emitters), Converter()
        self.converter.dice = &self.dice
        self.converter.fill_noise()

    def start_rx(self, double rate_hz, double clock, int antennas, int bits, int block, bint marks_fragments):
        """`clock` is the true rate over the nominal one. Returns the device's address, and its calls'."""
        check_rate(rate_hz, clock)
        if not (1 <= antennas <= ROOM_ANTENNAS and 2 <= bits <= 15 and 1 <= block <= MAX_READ):
            raise ValueError("the antennas, bits or block are out of range")
        self.nominal_hz, self.rate_hz = rate_hz, rate_hz * clock
        self.antennas, self.converter.bits, self.block, self.marks_fragments = antennas, bits, block, marks_fragments
        self.index = <int64_t>ceil(self.world.air_s * self.rate_hz / block) * block
        self._pass_time(self.index / self.rate_hz)
        self.streaming, self.overflowed, self.unplugged, self.stalled_until_s = True, False, False, 0
        self.wall_origin_s = clock_s(CLOCK_MONOTONIC) - self.world.air_s
        return <size_t><void *>self, <size_t>read_samples, <size_t>room_clock

    def start_tx(self, int number, double rate_hz, double clock, transmitter):
        check_rate(rate_hz, clock)
        cdef Emitter emitter = self._emitter(number)
        cdef int block = transmitter.block
        cdef int64_t queue = block * transmitter.queue_blocks, ring = 2 * MAX_READ
        # The ring reaches from the air to the last sample written, and a host may be well ahead of the air.
        cdef double ahead_s = 2 * self.world.half_trip_s + (BUFFER_S if queue or self.mishaps.stalls_per_s else 0)
        while ring < HISTORY + max(queue, MAX_READ) + ahead_s * rate_hz and ring <= MAX_RING:
            ring *= 2
        if ring > MAX_RING or not (block == 1 or 1 < block <= queue):
            raise ValueError("its queue is too long, or holds no block")
        emitter.allocate(ring, block)
        emitter.queue, emitter.ends_bursts = queue, transmitter.ends_bursts
        emitter.paced, emitter.reports = transmitter.paced, transmitter.reports
        emitter.start(rate_hz, clock)
        emitter.unplugged = False
        return emitter.port()

    def stop_rx(self):
        self.streaming = False

    def stop_tx(self, int number):
        """What is queued still plays."""
        self._emitter(number).close()

    def drop_queue(self, int number):
        self._emitter(number).drop_queue()

    def drain(self):
        """With the receiver stopped, plays what the emitters still hold."""
        cdef Emitter emitter
        for emitter in self.owned:
            if not self.streaming and emitter.rate_hz:
                self._pass_time(max(self.world.air_s, emitter.written / emitter.rate_hz + 1e-3))

    def set_levels(self, double gain, double noise, double dc, double jitter):
        """`noise` is the deviation of I or Q after the gain; `jitter` is the phase's after a second, in turns."""
        self.gain, self.converter.sigma, self.converter.dc, self.jitter = gain, noise, dc, jitter

    def set_air(self, carrier, reflected, received, double image_i, double image_q):
        """Each loop is complex64 at the receiver's rate, as bytes, or None."""
        self.carrier_noise, self.reflected, self.received = [
            None if loop is None else Loop(loop) for loop in (carrier, reflected, received)]
        self.converter.image.i, self.converter.image.q = image_i, image_q

    def set_paths(self, int number, bytes paths not None, bytes leak not None, double offset_hz):
        """`paths` holds a Path for each tag, and `leak` a Phasor for each antenna."""
        cdef Emitter emitter = self._emitter(number)
        cdef Phasor turn
        if <size_t>len(paths) != self.tags.count * sizeof(Path) or <size_t>len(leak) != sizeof(emitter.leak):
            raise ValueError("the paths have the wrong size")
        memcpy(self.tags.paths + number * self.tags.count, <const char *>paths, len(paths))
        memcpy(emitter.leak, <const char *>leak, len(leak))
        emitter.offset_turns = offset_hz / self.rate_hz if self.rate_hz else 0
        for k in range(SEGMENT):
            turn = phasor(k * emitter.offset_turns, 1)
            emitter.rotation.i[k], emitter.rotation.q[k] = turn.i, turn.q

    def take_dwell(self, int number):
        """(total, longest) seconds of carrier since the last call."""
        cdef Emitter emitter = self._emitter(number)
        if emitter.carrier != DARK:
            emitter.end_dwell(self.world.air_s)
        dwell = emitter.on_s, emitter.longest_s
        emitter.on_s = emitter.longest_s = 0
        return dwell

    def counts(self):
        return {
            "air_s": self.world.air_s,
            "faults": self.world.faults,
            "commands": self.world.commands,
            "slots": self.world.slots,
            "slots_acked": self.world.slots_acked,
            "epc_replies": [self.tags.tags[k].epc_replies for k in range(self.tags.count)],
        }

    cdef Emitter _emitter(self, int number):
        if not 0 <= number < self.emitter_count:
            raise ValueError("there is no such emitter")
        return self.owned[number]

    cdef int read(self, int16_t **buffers, int count, int *flags, long long *time_ns, long timeout_us) noexcept nogil:
        cdef int done = 0, part, a
        cdef Mishap mishap
        while self.mishaps.take_due(self.world.air_s, self.world.host_s, &mishap):
            self._suffer(&mishap)
        if self.unplugged or not self.streaming:
            return PORT_STREAM_ERROR
        if self.world.air_s < self.stalled_until_s:
            pause(1e-6 * max(timeout_us, 0))
            self._lose(1e-6 * max(timeout_us, 1))
            return PORT_TIMEOUT
        if self.world.host_s - self.world.half_trip_s - self.world.air_s > BUFFER_S:
            self._overflow(self.world.host_s - self.world.half_trip_s - self.world.air_s, True)
        if self.overflowed:
            self.overflowed = False
            return PORT_OVERFLOW
        if self.block > 1:
            count = min(count, self.block - <int>(self.index % self.block))
        flags[0], time_ns[0] = PORT_HAS_TIME if self.block == 1 else 0, llround(self.index * 1e9 / self.nominal_hz)
        while done < count:
            part = min(count - done, <int>SEGMENT)
            self._hear(part)
            for a in range(self.antennas):
                self.converter.convert(&self.heard[a], buffers[a] + 2 * done, part)
            done += part
        if self.index % self.block and self.marks_fragments:
            flags[0] |= PORT_MORE_FRAGMENTS
        self._deliver()
        return count

    cdef void _suffer(self, const Mishap *mishap) noexcept nogil:
        if mishap.kind in (OVERFLOW, SILENT_LOSS):
            self._overflow(mishap.seconds, mishap.kind == OVERFLOW)
        elif mishap.kind == HOST_STALL:
            self.world.host_s += mishap.seconds
        elif mishap.kind == RADIO_STALL:
            self.stalled_until_s = INFINITY
        elif mishap.kind == UNPLUG:
            self.unplugged = True
        elif mishap.kind == DEAD_EMITTER:
            (<Emitter>self.emitters[mishap.emitter]).dead = True
        elif mishap.kind == UNPLUG_EMITTER:
            (<Emitter>self.emitters[mishap.emitter]).unplugged = True

    cdef void _overflow(self, double seconds, bint reported) noexcept nogil:
        self._lose(seconds)
        self.overflowed |= reported
        self.world.faults.overflows += 1

    cdef void _lose(self, double seconds) noexcept nogil:
        self.index += <int64_t>ceil(seconds * self.rate_hz / self.block) * self.block
        self._pass_time(self.index / self.rate_hz)

    cdef void _pass_time(self, double until_s) noexcept nogil:
        """The air goes on, and nobody receives it."""
        cdef double step_s
        cdef int number
        while self.world.air_s < until_s:
            step_s = min(until_s, self.world.air_s + 100e-6)
            for number in range(self.emitter_count):
                (<Emitter>self.emitters[number]).play(step_s)
            self._reach(step_s)
        self.world.host_s = max(self.world.host_s, self.world.air_s + self.world.half_trip_s)

    cdef void _reach(self, double until_s) noexcept nogil:
        """Ends a span of air that every emitter has played."""
        cdef int number, lit = 0, high = 0
        for number in range(self.emitter_count):
            lit += (<Emitter>self.emitters[number]).carrier != DARK
            high += (<Emitter>self.emitters[number]).carrier == HIGH
        self.world.crowded = high > 1 or self.world.crowded and lit > 1
        self.world.faults.two_emitters_s += (until_s - self.world.air_s) * self.world.crowded
        self.world.air_s = until_s
        self.tags.replies.expire(until_s)

    cdef void _deliver(self) noexcept nogil:
        """The host has its samples half a round trip after their block was full."""
        cdef int64_t block_end = (self.index + self.block - 1) // self.block * self.block
        cdef double ahead_s
        self.world.host_s = max(self.world.host_s, block_end / self.rate_hz + self.world.half_trip_s)
        if self.realtime:
            ahead_s = self.wall_origin_s + self.world.host_s - clock_s(CLOCK_MONOTONIC)
            if ahead_s > 2e-3:
                pause(ahead_s)

    cdef void _hear(self, int count) noexcept nogil:
        cdef double until_s = (self.index + count) / self.rate_hz, scale = self.gain * (1 << (self.converter.bits - 1))
        cdef int number, a
        for a in range(self.antennas):
            self.converter.hiss(self.heard[a].i, count)
            self.converter.hiss(self.heard[a].q, count)
            if self.received is not None:
                self.received.add(&self.heard[a], phasor(ANTENNA_TURNS * a, scale), self.index, count)
        for number in range(self.emitter_count):
            if (<Emitter>self.emitters[number]).play(until_s):
                self._add(<Emitter>self.emitters[number], count)
        self.index += count
        self._reach(until_s)

    cdef void _add(self, Emitter emitter, int count) noexcept nogil:
        """One emitter's leakage, and the tags that reflect it."""
        cdef double from_s = self.index / self.rate_hz
        cdef double turns = emitter.wander_turns + emitter.offset_turns * self.index
        cdef Phasor leak, turn = phasor(turns - floor(turns), self.gain * (1 << (self.converter.bits - 1)) / 32767)
        cdef int a, k
        if abs(emitter.offset_turns) >= 0.5:  # outside the receiver's band
            return
        emitter.wander_turns += self.jitter * sqrt(3 * count / self.rate_hz) * either_way(&self.dice)
        emitter.resample(from_s, self.rate_hz, count, &self.sent)
        if emitter.offset_turns:
            rotate(&self.sent, emitter.rotation.i, emitter.rotation.q, count)
        if self.carrier_noise is not None:
            self.carrier_noise.multiply(&self.sent, self.index, count)
        for a in range(self.antennas):
            leak = product(emitter.leak[a], turn)
            for k in range(count):
                self.channels[a].i[k], self.channels[a].q[k] = leak.i, leak.q
            if self.reflected is not None:
                self.reflected.add(&self.channels[a], product(turn, phasor(ANTENNA_TURNS * a, 1)), self.index, count)
        self.tags.replies.draw(emitter.number, from_s, self.rate_hz, count, turn, self.channels, self.antennas)
        for a in range(self.antennas):
            add_product(&self.heard[a], &self.sent, &self.channels[a], count)


cdef check_rate(double rate_hz, double clock):
    if not (MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ and 0.99 <= clock <= 1.01):
        raise ValueError(f"it samples at {MIN_RATE_HZ / 1e6:g} to {MAX_RATE_HZ / 1e6:g} MS/s")


cdef int read_samples(void *device, void *stream, void **buffers, size_t count, int *flags, long long *time_ns,
                      long timeout_us) noexcept nogil:
    (<Room>device).stopwatch.charge()
    cdef int result = (<Room>device).read(<int16_t **>buffers, <int>min(count, <size_t>MAX_READ), flags, time_ns,
                                          timeout_us)
    (<Room>device).stopwatch.resume()
    return result


cdef long long room_clock(void *device, const char *what) noexcept nogil:
    (<Room>device).stopwatch.charge()
    return llround((<Room>device).world.host_s * 1e9 * (<Room>device).rate_hz / (<Room>device).nominal_hz)
