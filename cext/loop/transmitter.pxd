cimport cython
from libc.stdint cimport int16_t, int64_t

from reader._ext.drivers.port cimport Port

cdef enum:
    MAX_EDGES = 2048
    COMMAND_EDGES = 640  # the longest Select has 622
    MAX_WRITE = 4096
    SHAPE_STEPS = 256
    STOCK_PHASES = 64  # starts between two samples
    STOCK_SAMPLES = 64

cdef struct PieTiming:
    double tari_s
    double data1_s
    double pulse_s
    double edge_s  # from leaving one level to reaching the other
    double delimiter_s

cdef struct Edge:
    double begin  # in samples from the start of the burst
    double length
    double level  # where it leads

# A command's edge, rendered once and copied from then on. A walk sends 200,000 edges a second.
cdef struct StockEdge:
    int count  # 0 until it is rendered
    int16_t samples[2 * (STOCK_SAMPLES + 8)]


@cython.final
cdef class Transmitter:
    cdef Port port
    cdef double rate_hz, high, low
    cdef int mtu
    cdef PieTiming pie
    cdef double shape[SHAPE_STEPS + 2]
    cdef StockEdge stock[2][STOCK_PHASES + 1]  # falling, and rising
    cdef double stock_length, stock_high
    cdef Edge edges[MAX_EDGES]
    cdef unsigned int first, last
    cdef double level  # before the first queued edge
    cdef int16_t buffer[2 * (MAX_WRITE + 8)]
    cdef int flat_first, flat_end  # the buffer's samples between these all have one level
    cdef int16_t flat_level
    cdef int64_t written, final
    cdef double cursor  # the last rising edge, in samples
    # Some radios hold a part block back even at the end of a burst. While `padded`, zeros fill that block.
    cdef public bint padded
    cdef int block
    cdef int64_t streamed  # before this burst, since the stream started

    # Every time below is the receiver's: when it hears that moment of the burst.
    cdef double origin_s
    cdef readonly bint lit
    cdef bint failed, starved, full

    cdef void rise(self, double origin_s, double ramp_s) noexcept nogil
    cdef void stay_dark(self, double origin_s) noexcept nogil
    cdef void fall(self, double at_s, double ramp_s) noexcept nogil
    cdef void frame_sync(self, double at_s) noexcept nogil
    cdef void symbol(self, double length_s) noexcept nogil
    cdef void bit(self, bint value) noexcept nogil
    cdef void send(self, double until_s) noexcept nogil
    cdef bint send_some(self, double until_s) noexcept nogil
    cdef void drop_sent_edges(self) noexcept nogil
    cdef void poll(self) noexcept nogil
    cdef void cut(self) noexcept nogil

    cdef int _padding(self, int64_t end) noexcept nogil
    cdef void _edge(self, double middle, double length_s, double level) noexcept nogil
    cdef double _shaped(self, double share) noexcept nogil
    cdef void _fill(self, StockEdge *edge, bint rising, double lateness) noexcept nogil
    cdef void _render(self, int count) noexcept nogil
    cdef void _hold_to_end(self, int start, int count, int16_t level) noexcept nogil

    cdef inline bint has_room(self) noexcept nogil:
        """For the edges of any one command."""
        return self.last - self.first + COMMAND_EDGES <= MAX_EDGES

    cdef inline double head_s(self) noexcept nogil:
        """Everything before this has been handed to the radio."""
        return self.origin_s + self.written / self.rate_hz

    cdef inline double end_s(self) noexcept nogil:
        """The last rising edge that is queued."""
        return self.origin_s + self.cursor / self.rate_hz

    cdef inline double start_hold_s(self, double start_s) noexcept nogil:
        """How far plain carrier may be sent if a command may still have to start at `start_s`."""
        return start_s - self.pie.edge_s / 2 - 1 / self.rate_hz

    cdef inline double bit_hold_s(self) noexcept nogil:
        """How far the signal may be sent before the next bit is chosen: every symbol begins high."""
        return self.start_hold_s(self.end_s() + self.pie.tari_s - self.pie.pulse_s)
