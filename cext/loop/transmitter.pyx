"""One emitter's waveform: a carrier with raised-cosine edges, queued as edges and rendered as it is sent.

    ramp   settling   delimiter data-0    RTcal    bits
    ___/-----------------\\___/---\\_/---------\\_/---\\_/-----\\_/------
"""
cimport cython
from libc.math cimport M_PI, ceil, cos
from libc.stdint cimport int16_t, uintptr_t
from libc.string cimport memcpy, memset

from reader._ext.drivers.port cimport PORT_END_BURST, PORT_TIME_ERROR, PORT_TIMEOUT, PORT_UNDERFLOW, status_fn, write_fn

cdef double DEPTH = 0.95  # the standard asks for 0.8 to 1, and a transmitter's own leakage takes some away
cdef long WRITE_TIMEOUT_US = 300
cdef int MAX_STATUS_REPORTS = 16, MAX_PARTIAL_WRITES = 3
MAX_BLOCK = 1 << 20


@cython.final
cdef class Transmitter:
    def __cinit__(self, port, double amplitude):
        if not (port.write and port.rate_hz > 0):
            raise ValueError("a transmitter needs a port that writes")
        self.port.device, self.port.stream = <void *><uintptr_t>port.device, <void *><uintptr_t>port.stream
        self.port.write, self.port.status = <write_fn><uintptr_t>port.write, <status_fn><uintptr_t>port.status
        self.rate_hz, self.mtu = port.rate_hz, max(1, min(port.mtu_samples, MAX_WRITE))
        self.block = 1 if port.ends_bursts else max(1, min(port.block_samples or port.mtu_samples, MAX_BLOCK))
        self.set_amplitude(amplitude)
        for k in range(SHAPE_STEPS + 2):
            self.shape[k] = (1 - cos(M_PI * k / SHAPE_STEPS)) / 2

    def set_amplitude(self, double amplitude):
        if self.lit or not 0 < amplitude <= 1:
            raise ValueError("the amplitude is at most full scale, and changes only while the carrier is off")
        self.high = 32767 * amplitude
        self.low = self.high * (1 - DEPTH)

    def stream_restarted(self):
        """The radio has dropped whatever was queued."""
        self.streamed = self.written = 0
        self.origin_s, self.lit = 0, False

    @property
    def off_s(self):
        """When the carrier of a burst that has ended went off."""
        return self.origin_s + min(self.cursor, <double>self.written) / self.rate_hz

    @property
    def drained_s(self):
        """When the zeros after it run out."""
        return self.head_s()

    cdef void rise(self, double origin_s, double ramp_s) noexcept nogil:
        """Begin a burst."""
        self.streamed += self.written
        self.origin_s, self.written, self.final, self.cursor = origin_s, 0, -1, 0
        self.first = self.last = 0
        self.level, self.lit, self.failed, self.starved = 0, True, False, False
        self._edge(ramp_s / 2 * self.rate_hz, ramp_s, self.high)

    cdef void stay_dark(self, double origin_s) noexcept nogil:
        """Begin a burst of nothing but zeros, which `cut` ends."""
        self.rise(origin_s, 1)
        self.last = self.first

    cdef void fall(self, double at_s, double ramp_s) noexcept nogil:
        """Queue the end of the burst. `lit` is cleared once `send` has reached it."""
        self.cursor = (at_s + ramp_s - self.origin_s) * self.rate_hz
        self._edge(self.cursor - ramp_s / 2 * self.rate_hz, ramp_s, 0)
        self.final = <int64_t>self.cursor + 16  # some radios hold their last sample, so it must be zero
        self.final += self._padding(self.final)

    cdef void frame_sync(self, double at_s) noexcept nogil:
        self.cursor = (at_s - self.origin_s) * self.rate_hz
        self._edge(self.cursor, self.pie.edge_s, self.low)
        self.cursor += self.pie.delimiter_s * self.rate_hz
        self._edge(self.cursor, self.pie.edge_s, self.high)
        self.symbol(self.pie.tari_s)
        self.symbol(self.pie.tari_s + self.pie.data1_s)

    cdef void symbol(self, double length_s) noexcept nogil:
        self.cursor += length_s * self.rate_hz
        self._edge(self.cursor - self.pie.pulse_s * self.rate_hz, self.pie.edge_s, self.low)
        self._edge(self.cursor, self.pie.edge_s, self.high)

    cdef void bit(self, bint value) noexcept nogil:
        self.symbol(self.pie.data1_s if value else self.pie.tari_s)

    cdef void send(self, double until_s) noexcept nogil:
        """Hand over the signal up to this time, or as much of it as the radio's queue takes."""
        while self.send_some(until_s):
            pass

    cdef bint send_some(self, double until_s) noexcept nogil:
        """The same, but it stops after a few partial writes in a row, and then returns True."""
        cdef double goal = ceil((until_s - self.origin_s) * self.rate_hz)
        cdef const void *buffers = self.buffer
        cdef int count, flags, taken, partial = 0
        self.full = False
        if self.final >= 0 and goal > self.final:
            goal = self.final
        while self.lit and not self.failed and self.written < goal:
            count = <int>min(goal - self.written, <double>self.mtu)
            self._render(count)
            flags = PORT_END_BURST if self.written + count == self.final else 0
            taken = self.port.write(self.port.device, self.port.stream, &buffers, count, &flags, 0, WRITE_TIMEOUT_US)
            if taken <= 0:
                self.full = True
                self.starved |= taken == PORT_UNDERFLOW
                self.failed = taken not in (0, PORT_TIMEOUT, PORT_UNDERFLOW)
                return False
            self.written += min(taken, count)
            self.lit = self.written != self.final
            partial = partial + 1 if taken < count else 0
            if partial == MAX_PARTIAL_WRITES:
                return True
        return False

    cdef void drop_sent_edges(self) noexcept nogil:
        cdef const Edge *edge = &self.edges[self.first % MAX_EDGES]
        while self.first != self.last and edge.begin + edge.length - 0.5 <= self.written:
            self.first, self.level = self.first + 1, edge.level
            edge = &self.edges[self.first % MAX_EDGES]

    cdef void poll(self) noexcept nogil:
        """Set `starved` if the radio says that it ran out of samples."""
        cdef size_t channels = 0
        cdef long long time_ns = 0
        cdef int flags, code
        for _ in range(MAX_STATUS_REPORTS if self.port.status else 0):
            flags = 0
            code = self.port.status(self.port.device, self.port.stream, &channels, &flags, &time_ns, 0)
            if code == PORT_UNDERFLOW or code == PORT_TIME_ERROR:
                self.starved = True
            elif code:
                return

    cdef void cut(self) noexcept nogil:
        """End the burst with no ramp, if the radio will take even that."""
        cdef const void *buffers = self.buffer
        cdef int flags, count, taken = 1, left = 1 + self._padding(self.written + 1)
        memset(self.buffer, 0, 4 * min(left, self.mtu))
        self.cursor, self.lit, self.flat_end = self.written, False, 0
        while left > 0 and taken > 0:
            count = min(left, self.mtu)
            flags = PORT_END_BURST if count == left else 0
            taken = self.port.write(self.port.device, self.port.stream, &buffers, count, &flags, 0, WRITE_TIMEOUT_US)
            left -= max(taken, 0)
            self.written += max(taken, 0)

    cdef int _padding(self, int64_t end) noexcept nogil:
        return (self.block - (self.streamed + end) % self.block) % self.block if self.padded else 0

    cdef void _edge(self, double middle, double length_s, double level) noexcept nogil:
        cdef Edge *edge = &self.edges[self.last % MAX_EDGES]
        if self.last - self.first == MAX_EDGES:
            self.failed = True  # only a radio that has stopped taking samples lets so many pile up
            return
        edge.length = length_s * self.rate_hz
        edge.begin, edge.level = middle - edge.length / 2, level
        self.last += 1

    cdef double _shaped(self, double share) noexcept nogil:
        """How far an edge has gone after this share of its length."""
        cdef double position = share * SHAPE_STEPS
        cdef int step = <int>position
        return self.shape[step] + (self.shape[step + 1] - self.shape[step]) * (position - step)

    cdef void _fill(self, StockEdge *edge, bint rising, double lateness) noexcept nogil:
        """Its first sample lies `lateness` after its beginning."""
        cdef double share
        cdef int k
        edge.count = <int>ceil(self.stock_length - lateness)
        for k in range(edge.count):
            share = self._shaped((k + lateness) / self.stock_length)
            edge.samples[2 * k] = <int16_t>(self.low + (self.high - self.low) * (share if rising else 1 - share))

    cdef void _render(self, int count) noexcept nogil:
        """Fill the buffer from `written` on. A write may be partial, so only edges behind that are dropped."""
        cdef unsigned int index = self.first
        cdef double level = self.level, begin, length = self.pie.edge_s * self.rate_hz
        cdef int k = 0, flat, done, phase
        cdef Edge *edge
        cdef StockEdge *stock
        if length != self.stock_length or self.high != self.stock_high:
            self.stock_length, self.stock_high = length, self.high
            for done in range(STOCK_PHASES + 1):
                self.stock[0][done].count = self.stock[1][done].count = 0
        while index != self.last and k < count:
            edge = &self.edges[index % MAX_EDGES]
            begin = edge.begin - 0.5 - self.written  # a sample stands for its middle
            flat = <int>max(-1e6, min(begin, <double>count))
            flat += flat < begin and flat < count
            hold(self.buffer, k, flat, <int16_t>level)
            if (edge.length == length and 1 < length < STOCK_SAMPLES and -length < begin < flat + 1 <= count
                    and level + edge.level == self.low + self.high):
                phase = <int>((flat - begin) * STOCK_PHASES + 0.5)
                stock = &self.stock[edge.level > level][phase]
                if not stock.count:
                    self._fill(stock, edge.level > level, <double>phase / STOCK_PHASES)
                for done in range(max(-flat, 0), min(stock.count, count - flat), 8):
                    memcpy(self.buffer + 2 * (flat + done), stock.samples + 2 * done, 32)
                k = max(min(flat + stock.count, count), 0)
            else:
                k = max(k, flat)
                while k < count and k < begin + edge.length:
                    self.buffer[2 * k] = <int16_t>(
                        level + (edge.level - level) * self._shaped((k - begin) / edge.length))
                    k += 1
            level = edge.level
            index += 1
            if begin + edge.length <= 0:
                self.first, self.level = index, level
        self._hold_to_end(k, count, <int16_t>level)

    cdef void _hold_to_end(self, int start, int count, int16_t level) noexcept nogil:
        """Most of a write is bare carrier after a command, and most of that is still there from the last write."""
        cdef int touched = start + 8 if start else 0
        if level != self.flat_level or touched >= self.flat_end:
            self.flat_level, self.flat_first, self.flat_end = level, start, start
            touched = start
        hold(self.buffer, start, min(max(self.flat_first, touched), count), level)
        hold(self.buffer, max(self.flat_end, start), count, level)
        if count < max(self.flat_first, touched):
            self.flat_first = max(self.flat_first, touched)
        else:
            self.flat_first, self.flat_end = start, max(self.flat_end, count)


cdef inline void hold(int16_t *buffer, int start, int stop, int16_t level) noexcept nogil:
    """Eight samples a store, so it may run that far past `stop`."""
    cdef int16_t pattern[16]
    cdef int k
    if start >= stop:
        return
    for k in range(8):
        pattern[2 * k], pattern[2 * k + 1] = level, 0
    for k in range(start, stop, 8):
        memcpy(buffer + 2 * k, pattern, sizeof(pattern))
