"""The detector for one tag: the reply reader's best fit, with any other tags counted as noise."""
from reader._ext.receiver.crc cimport bits_value
from reader._ext.receiver.detector cimport Tag
from reader._ext.receiver.pie cimport ANSWER_RN16
from reader._ext.receiver.reply cimport REPLY_ABSENT, REPLY_LISTENING, ReplyState
from reader._ext.receiver.slot cimport Slot

cdef double UNEXPLAINED = 3  # times the noise
cdef double CLOSE_EBN0 = 40  # a real tag fits no closer, however strong it is


cdef class Single(Detector):
    def __cinit__(self):
        self.reply, self.can_be_frugal = Reply(), True

    cdef void begin(self, const Slot *slot) noexcept nogil:
        Detector.begin(self, slot)
        self.reply.begin(ANSWER_RN16, 0)
        self.seen, self.reply.hurried = -1, self.frugal

    cdef bint step(self, const Slot *slot) noexcept nogil:
        """One step does all there is to do, but that a frugal one leaves a second look at an unclean RN16."""
        if self.reply.may_improve:
            self.reply.retry(slot)
        elif slot.count == self.seen and not slot.closed:
            return False
        self.seen = slot.count
        cdef ReplyState state = self.reply.advance(slot)
        cdef Tag *tag = &self.verdict.tags[0]
        self.verdict.decided = state != REPLY_LISTENING
        if state == REPLY_LISTENING or state == REPLY_ABSENT:
            return False
        self.verdict.count, self.verdict.bits = 1, self.reply.known_bits
        tag.rn16 = bits_value(self.reply.bits, self.reply.known_bits) << (16 - self.reply.known_bits)
        tag.start_q16, tag.chip_q16 = self.reply.start_q16, self.reply.chip_q16
        tag.step_q4, tag.trust = self.reply.fit.step_q4, <int>min(16 * self.reply.fit.ebn0, 1e9)
        self.verdict.unexplained = (self.frugal and self.reply.fit.residual > UNEXPLAINED * slot.antennas
                                    and self.reply.fit.ebn0 < CLOSE_EBN0)
        return self.reply.may_improve
