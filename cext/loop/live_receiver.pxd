cimport cython
from libc.stdint cimport int16_t, int64_t

from reader._ext.receiver.detector cimport Detector
from reader._ext.receiver.events cimport Events
from reader._ext.receiver.pie cimport Answer
from reader._ext.receiver.reply cimport Reply
from reader._ext.receiver.slot cimport Slot
from reader._ext.receiver.stream cimport Stream

cdef enum:
    MAX_EXPECTED = 8

# Of the reply to the last command that was queued.
cdef enum Progress:
    PENDING
    ABSENT
    SIZED  # its end is predicted
    GOOD
    BAD

cdef struct Expected:
    double end_s
    int length
    Answer answer
    int words


@cython.final
cdef class LiveReceiver:
    cdef readonly Stream stream
    cdef readonly Events events
    cdef Detector detector
    cdef Reply reply
    cdef double rate_hz
    cdef double rtcal_s  # of the reader's own commands
    cdef int antennas

    cdef Expected expected[MAX_EXPECTED]
    cdef unsigned int first, last
    cdef bint finding  # the first command of a burst, which may come at any time
    cdef bint carrier_counted
    cdef double patience_s, early_s, error_s
    cdef bint out_of_step  # a command did not come back when it should
    cdef double slip_s  # how much later it came, if at all

    cdef Answer answer  # that is being listened for
    cdef Slot rn16_slot
    cdef readonly bint frugal  # the host is too slow for joint detection on this link
    cdef int searched_samples  # for a delayed reply
    cdef bint detecting, acknowledged, settled, epc_was_good
    cdef bint has_energy  # the detector finds no tag in a slot that is not quiet
    cdef bint released  # the tag that is sending its EPC will flip its flag, whatever the CRC says
    cdef int longest_epc_bits, usual_epc_bits, doubted_bits  # of the good replies so far, the last, and a strange one
    cdef unsigned long long epc_sizes  # a bit for each number of words that a good reply has had
    cdef int tags  # in the last slot that has ended
    cdef readonly int64_t carriers, commands, preambles, rn16s, epcs, good_epcs, silenced

    cdef void expect(self, double end_s, int length, Answer answer, int words) noexcept nogil
    cdef void expect_first(self, double end_s, int length, double patience_s) noexcept nogil
    # The same after a gap in the carrier. If a like command is still to come back, it is the early one.
    cdef void expect_again(self, double end_s, int length, double early_s, double patience_s) noexcept nogil
    cdef void forget(self) noexcept nogil
    cdef double take_error_s(self) noexcept nogil
    cdef void take(self, const int16_t *first, const int16_t *second, int count) noexcept nogil
    cdef void skip(self, int64_t count) noexcept nogil

    cdef bint step_detector(self) noexcept nogil
    cdef void acknowledge(self) noexcept nogil
    cdef bint knows_bit(self, int bit) noexcept nogil
    cdef bint lone(self) noexcept nogil
    cdef double preamble_due_s(self) noexcept nogil
    cdef double rn16_end_s(self, int tag) noexcept nogil
    cdef double rn16_tpri_s(self, int tag) noexcept nogil
    cdef double rn16_ebn0(self, int tag) noexcept nogil
    cdef bint length_in_doubt(self) noexcept nogil
    cdef double last_rn16_end_s(self) noexcept nogil
    cdef bint rn16_heard_out(self) noexcept nogil

    cdef Progress progress(self) noexcept nogil
    cdef double reply_end_s(self) noexcept nogil
    cdef double reply_tpri_s(self) noexcept nogil

    cdef void _run(self) noexcept nogil
    cdef void _hear_command(self) noexcept nogil
    cdef void _follow_reply(self) noexcept nogil
    cdef void _search_delayed(self) noexcept nogil
    cdef void _end_slot(self) noexcept nogil

    cdef inline bint awaiting(self) noexcept nogil:
        """A queued command has yet to come back."""
        return self.first != self.last

    cdef inline bint decided(self) noexcept nogil:
        return self.first == self.last and self.detector.verdict.decided and (
            self.detector.verdict.count > 0 or not self.has_energy)

    cdef inline bint empty(self) noexcept nogil:
        return self.decided() and not self.detector.verdict.count

    cdef inline bint occupied(self) noexcept nogil:
        return self.decided() and self.detector.verdict.count > 0
