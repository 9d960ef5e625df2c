from libc.stdint cimport int64_t, uint8_t, uint16_t

from reader._ext.loop.duplex cimport Duplex
from reader._ext.loop.live_receiver cimport LiveReceiver
from reader._ext.receiver.pie cimport Answer
from reader._ext.loop.transmitter cimport Transmitter

cdef enum:
    MAX_BITS = 304  # the longest Select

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


cdef class Handshake:
    cdef Duplex duplex
    cdef LiveReceiver receiver
    cdef Transmitter tx
    cdef Deadlines times
    cdef Bits nak

    cdef Opened opened
    cdef double start_s, ack_end_s, free_s, limit_s, stride_s, reserve_s, detect_collided_s
    cdef bint tag_waits  # for the command that flips its flag
    cdef bint tag_may_wait  # in a slot that seemed empty
    cdef int wary_slots
    cdef int acknowledged_tag  # its place in the verdict, or -1
    cdef bint cut_short  # the detector still had work when the ACK was due
    cdef int tags  # in the last slot
    cdef uint16_t rn16  # that was acknowledged last
    cdef readonly int64_t commands, acks, whole_acks, naks, deadlines_missed

    cdef void start_afresh(self, double free_s) noexcept nogil
    cdef void say(self, const Bits *bits, Answer answer, int words) noexcept nogil
    cdef bint slot(self) noexcept nogil
    cdef void finish(self) noexcept nogil
    cdef void refuse(self) noexcept nogil
    cdef double reply_timeout_s(self) noexcept nogil

    cdef void _suit_host(self) noexcept nogil
    cdef void _open(self, double start_s) noexcept nogil
    cdef void _close(self, int length, Answer answer, int words) noexcept nogil
    cdef bint _attend(self, double until_s, double hold_s) noexcept nogil
    cdef bint _attend_anyway(self, double until_s, double hold_s) noexcept nogil
    cdef double _answerable_s(self, double end_s) noexcept nogil
    cdef double _preamble_due_s(self, double command_end_s, int bits) noexcept nogil
    cdef bint _await_rn16(self, double command_end_s) noexcept nogil
    cdef double _ack_start_s(self, double command_end_s) noexcept nogil
    cdef uint16_t _acknowledge(self) noexcept nogil
    cdef void _adapt_detection_time(self, bint read) noexcept nogil
    cdef bint _detect_until_due(self) noexcept nogil
    cdef bint _hear_bit(self, int bit) noexcept nogil
    cdef double _weak_reply_end_s(self) noexcept nogil
    cdef bint _refuse_at(self, double end_s) noexcept nogil
    cdef bint _await_epc(self, double weak_end_s) noexcept nogil
    cdef double _next_start_s(self, bint trusted) noexcept nogil

    cdef inline double last_start_s(self) noexcept nogil:
        """Of the command that lets a held tag go."""
        return self.limit_s - self.times.closing_s


cdef Bits bits_of(str text) except *
