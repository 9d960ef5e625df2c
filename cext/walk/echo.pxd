cimport cython
from libc.stdint cimport int16_t, int64_t

from reader._ext.loop.rx_stream cimport Consumer
from reader._ext.receiver.events cimport Events
from reader._ext.receiver.pie cimport Heard
from reader._ext.receiver.reply cimport Reply
from reader._ext.receiver.stream cimport Stream
from reader._ext.walk.answer cimport Listen, Reading

cdef enum:
    MAX_LINES = 16384  # of commands on their way, which is 5 s of the shortest

# One command of a burst. Its times count from the burst's start.
cdef struct Line:
    const char *bits  # of "0" and "1"
    int length
    double trcal_s  # 0 after a frame-sync
    double start_s, end_s
    Listen listen
    bint opens  # a batch, which relies on nothing before it
    bint measured  # `reading` holds
    Reading reading


@cython.final
cdef class Echo(Consumer):
    cdef Stream stream
    cdef Events events
    cdef Reply reply
    cdef double rate_hz

    cdef Line *lines
    cdef int64_t awaited, sent  # the first line that has not come back, and the first that has not left
    cdef int64_t last_heard  # -1 if the next command cannot vouch for it
    cdef bint listening  # to that line's slot
    cdef bint found, trusted
    cdef double origin_s, heard_at_s, powered_s
    cdef double first_origin_s, offset_hz
    cdef int64_t first_heard
    cdef readonly int64_t commands, gaps, losses

    cdef void begin(self, int64_t first) noexcept nogil
    cdef void end(self) noexcept nogil
    cdef void give_up(self, int64_t until) noexcept nogil
    cdef int64_t settled(self) noexcept nogil

    cdef void _run(self) noexcept nogil
    cdef void _hear(self, const Heard *heard) noexcept nogil
    cdef int64_t _in_step(self, const Heard *heard, double end_s) noexcept nogil
    cdef int64_t _anywhere(self, const Heard *heard) noexcept nogil
    cdef void _distrust(self) noexcept nogil
    cdef void _end_slot(self) noexcept nogil

    cdef inline Line *line(self, int64_t index) noexcept nogil:
        return &self.lines[index & (MAX_LINES - 1)]
