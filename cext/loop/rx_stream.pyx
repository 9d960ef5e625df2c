"""Reads a receiver, and knows what its samples alone do not tell: how many were lost, and how many are waiting."""
from libc.math cimport INFINITY, llround
from libc.stdint cimport int16_t, int64_t, uintptr_t
from posix.unistd cimport usleep

from reader._ext.drivers.host_clock cimport now_ns
from reader._ext.drivers.port cimport (
    PORT_HAS_TIME, PORT_MORE_FRAGMENTS, PORT_ONE_PACKET, PORT_OVERFLOW, PORT_TIMEOUT, clock_fn, read_fn)
from reader._ext.receiver.arrays cimport iq_samples

cdef int MAX_BLOCK = 1 << 20
cdef double MAX_GAP_S = 60  # a larger jump in timestamps is a clock that was set
cdef double CHEAP_CLOCK_S = 10e-6
cdef double CLOCK_DRIFT = 2e-4  # the most by which the host's clock and a radio's are taken to differ
cdef double DRAIN_STEP_S = 0.5e-3
cdef double DRAINED_S = 60e-6  # less than one lost transfer of a dongle
cdef double DRAIN_PATIENCE_S = 10e-3
cdef double MAX_DRAIN_S = 2


cdef inline double host_s() noexcept nogil:
    return 1e-9 * now_ns()


cdef class Consumer:
    """Takes samples as a LiveReceiver does. This one drops them."""

    cdef void take(self, const int16_t *first, const int16_t *second, int count) noexcept nogil:
        pass

    cdef void skip(self, int64_t count) noexcept nogil:
        pass


cdef class RxStream:
    """`ring` is int16 of shape (samples, antennas, 2): a ring that takes a copy of everything read."""

    def __cinit__(self, LiveReceiver receiver not None, double stall_s, ring=None):
        self.receiver, self.rate_hz, self.antennas = receiver, receiver.rate_hz, receiver.antennas
        self.stall_s, self.stalled, self.timeout_us = stall_s, True, READ_TIMEOUT_US
        if ring is not None:
            self.ring = iq_samples(ring, True)
            if ring.shape[1] != self.antennas:
                raise ValueError("the ring must have the shape (samples, antennas, 2)")
            self.ring_owner, self.ring_samples = ring, ring.shape[0]

    def attach(self, port, bint lockstep):
        """Take samples from this port from now on, and find out how it delivers them.

        In `lockstep`, air time moves only as samples are read, so the host's clock says nothing about it.
        """
        if not port.read or port.channels != self.antennas:
            raise ValueError("the port must read as many channels as there are antennas")
        self.port.device, self.port.stream = <void *><uintptr_t>port.device, <void *><uintptr_t>port.stream
        self.port.read, self.port.clock = <read_fn><uintptr_t>port.read, <clock_fn><uintptr_t>port.clock
        self.mtu, self.timestamps = max(1, min(port.mtu_samples, MAX_READ)), port.timestamps
        self.lockstep, self.stalled, self.timed, self.idle_reads = lockstep, False, False, 0
        self.block_samples, self.least_delay_s = 1, INFINITY
        cdef int64_t overflows = self.overflows, lost_samples = self.lost_samples
        with nogil:
            choose_clock(self)
            measure_block(self)
            self.drain()
        # What piled up while the radios were being opened was never wanted.
        self.overflows, self.lost_samples, self.broken = overflows, lost_samples, False

    def detach(self):
        """Call this before the radio is closed."""
        self.stalled, self.host_clock, self.port.clock = True, False, NULL

    cdef int64_t pull(self, int count) noexcept nogil:
        """Read at least so many samples, to the end of a block, unless the radio fails to give them."""
        cdef void *buffers[MAX_ANTENNAS]
        cdef int64_t total = 0
        cdef int flags = 0, wanted, got
        cdef long long time_ns = 0
        while not self.stalled and (total < count or (flags & PORT_MORE_FRAGMENTS and total < MAX_BLOCK)):
            wanted = min(count - total, self.mtu) if total < count else self.mtu
            flags = PORT_ONE_PACKET
            buffers[0], buffers[1] = self._first_buffer(wanted), self.buffers[1]
            got = self.port.read(self.port.device, self.port.stream, buffers, wanted, &flags, &time_ns, self.timeout_us)
            if not 0 < got <= wanted:
                self._refuse(got)
                break
            self._accept(<const int16_t *>buffers[0], got, flags, time_ns)
            total += got
        self.least_delay_s = min(self.least_delay_s + CLOCK_DRIFT * total / self.rate_hz, self._delay_s())
        return total

    cdef void drain(self) noexcept nogil:
        """Read until nothing is waiting. Samples may come in bunches, so one slow read does not show that."""
        cdef double gained_at_s = self.now_s(), until_s = gained_at_s + MAX_DRAIN_S
        cdef double record_s, delay_s, best_s = INFINITY
        while not self.stalled and self.now_s() < until_s:
            record_s = self.least_delay_s
            if not self.pull(<int>(DRAIN_STEP_S * self.rate_hz)):
                continue
            delay_s = self._delay_s()
            if -DRAIN_STEP_S / 8 < delay_s - record_s < DRAINED_S:
                return
            if delay_s < best_s - DRAIN_STEP_S / 8:
                best_s, gained_at_s = delay_s, self.now_s()
            elif self.now_s() > gained_at_s + DRAIN_PATIENCE_S:
                if self.host_clock:
                    self.least_delay_s = min(best_s, delay_s)  # what still seems to be waiting was lost without a word
                return

    cdef double present_s(self) noexcept nogil:
        """What `now_s` would be if every sample were read the moment it could be."""
        return self.now_s() + max(self._delay_s() - self.least_delay_s, 0.0)

    cdef double _delay_s(self) noexcept nogil:
        """A clock less the samples' time. At its least, nothing is waiting."""
        if self.port.clock:
            return 1e-9 * (self.port.clock(self.port.device, "") - self.epoch_ns) - self.now_s()
        return host_s() - self.now_s() if self.host_clock else 0

    cdef int16_t *_first_buffer(self, int count) noexcept nogil:
        """Samples that are read straight into the receiver need no copying."""
        cdef int16_t *reserved = self.receiver.stream.reserve(count) if self.consumer is None else NULL
        return reserved if reserved else &self.buffers[0][0]

    cdef void _accept(self, const int16_t *first, int count, int flags, long long time_ns) noexcept nogil:
        cdef double gap_s = 1e-9 * (time_ns - self.expected_ns)
        cdef int64_t lost
        if self.timestamps and flags & PORT_HAS_TIME:
            if self.timed and 1.5 / self.rate_hz < gap_s < MAX_GAP_S:
                lost = llround(gap_s * self.rate_hz)
                self.overflows += not self.idle_reads  # else the radio has said so, and it is counted
                self.lost_samples += lost
                self.broken = True
                if self.consumer is None:
                    self.receiver.skip(lost)
                else:
                    self.consumer.skip(lost)
                self._record(NULL, lost)
            elif self.timed and abs(gap_s) > 1.5 / self.rate_hz:
                self.least_delay_s, self.broken = INFINITY, True
            self.expected_ns, self.timed = time_ns, True
        self.expected_ns += llround(1e9 * count / self.rate_hz)
        self.idle_reads = 0
        self._record(first, count)
        self.read_at_s = self.present_s()
        if self.consumer is None:
            self.receiver.take(first, self.buffers[1], count)
        else:
            self.consumer.take(first, self.buffers[1], count)

    cdef void _refuse(self, int code) noexcept nogil:
        self.broken = True
        if not self.idle_reads:
            self.idle_since_s = host_s() - (1e-6 * self.timeout_us if code == PORT_TIMEOUT else 0)
        self.idle_reads += 1
        self.overflows += code == PORT_OVERFLOW
        if self.lockstep:
            self.stalled = self.idle_reads * 1e-6 * self.timeout_us >= self.stall_s
        else:
            self.stalled = host_s() - self.idle_since_s >= self.stall_s
            if self.idle_reads > 1:
                usleep(1000)  # an unplugged radio may refuse at once, and this thread may outrank all others

    cdef void _record(self, const int16_t *first, int64_t count) noexcept nogil:
        """Count samples, and copy them to the ring. Lost ones, with no `first`, are zeros there."""
        cdef int64_t k, at = self.samples % self.ring_samples if self.ring_samples else 0
        cdef const int16_t *iq
        cdef int a
        for k in range(min(count, self.ring_samples)):
            for a in range(self.antennas):
                iq = <const int16_t *>self.buffers[a] if a else first
                self.ring[2 * (at * self.antennas + a)] = iq[2 * k] if first else 0
                self.ring[2 * (at * self.antennas + a) + 1] = iq[2 * k + 1] if first else 0
            at = at + 1 if at + 1 < self.ring_samples else 0
        self.samples += count


cdef void choose_clock(RxStream rx) noexcept nogil:
    """The radio's own clock is exact, but on most radios asking for it is a round trip in itself."""
    cdef double quickest_s = INFINITY, began_s
    if rx.port.clock:
        for _ in range(5):
            began_s = host_s()
            rx.epoch_ns = rx.port.clock(rx.port.device, "")
            quickest_s = min(quickest_s, host_s() - began_s)
        if quickest_s > CHEAP_CLOCK_S and not rx.lockstep:
            rx.port.clock = NULL
    rx.host_clock = not rx.port.clock and not rx.lockstep


cdef void measure_block(RxStream rx) noexcept nogil:
    """Asking for one sample brings a whole block."""
    cdef int64_t most = 1, got
    cdef int blocks = 0
    while blocks < 3 and not rx.stalled:
        got = rx.pull(1)
        most, blocks = max(most, got), blocks + (got > 0)
    rx.block_samples = <int>most
