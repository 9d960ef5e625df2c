"""One slot: after its ACK, follows the EPC and opens the next command.

    reader  QueryRep       ACK                        frame-sync ? ...
    tag              RN16      preamble PC EPC CRC
                                                      ^          ^
                                                      from the   QueryRep or NAK, if the CRC
                                                      PC         is in by then

A frugal host lets a tag go whose EPC has begun cleanly, without waiting for the CRC.
"""
from libc.math cimport INFINITY

from reader._ext.loop.acknowledger cimport least_reserve_s
from reader._ext.loop.duplex cimport NO_FAULT
from reader._ext.loop.live_receiver cimport ABSENT, BAD, GOOD, PENDING, SIZED

cdef double QUEUE_S = 4e-3  # beyond the lead, where the future is known
cdef double ANALYSIS_READ_S = 520e-6  # the carrier loop's longest tick, at whose end a step is taken
cdef double DRIFT = 0.025  # of a tag's clock within a reply
cdef double EARLY_REACTIONS = 3  # a frugal host queues the command after an EPC this much sooner than it must
cdef int PC_BITS = 9  # by then the length is in
cdef int LEAST_EPC_BITS = 32  # the PC and the CRC
cdef double DOUBTFUL_PREAMBLE = 8  # too weak to read on, but seldom reached by noise
# Under this Eb/N0 (11 dB), a tag's preamble may be missed and its PC misread. Others may then go unheard.
cdef double WEAK_EBN0 = 12.6
cdef int WARY_SLOTS = 300  # after a weak tag, so many empty slots last as long as a reply would
cdef double NAK_TPRI = 11  # the middle of T2
cdef double TIMEOUT_TPRI = 33  # by then every tag has given up waiting


cdef class Handshake(Acknowledger):
    cdef bint slot(self) noexcept nogil:
        """Follow the slot that the last command opened. True if a tag was read, or is taken to be."""
        cdef double command_end_s = self.tx.end_s()
        cdef bint read, examined
        self.tags = 0
        self._suit_host()
        if not self._await_rn16(command_end_s):
            if self.wary_slots:
                self.free_s, self.tag_may_wait = max(self.free_s, command_end_s + self.times.ack_earliest_s), True
                self.wary_slots -= 1
            return False
        self.rn16 = self._acknowledge()
        self.ack_start_s, self.ack_end_s = self.start_s, self.tx.end_s()
        read = self._await_epc(self._weak_reply_end_s())
        examined = self.receiver.detector.verdict.decided
        # A tag whose EPC was misjudged may still be talking. It misses a NAK, and a later QueryRep would lose it.
        if not (read or self.duplex.fault or self.receiver.progress() == ABSENT
                and self.receiver.reply.fit.preamble < DOUBTFUL_PREAMBLE):
            self.free_s = max(self.free_s, self.reply_timeout_s())
        # A slot that there was no time to look at must not pass for an empty one, which could end the pass.
        self.tags = max(self.receiver.tags, <int>(read or not examined))
        self.deadlines_missed += self.duplex.fault != NO_FAULT
        self._adapt_detection_time(read)
        self.tag_waits = read
        self.receiver.released = read and self.receiver.progress() != GOOD
        return read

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
            self.open(self._next_start_s(False))
            return True
        self.free_s = start_s
        self.refuse()
        return False

    cdef bint _await_epc(self, double weak_end_s) noexcept nogil:
        """False if no EPC came, or a bad one. Otherwise the next command's frame-sync is queued."""
        cdef double start_s = INFINITY, now_s, until_s, sure_s
        cdef bint trusted = False
        if self.receiver.lone() if self.receiver.frugal else self.acknowledged_tag >= 0 and not self.cut_short:
            # An EPC is all but sure to come, and none is shorter than this.
            self.duplex.firm_s = (self.ack_end_s + self.times.silence_s + LEAST_EPC_BITS * self.times.bit_s
                                  + NAK_TPRI * self.times.tpri_s)
        while self.receiver.progress() in (PENDING, SIZED):
            now_s = self.duplex.rx.now_s()
            until_s = self._preamble_due_s(self.ack_end_s, PC_BITS)
            if self.receiver.progress() == SIZED:
                if weak_end_s and self.receiver.length_in_doubt():
                    return self._refuse_at(weak_end_s)
                trusted = self.receiver.frugal and self.receiver.reply.tracker.is_clean()
                start_s = self._next_start_s(trusted)
                if start_s > self.limit_s:
                    self.free_s = self.limit_s  # the channel's time runs out first, and the tag keeps its flag
                    return False
                until_s = (now_s + start_s - self.duplex.lead_s) / 2
                if self.receiver.frugal:
                    until_s = start_s - self.duplex.lead_s - EARLY_REACTIONS * self.reserve_s
                    if until_s < now_s + 2 * self.reserve_s and self.receiver.reply.known_bits >= 16:
                        break
                    if self.receiver.stream.cleaner.has_window():  # a short read leaves time for a step of that work
                        until_s = min(until_s, now_s + ANALYSIS_READ_S)
                sure_s = (now_s + 15 * self.receiver.reply_end_s()) / 16  # the tag's clock is still rough
                if self.receiver.frugal:
                    sure_s = min(sure_s + NAK_TPRI * self.times.tpri_s, self.tx.start_hold_s(start_s))
                self.duplex.send(min(now_s + self.duplex.lead_s + max(QUEUE_S, 24 * self.reserve_s), sure_s))
            if not self._attend(until_s, self.tx.start_hold_s(start_s), False):
                break
        if self.receiver.progress() == ABSENT or self.duplex.fault:
            return weak_end_s > 0 and self._refuse_at(weak_end_s)
        self.open(self._next_start_s(trusted))
        self.deadlines_missed += self.start_s > self.receiver.reply_end_s() + 20 * self.receiver.reply_tpri_s()
        while self.receiver.progress() == SIZED and not trusted:
            until_s = max(self.receiver.reply_end_s() - self.times.bit_s / 2 + self.receiver.stream.delay_s,
                          self.duplex.rx.now_s() + self.stride_s / 2)
            if not self.duplex.listen_before(until_s, self.tx.bit_hold_s(), self.reserve_s - least_reserve_s()):
                break
        if self.receiver.progress() != GOOD:  # a gap would spoil the EPC, and then the tag must not be let go
            self.duplex.send(self.tx.bit_hold_s())
            if trusted:
                self.duplex.check_queue()
            else:
                self.duplex.check()
        if self.receiver.progress() in (BAD, ABSENT) or self.duplex.fault:
            self.refuse()
            return False
        return True

    cdef double reply_timeout_s(self) noexcept nogil:
        """When the tag that was acknowledged last has surely ended its EPC, and given up waiting."""
        cdef double end_s = self.ack_end_s + self.times.t1_most_s + self.times.preamble_s
        end_s += (self.receiver.longest_epc_bits + 1) * self.times.bit_s * (1 + self.times.tolerance)
        return min(end_s + TIMEOUT_TPRI * self.times.tpri_s, self.limit_s)

    cdef double _next_start_s(self, bint trusted) noexcept nogil:
        """After an EPC: just late enough to know its CRC. If that is `trusted`, or T2 too short, as early as can be."""
        cdef double end_s = self.receiver.reply_end_s(), tpri_s = self.receiver.reply_tpri_s()
        cdef double lead_s = self.duplex.lead_s + (EARLY_REACTIONS + 2) * self.reserve_s * self.receiver.frugal
        cdef double earliest_s = end_s + 3 * tpri_s + self.times.guard_s + DRIFT * lead_s
        cdef double latest_s = end_s + 20 * tpri_s - self.times.guard_s
        cdef double informed_s = self._answerable_s(end_s) - self.times.first_choice_s
        if (self.receiver.progress() == SIZED and not trusted
                and earliest_s < informed_s <= latest_s + least_reserve_s()):
            return min(informed_s, latest_s)
        return min(earliest_s, latest_s)
