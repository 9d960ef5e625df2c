"""The detector for one tag: the reply reader's best fit, with any other tags counted as noise.

A frugal one stands in for joint detection, so where it finds a collision it reads one tag of it from a projection.
"""
from reader._ext.receiver.crc cimport bits_value
from reader._ext.receiver.detector cimport Tag
from reader._ext.receiver.matrix cimport direction
from reader._ext.receiver.pie cimport ANSWER_RN16
from reader._ext.receiver.reply cimport REPLY_ABSENT, REPLY_ARRIVING, REPLY_COMPLETE, REPLY_LISTENING, ReplyState
from reader._ext.receiver.slot cimport Iq, Phasor, reply_chips

cdef double UNEXPLAINED = 3  # times the noise
cdef double CLOSE_EBN0 = 40  # a real tag fits no closer, however strong it is
cdef int TELLING_BITS = 5  # tags share their preamble, so only their bits tell them apart


cdef class Single(Detector):
    def __cinit__(self):
        self.reply, self.projection, self.can_be_frugal = Reply(), Projection(), True

    cdef void begin(self, const Slot *slot) noexcept nogil:
        Detector.begin(self, slot)
        self.reply.begin(ANSWER_RN16, 0)
        self.seen, self.reply.hurried, self.projected = -1, self.frugal, False
        self.may_project = self.frugal and slot.antennas == 1 and not slot.magnitude_only

    cdef bint step(self, const Slot *slot) noexcept nogil:
        """One step does all there is to do, but that a frugal one leaves a second look at an unclean RN16."""
        if slot.count == self.seen and not (slot.closed or self.reply.may_improve):
            return False
        self.seen = slot.count
        if self.may_project:
            self._project_if_collided(slot)
        if self.projected:
            slot = self.projection.follow(slot)
        if self.reply.may_improve:
            self.reply.retry(slot)
        cdef ReplyState state = self.reply.advance(slot)
        self.verdict.decided |= state != REPLY_LISTENING
        if state == REPLY_ARRIVING or state == REPLY_COMPLETE:
            self._publish(slot)
        elif state == REPLY_ABSENT and self.projected:  # the axis was a poor one
            self.reply.begin(ANSWER_RN16, 0)
            self.seen, self.projected = -1, False
            return True
        return self.reply.may_improve

    cdef bint _leaves_others(self, const Slot *slot) noexcept nogil:
        cdef double noise = slot.antennas * (0.5 if self.projected else 1)  # on one axis
        return self.reply.fit.residual > UNEXPLAINED * noise and self.reply.fit.ebn0 < CLOSE_EBN0

    cdef void _project_if_collided(self, const Slot *slot) noexcept nogil:
        cdef int chips = reply_chips(slot.miller, slot.pilot, TELLING_BITS - 1)
        cdef Iq step
        if slot.count < (slot.latest_q16 + chips * slot.chip_q16) >> 16:
            return
        if self.reply.state == REPLY_LISTENING:
            self.reply.advance(slot)
        if self.reply.state == REPLY_ARRIVING:
            self.reply.glance(slot)
        elif self.reply.state != REPLY_COMPLETE:
            return
        if self._leaves_others(slot):
            self._publish(slot)
            step = self.reply.fit.step_q4[0]
            self.projection.aim(slot, direction(step.i, step.q) if self.committed else Phasor(0, 0))
            self.reply.begin(ANSWER_RN16, 0)
            self.may_project, self.projected = False, True

    cdef void _publish(self, const Slot *slot) noexcept nogil:
        cdef Tag *tag = &self.verdict.tags[0]
        self.verdict.decided, self.verdict.count, self.verdict.bits = True, 1, self.reply.known_bits
        tag.rn16 = bits_value(self.reply.bits, self.reply.known_bits) << (16 - self.reply.known_bits)
        tag.start_q16, tag.chip_q16 = self.reply.start_q16, self.reply.chip_q16
        tag.trust = <int>min(16 * self.reply.fit.ebn0, 1e9)
        self.verdict.unexplained = self.projected + (self.frugal and self._leaves_others(slot))
        if self.projected:  # its step stays as it was found, since one axis shows only a part of it
            tag.start_q16 = self.projection.first_q16 + self.projection.true_span_q16(tag.start_q16)
            tag.chip_q16 = self.projection.true_span_q16(tag.chip_q16)
        else:
            tag.step_q4 = self.reply.fit.step_q4
