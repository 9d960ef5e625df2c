from libc.stdint cimport int64_t, uint8_t

from reader._ext.loop.duplex cimport Duplex
from reader._ext.loop.live_receiver cimport LiveReceiver
from reader._ext.loop.transmitter cimport Transmitter
from reader._ext.receiver.pie cimport Answer

cdef enum:
    MAX_BITS = 304  # the longest Select
    ACK_BITS = 18

cdef struct Bits:
    int count
    uint8_t values[MAX_BITS]

cdef struct Deadlines:  # reader.mac.timing.Timing explains them
    double tpri_s
    double tolerance
    double bit_s
    double preamble_s
    double trcal_s
    double t1_most_s
    double t4_s
    double guard_s
    double silence_s  # after a command, the least time that can show that no tag replies
    double ack_soonest_s  # no tag needs an ACK before this, however fast its clock
    double ack_earliest_s
    double ack_latest_s
    bint window_suits_all
    double first_choice_s
    double rn16_choice_s
    double detect_s  # the least that is set aside for the detector after a reply's last sample
    double closing_s  # to flip a tag's flag and turn the carrier off

cdef enum Opened:
    CLOSED
    FRAME_SYNC  # is queued, and any command can follow
    FIRST_ZERO  # is queued as well, so only QueryRep or ACK can


cdef class CommandQueue:
    cdef Duplex duplex
    cdef LiveReceiver receiver
    cdef Transmitter tx
    cdef Deadlines times
    cdef Bits nak

    cdef Opened opened
    cdef double start_s  # of the last command
    cdef double free_s  # the earliest start of the next
    cdef bint tag_waits  # for the command that flips its flag
    cdef bint tag_may_wait  # in a slot that seemed empty
    cdef readonly int64_t commands, naks

    cdef void start_afresh(self, double free_s) noexcept nogil
    cdef void say(self, const Bits *bits, Answer answer, int words) noexcept nogil
    cdef void refuse(self) noexcept nogil
    cdef void finish(self) noexcept nogil
    cdef void open(self, double start_s) noexcept nogil
    cdef void close(self, int length, Answer answer, int words) noexcept nogil


cdef Bits bits_of(str text) except *
