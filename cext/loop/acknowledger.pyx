"""The first half of a slot: hears the RN16s, and answers one, with every decision left as late as the lead allows.

    reader  QueryRep          frame-sync 0 1 RN16
    tag              RN16
                              ^          ^   ^
                              |          |   each bit from the latest verdict
                              |          QueryRep after all, if the slot proves empty
                              as soon as a whole reply allows, or at the end of T2

A host that is slow for the link is frugal instead. It looks for one tag only, reads in a few large pieces, and sends
what it knows at once.
"""
from libc.math cimport INFINITY

from reader._ext.loop.command_queue cimport ACK_BITS, FIRST_ZERO, Deadlines
from reader._ext.loop.duplex cimport Duplex
from reader._ext.receiver.detector cimport Verdict
from reader._ext.receiver.pie cimport ANSWER_EPC

cdef double LEAST_STRIDE_S = 20e-6, MOST_STRIDE_S = 40e-6
cdef double DETECT_STEP_S = 60e-6, MOST_DETECT_S = 260e-6  # a longer wait costs every collision what it gains a few
cdef double FRUGAL_BITS = 2  # a host that takes longer to react cannot follow a collision as it arrives
cdef int SETTLED_REACTIONS = 60  # before so many, it may be frugal only on a guess
cdef double SPARED_MARGIN = 0.9  # of the margin, for a bit that would otherwise be guessed
cdef int SURE_BITS = 4  # after so many, the tags' clocks are known well enough to fix the ACK's start


cdef class Acknowledger(CommandQueue):
    def __cinit__(self, Duplex duplex not None):
        self.detect_collided_s, self.reserve_s = 2 * DETECT_STEP_S, least_reserve_s()

    def configure(self, Deadlines times):
        self.times, self.stride_s = times, min(max(times.bit_s, LEAST_STRIDE_S), MOST_STRIDE_S)

    cdef void _suit_host(self) noexcept nogil:
        cdef double bits = self.duplex.pace.reaction_s / self.times.bit_s
        cdef bint settled = self.receiver.frugal and self.duplex.pace.reactions >= SETTLED_REACTIONS
        self.receiver.frugal = self.receiver.detector.can_be_frugal and bits > (0.7 if settled else 1) * FRUGAL_BITS
        self.reserve_s = max(least_reserve_s(), self.duplex.pace.reaction_s)

    cdef bint _attend(self, double until_s, double hold_s, bint urgent) noexcept nogil:
        """Listen for a stride, or on to `until_s`, and let the detector catch up. False when it is time to decide.

        A bit that is guessed loses the slot, which is worse than a risk of underflow. So a frugal host gives up its
        margin for an `urgent` one.
        """
        # On a slow host each call to the radio is dear, so a stride lasts as long as a long step of the detector.
        cdef double stride_s = max(self.stride_s, min(self.duplex.pace.step_s, 4 * self.times.bit_s))
        cdef double spared_s = SPARED_MARGIN * (self.duplex.lead_s - self.duplex.trip_s)
        if not self.receiver.frugal:
            until_s = max(until_s, self.duplex.rx.now_s() + stride_s)
        elif until_s <= self.duplex.rx.now_s():
            until_s = self.duplex.rx.now_s() + self.reserve_s
        if not (self.duplex.listen_before(until_s, hold_s, self.reserve_s) or urgent and self.receiver.frugal
                and self.duplex.listen_before(self.duplex.rx.now_s() + 3 * self.times.bit_s, hold_s,
                                              self.reserve_s - spared_s)):
            return False
        self.duplex.detect(max(stride_s, self.duplex.rx.block_s()), hold_s, True)
        return True

    cdef double _answerable_s(self, double end_s) noexcept nogil:
        """When a choice that rests on a whole reply can be on the air. Half of the dummy bit is enough."""
        cdef double known_s = end_s - self.times.bit_s / 2 + self.duplex.rx.block_s() + self.receiver.stream.delay_s
        return known_s + self.duplex.lead_s + self.reserve_s

    cdef double _preamble_due_s(self, double command_end_s, int bits) noexcept nogil:
        """How far to listen for a reply to begin. A frugal host takes in the command, and then all it needs at once."""
        if not self.receiver.frugal:
            return command_end_s + self.times.silence_s
        if self.receiver.awaiting():
            return command_end_s + self.times.bit_s
        return self.receiver.preamble_due_s() + bits * self.times.bit_s

    cdef bint _await_rn16(self, double command_end_s) noexcept nogil:
        """False if the slot is empty. Otherwise the ACK is queued up to its RN16."""
        cdef double start_s, until_s
        self.duplex.check()
        # Whichever command follows, its start can be queued now, and a long queue outlasts a stall. An empty slot
        # would hardly end sooner on a frugal host. But overdue work on the spectrum needs a pause.
        if self.receiver.frugal and self.times.window_suits_all and not self.duplex.analysis_is_overdue():
            start_s = command_end_s + self.times.ack_earliest_s - 3 * self.times.tpri_s
            start_s = self._start_after_s(command_end_s, start_s, 0)
        else:
            start_s = self._await_preamble(command_end_s)
        if self.receiver.empty() or self.duplex.fault:
            return False
        self.open(start_s)
        for bit in range(2):
            while not self.receiver.decided():
                until_s = self._preamble_due_s(command_end_s, 0) if self.receiver.frugal else 0
                if not self._attend(until_s, self.tx.bit_hold_s(), True):
                    break
            if self.receiver.empty() or self.duplex.fault:
                return False
            self.tx.bit(bit)
            self.opened = FIRST_ZERO
            self.duplex.firm_s = self.tx.bit_hold_s()
        return True

    cdef double _await_preamble(self, double command_end_s) noexcept nogil:
        """Listen until the slot proves empty, or the ACK's start must be fixed. Returns that."""
        cdef double start_s = 0, soonest_s = command_end_s + self.times.ack_soonest_s
        cdef bint sure
        while not self.receiver.empty():
            start_s = self._ack_start_s(command_end_s)
            if self.receiver.occupied():
                sure = self.receiver.detector.verdict.bits >= SURE_BITS
                if self.receiver.frugal and (sure or self.receiver.rn16_slot.miller == 1):
                    break
                self.duplex.firm_s = self.tx.start_hold_s(
                    start_s if self.times.window_suits_all and sure else min(start_s, soonest_s))
            if not self._attend(self._preamble_due_s(command_end_s, 0), self.tx.start_hold_s(start_s), False):
                break
        return start_s

    cdef double _start_after_s(self, double command_end_s, double rn16_end_s, double detect_s) noexcept nogil:
        """The ACK's start that leaves time for a whole RN16 and its detection, as far as T2 allows."""
        cdef double start_s = self._answerable_s(rn16_end_s) + self.times.detect_s + detect_s - self.times.rn16_choice_s
        return min(max(start_s, command_end_s + self.times.ack_earliest_s), command_end_s + self.times.ack_latest_s)

    cdef double _ack_start_s(self, double command_end_s) noexcept nogil:
        """Early enough for every tag that is known, and if possible late enough to hear them all out."""
        cdef const Verdict *verdict = &self.receiver.detector.verdict
        cdef double start_s, end_s, tpri_s
        cdef int k
        if not self.receiver.occupied():
            return command_end_s + self.times.ack_latest_s
        start_s = self._start_after_s(command_end_s, self.receiver.last_rn16_end_s(),
                                      self.detect_collided_s if verdict.count > 1 else 0)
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
                whole = self._hear_bit(sent) if self.receiver.frugal else self._detect_until_due()
                self.cut_short = self.receiver.detecting
                self.whole_acks += not sent and self.receiver.occupied() and verdict.bits == 16
            for k in range(verdict.count if self.receiver.occupied() else 0):
                if (verdict.tags[k].rn16 ^ rn16) >> (16 - sent) == 0:  # the most trusted that agrees with what is sent
                    rn16, self.acknowledged_tag = verdict.tags[k].rn16, k
                    latest_s = self.receiver.rn16_end_s(k) + 20 * self.receiver.rn16_tpri_s(k)
                    break
            self.tx.bit(rn16 >> (15 - sent) & 1)
            self.receiver.detector.committed = True
        self.acks += 1
        self.deadlines_missed += self.start_s > latest_s
        self.receiver.acknowledge()
        if self.receiver.frugal:  # the next few bits are urgent, and rendering all of them takes a while
            self.duplex.send(min(self.tx.head_s() + 2 * self.reserve_s, self.tx.end_s()))
        self.close(ACK_BITS, ANSWER_EPC, 0)
        return rn16

    cdef void _adapt_detection_time(self, bint read) noexcept nogil:
        """A slow host makes collided slots wait longer, until one ACK in twenty fails for want of time."""
        cdef double most_s
        if self.tags > 1:
            self.detect_collided_s += DETECT_STEP_S if self.cut_short and not read else -DETECT_STEP_S / 19
            most_s = min(20 * self.times.tpri_s, MOST_DETECT_S - self.duplex.rx.block_s() / 2)
            self.detect_collided_s = max(min(self.detect_collided_s, most_s), 0.0)

    cdef bint _detect_until_due(self) noexcept nogil:
        """Use the time until the next bit is due. True if the rest need not wait."""
        cdef double hold_s = self.tx.bit_hold_s()
        self.duplex.firm_s = hold_s
        while not self.receiver.rn16_heard_out() and self._attend(0, hold_s, False):
            pass
        self.duplex.detect(INFINITY, hold_s, False)
        return self.receiver.rn16_heard_out()

    cdef bint _hear_bit(self, int bit) noexcept nogil:
        """The frugal way. A tight RN16 is heard in two halves, and a lone tag's first half goes out at once."""
        cdef double hold_s = self.tx.bit_hold_s(), until_s, spare_s, half_s = 8 * self.times.bit_s
        cdef bint known
        self.duplex.firm_s = hold_s
        while not (self.receiver.knows_bit(15) or self.receiver.rn16_heard_out()):
            known = self.receiver.knows_bit(bit)
            until_s = self.receiver.last_rn16_end_s() + self.receiver.stream.delay_s
            spare_s = hold_s - self._answerable_s(until_s + self.times.bit_s / 2)
            if known and (spare_s < 0 or self.receiver.lone()):
                break
            if spare_s < half_s and self.duplex.rx.now_s() < until_s - 1.5 * half_s:
                until_s -= half_s
            if not self._attend(until_s, hold_s, not known):
                break
        return self.receiver.knows_bit(15)
