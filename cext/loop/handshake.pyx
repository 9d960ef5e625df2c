"""One slot, with every decision left as late as the lead allows.

    reader  QueryRep          frame-sync 0 1 RN16                          frame-sync ? ...
    tag              RN16                         preamble PC EPC CRC
                              ^          ^   ^                             ^          ^
                              |          |   each bit from the latest      from the   QueryRep or NAK, if the CRC
                              |          |   verdict                       PC         is in by then
                              |          QueryRep after all, if the slot proves empty
                              as soon as a whole reply allows, or at the end of T2
"""
from libc.math cimport INFINITY
from libc.stdint cimport uint16_t

from reader._ext.receiver.detector cimport Verdict
from reader._ext.loop.duplex cimport NO_FAULT, Duplex
from reader._ext.loop.live_receiver cimport ABSENT, BAD, GOOD, PENDING, SIZED
from reader._ext.receiver.pie cimport ANSWER_EPC, ANSWER_NONE, Answer

cdef double RESERVE_S = 6e-6  # listening stops this long before a choice, so that the detector sees the last samples
cdef double LEAST_STRIDE_S = 20e-6, MOST_STRIDE_S = 40e-6
cdef double QUEUE_S = 1e-3  # beyond the lead, where the future is known
cdef double DRIFT = 0.025  # of a tag's clock within a reply
cdef double DETECT_STEP_S = 60e-6
cdef int ACK_BITS = 18
cdef int SURE_BITS = 4  # after so many, the tags' clocks are known well enough to fix the ACK's start
cdef double DOUBTFUL_PREAMBLE = 8  # too weak to read on, but seldom reached by noise
# Under this Eb/N0 (11 dB), a tag's preamble may be missed and its PC misread. Others may then go unheard.
cdef double WEAK_EBN0 = 12.6
cdef int WARY_SLOTS = 300  # after a weak tag, so many empty slots last as long as a reply would
cdef double NAK_TPRI = 11  # the middle of T2
cdef double TIMEOUT_TPRI = 33  # by then every tag has given up waiting


cdef Bits bits_of(str text) except *:
    cdef Bits bits
    if len(text) > MAX_BITS or text.strip("01"):
        raise ValueError("a command is a short string of 0 and 1")
    bits.count = len(text)
    for k, digit in enumerate(text):
        bits.values[k] = digit == "1"
    return bits


cdef class Handshake:
    def __cinit__(self, Duplex duplex not None):
        self.duplex, self.receiver = duplex, duplex.receiver
        self.detect_collided_s = 2 * DETECT_STEP_S

    def configure(self, Deadlines times, str nak):
        self.times, self.stride_s = times, min(max(times.bit_s, LEAST_STRIDE_S), MOST_STRIDE_S)
        self.nak = bits_of(nak)

    cdef void say(self, const Bits *bits, Answer answer, int words) noexcept nogil:
        """Queue a whole command, or the rest of one whose start is queued."""
        cdef int k
        if self.opened == FIRST_ZERO and bits.values[0]:
            self.finish()
        if self.opened == CLOSED:
            self._open(self.free_s)
        if bits.count > 4 and bits.values[0] and not (bits.values[1] or bits.values[2] or bits.values[3]):
            self.tx.symbol(self.times.trcal_s)  # a Query
        for k in range(self.opened == FIRST_ZERO, bits.count):
            self.tx.bit(bits.values[k])
        self._close(bits.count, answer, words)

    cdef void finish(self) noexcept nogil:
        """Make a harmless command of one that was begun: a NAK, or an ACK of a number that no tag holds."""
        cdef int k
        if self.opened == FRAME_SYNC or (self.tag_may_wait and self.opened == CLOSED and not self.duplex.fault):
            self.say(&self.nak, ANSWER_NONE, 0)
        elif self.opened == FIRST_ZERO:
            for k in range(17):
                self.tx.bit(k == 0)
            self._close(ACK_BITS, ANSWER_NONE, 0)

    cdef bint slot(self) noexcept nogil:
        """Follow the slot that the last command opened. True if a tag was read, or is taken to be."""
        cdef double command_end_s = self.tx.end_s(), ack_end_s
        cdef bint read
        self.tags = 0
        if not self._await_rn16(command_end_s):
            if self.wary_slots and self.opened == CLOSED:
                self.free_s, self.tag_may_wait = max(self.free_s, command_end_s + self.times.ack_earliest_s), True
                self.wary_slots -= 1
            return False
        self.rn16 = self._acknowledge()
        ack_end_s = self.tx.end_s()
        read = self._await_epc(self._weak_reply_end_s())
        if not read and not self.duplex.fault:
            self._wait_out_reply(ack_end_s)
        self.tags = max(self.receiver.tags, <int>read)
        self.deadlines_missed += self.duplex.fault != NO_FAULT
        self._adapt_detection_time(read)
        self.tag_waits = read
        self.receiver.released = read and self.receiver.progress() != GOOD
        return read

    cdef void _open(self, double start_s) noexcept nogil:
        self.start_s, self.opened = max(start_s, self.duplex.soonest_s()), FRAME_SYNC
        self.tx.frame_sync(self.start_s)
        self.duplex.send(self.tx.bit_hold_s())

    cdef void _close(self, int length, Answer answer, int words) noexcept nogil:
        self.opened, self.tag_waits, self.free_s = CLOSED, False, self.tx.end_s() + self.times.t4_s
        self.tag_may_wait = False
        self.commands += 1
        self.receiver.expect(self.tx.end_s(), length, answer, words)
        if answer != ANSWER_NONE:
            self.free_s = max(self.free_s, self.tx.end_s() + self.times.t1_most_s)
        self.duplex.send(self.tx.start_hold_s(self.free_s))

    cdef bint _attend(self, double until_s, double hold_s) noexcept nogil:
        """Listen once, for a stride at least, and let the detector catch up. False when it is time to decide."""
        # On a slow host each call to the radio is dear, so a stride lasts as long as a long step of the detector.
        cdef double stride_s = max(self.stride_s, min(self.duplex.step_s, 4 * self.times.bit_s))
        until_s = max(until_s, self.duplex.rx.now_s() + stride_s)
        if not self.duplex.listen(until_s, hold_s - RESERVE_S):
            return False
        self.duplex.detect(max(stride_s, self.duplex.rx.block_s()), hold_s, True)
        return True

    cdef double _answerable_s(self, double end_s) noexcept nogil:
        """When a choice that rests on a whole reply can be on the air. Half of the dummy bit is enough."""
        cdef double known_s = end_s - self.times.bit_s / 2 + self.duplex.rx.block_s() + self.receiver.stream.delay_s
        return known_s + self.duplex.lead_s + RESERVE_S

    cdef bint _await_rn16(self, double command_end_s) noexcept nogil:
        """False if the slot is empty. Otherwise the ACK is queued up to its RN16."""
        cdef double start_s = 0, quiet_s = command_end_s + self.times.silence_s
        cdef double soonest_s = command_end_s + self.times.ack_soonest_s
        self.duplex.send(self.tx.start_hold_s(min(quiet_s + self.duplex.lead_s, soonest_s)))
        self.duplex.check()
        while not self.receiver.empty():
            start_s = self._ack_start_s(command_end_s)
            if self.receiver.occupied():
                self.duplex.send(self.tx.start_hold_s(
                    start_s if self.times.window_suits_all and self.receiver.detector.verdict.bits >= SURE_BITS
                    else min(start_s, soonest_s)))
            if not self._attend(quiet_s, self.tx.start_hold_s(start_s)):
                break
        if self.receiver.empty() or self.duplex.fault:
            return False
        self._open(start_s)
        for bit in range(2):
            while not self.receiver.decided():
                if not self._attend(0, self.tx.bit_hold_s()):
                    break
            if self.receiver.empty() or self.duplex.fault:
                return False
            self.tx.bit(bit)
            self.opened = FIRST_ZERO
            self.duplex.send(self.tx.bit_hold_s())
        return True

    cdef double _ack_start_s(self, double command_end_s) noexcept nogil:
        """Early enough for every tag that is known, and if possible late enough to hear them all out."""
        cdef const Verdict *verdict = &self.receiver.detector.verdict
        cdef double earliest_s = command_end_s + self.times.ack_earliest_s
        cdef double latest_s = command_end_s + self.times.ack_latest_s
        cdef double start_s, end_s, tpri_s
        cdef int k
        if not self.receiver.occupied():
            return latest_s
        start_s = self._answerable_s(self.receiver.last_rn16_end_s())
        start_s += self.times.detect_s + (self.detect_collided_s if verdict.count > 1 else 0)
        start_s = min(max(start_s - self.times.rn16_choice_s, earliest_s), latest_s)
        if self.times.window_suits_all:
            return start_s
        for k in range(verdict.count - 1, -1, -1):  # the most trusted has the last word
            end_s, tpri_s = self.receiver.rn16_end_s(k), self.receiver.rn16_tpri_s(k)
            start_s = max(start_s, end_s + 3 * tpri_s + 2 * self.times.guard_s)
            start_s = min(start_s, end_s + 20 * tpri_s - self.times.guard_s)
        return start_s

    cdef uint16_t _acknowledge(self) noexcept nogil:
        cdef const Verdict *verdict = &self.receiver.detector.verdict
        cdef uint16_t rn16 = 0
        cdef double latest_s = INFINITY
        cdef bint whole = False
        cdef int sent, k
        self.acknowledged_tag = -1
        for sent in range(16):
            if not whole:
                whole = self._detect_until_due()
                self.cut_short = self.receiver.detecting
                self.whole_acks += not sent and self.receiver.occupied() and verdict.bits == 16
            for k in range(verdict.count if self.receiver.occupied() else 0):
                if (verdict.tags[k].rn16 ^ rn16) >> (16 - sent) == 0:  # the most trusted that agrees with what is sent
                    rn16, self.acknowledged_tag = verdict.tags[k].rn16, k
                    latest_s = self.receiver.rn16_end_s(k) + 20 * self.receiver.rn16_tpri_s(k)
                    break
            self.tx.bit(rn16 >> (15 - sent) & 1)
        self.acks += 1
        self.deadlines_missed += self.start_s > latest_s
        self.receiver.acknowledged = True
        self._close(ACK_BITS, ANSWER_EPC, 0)
        return rn16

    cdef void _adapt_detection_time(self, bint read) noexcept nogil:
        """A slow host makes collided slots wait longer, until one ACK in twenty fails for want of time."""
        if self.tags > 1:
            self.detect_collided_s += DETECT_STEP_S if self.cut_short and not read else -DETECT_STEP_S / 19
            self.detect_collided_s = min(max(self.detect_collided_s, 0.0), 20 * self.times.tpri_s)

    cdef bint _detect_until_due(self) noexcept nogil:
        """Use the time until the next bit is due. True if the rest need not wait."""
        cdef double hold_s = self.tx.bit_hold_s()
        self.duplex.send(hold_s)
        while not self.receiver.rn16_heard_out() and self._attend(0, hold_s):
            pass
        self.duplex.detect(INFINITY, hold_s, False)
        return self.receiver.rn16_heard_out()

    cdef double _weak_reply_end_s(self) noexcept nogil:
        """When an EPC of the usual length would end, if the tag that was just acknowledged is weak. Otherwise 0."""
        cdef double speed, reply_s
        cdef int k
        if self.acknowledged_tag < 0 or self.receiver.rn16_ebn0(self.acknowledged_tag) >= WEAK_EBN0:
            return 0
        for k in range(self.receiver.detector.verdict.count):
            if self.receiver.rn16_ebn0(k) >= 4 * WEAK_EBN0:  # beside a strong tag, it is more likely a misfit
                return 0
        self.wary_slots = WARY_SLOTS
        speed = self.times.tpri_s / self.receiver.rn16_tpri_s(self.acknowledged_tag)
        reply_s = self.times.preamble_s + (self.receiver.usual_epc_bits + 1) * self.times.bit_s
        return self.tx.end_s() + self.times.t1_most_s / (1 + self.times.tolerance) + reply_s / speed

    cdef bint _refuse_at(self, double end_s) noexcept nogil:
        """Lets a weak tag finish, and sends it back within T2. True if its CRC proved good after all."""
        cdef double start_s = min(end_s + NAK_TPRI * self.times.tpri_s, self.last_start_s())
        while self.receiver.progress() != GOOD and self.duplex.listen(INFINITY, self.tx.start_hold_s(start_s)):
            pass
        if self.receiver.progress() == GOOD and not self.duplex.fault:
            self._open(self._next_start_s())
            return True
        self.free_s = start_s
        self.refuse()
        return False

    cdef bint _await_epc(self, double weak_end_s) noexcept nogil:
        """False if no EPC came, or a bad one. Otherwise the next command's frame-sync is queued."""
        cdef double start_s = INFINITY, now_s, quiet_s = self.tx.end_s() + self.times.silence_s
        cdef double until_s
        self.duplex.send(quiet_s + self.duplex.lead_s)
        while self.receiver.progress() in (PENDING, SIZED):
            now_s = self.duplex.rx.now_s()
            until_s = quiet_s
            if self.receiver.progress() == SIZED:
                if weak_end_s and self.receiver.length_in_doubt():
                    return self._refuse_at(weak_end_s)
                start_s = self._next_start_s()
                if start_s > self.limit_s:
                    self.free_s = self.limit_s  # the channel's time runs out first, and the tag keeps its flag
                    return False
                until_s = (now_s + start_s - self.duplex.lead_s) / 2
                self.duplex.send(min(now_s + self.duplex.lead_s + QUEUE_S,
                                     (now_s + 15 * self.receiver.reply_end_s()) / 16))
            if not self._attend(until_s, self.tx.start_hold_s(start_s)):
                break
        if self.receiver.progress() == ABSENT or self.duplex.fault:
            return weak_end_s > 0 and self._refuse_at(weak_end_s)
        self._open(self._next_start_s())
        self.deadlines_missed += self.start_s > self.receiver.reply_end_s() + 20 * self.receiver.reply_tpri_s()
        while self.receiver.progress() == SIZED:
            if not self.duplex.listen(self.duplex.rx.now_s() + self.stride_s / 2, self.tx.bit_hold_s()):
                break
        if self.receiver.progress() != GOOD:
            self.duplex.check()
        if self.receiver.progress() in (BAD, ABSENT) or self.duplex.fault:
            self.refuse()
            return False
        return True

    cdef void _wait_out_reply(self, double ack_end_s) noexcept nogil:
        """A tag whose EPC was misjudged may still be talking. It misses a NAK, and a later QueryRep would lose it."""
        cdef double end_s = ack_end_s + self.times.t1_most_s + self.times.preamble_s
        if self.receiver.progress() == ABSENT and self.receiver.reply.fit.preamble < DOUBTFUL_PREAMBLE:
            return
        end_s += (self.receiver.longest_epc_bits + 1) * self.times.bit_s * (1 + self.times.tolerance)
        self.free_s = max(self.free_s, min(end_s + TIMEOUT_TPRI * self.times.tpri_s, self.limit_s))

    cdef double _next_start_s(self) noexcept nogil:
        """After an EPC: just late enough to know its CRC. If T2 ends too soon for that, as early as possible."""
        cdef double end_s = self.receiver.reply_end_s(), tpri_s = self.receiver.reply_tpri_s()
        cdef double lead_s = self.duplex.lead_s
        cdef double earliest_s = end_s + 3 * tpri_s + self.times.guard_s + DRIFT * lead_s
        cdef double latest_s = end_s + 20 * tpri_s - self.times.guard_s
        cdef double informed_s = self._answerable_s(end_s) - self.times.first_choice_s
        if self.receiver.progress() == SIZED and earliest_s < informed_s <= latest_s + RESERVE_S:
            return min(informed_s, latest_s)
        return min(earliest_s, latest_s)

    cdef void refuse(self) noexcept nogil:
        """A NAK sends the tag back with its flag as it was, so that it answers again."""
        if not self.duplex.fault:
            self.naks += 1
            self.say(&self.nak, ANSWER_NONE, 0)
