"""The receiver as a reader uses it: it knows which commands to expect, and decodes replies while they arrive."""
cimport cython
from libc.math cimport INFINITY, fabs

from reader._ext.receiver.blind_search cimport read_answer
from reader._ext.receiver.detector cimport MAX_TAGS, Tag, Verdict, tag_ebn0
from reader._ext.receiver.pie cimport ANSWER_DELAYED, ANSWER_EPC, ANSWER_NONE, ANSWER_RN16, Heard
from reader._ext.receiver.repliers cimport note_repliers
from reader._ext.receiver.reply cimport REPLY_ABSENT, REPLY_COMPLETE, REPLY_LISTENING
from reader._ext.receiver.slot cimport Iq, reply_chips, sum_at
from reader._ext.receiver.stream cimport STREAM_COMMAND, STREAM_HUNGRY, StreamEvent
from reader._ext.receiver.sync cimport least_sync_chips

cdef double TOLERANCE_S = 5e-6  # between a command's expected end and the heard one
cdef double PATIENCE_S = 60e-6
cdef double STEERING = 0.25  # of each error; two clocks drift apart far more slowly than noise moves an edge
cdef double STEADY_S = 0.8e-3
cdef double DELAYED_STEP_S = 1e-3  # between searches for a reply that may come at any time
cdef double MAX_SLIP_S = 0.05
cdef int USUAL_EPC_BITS = 128  # with its PC and CRC
cdef double ENERGY_THRESHOLD = 4  # noise reaches this in fewer than one preamble's time in 10,000


cdef double edge_energy(const Slot *slot) noexcept nogil:
    """The power of the changes from chip to chip, against noise's. Tags whose preambles cancel still leave some."""
    cdef int64_t chip_q16 = slot.chip_q16, at_q16
    cdef Iq before, middle, after
    cdef double total = 0, i, q
    cdef int a, count = 0
    for a in range(slot.antennas):
        at_q16 = slot.earliest_q16
        while at_q16 + chip_q16 <= <int64_t>slot.count << 16:
            before = sum_at(slot.sums[a], slot.count, at_q16 - chip_q16)
            middle = sum_at(slot.sums[a], slot.count, at_q16)
            after = sum_at(slot.sums[a], slot.count, at_q16 + chip_q16)
            i, q = after.i - 2 * middle.i + before.i, after.q - 2 * middle.q + before.q
            total += (i * i + q * q) / slot.noise_q8[a]
            count += 1
            at_q16 += chip_q16 // 2
    return total * 256 * 65536 / (2.0 * chip_q16 * max(count, 1))


@cython.final
cdef class LiveReceiver:
    def __cinit__(self, double rate_hz, int antennas, Detector detector not None, bint frames):
        self.stream, self.events, self.reply = Stream(rate_hz, antennas), Events(frames), Reply()
        self.detector, self.rate_hz, self.antennas = detector, rate_hz, antennas
        self.stream.own_carrier = True
        self.reply.hurried = True  # a CRC's verdict is due when the queue is at its shortest
        self.longest_epc_bits = self.usual_epc_bits = USUAL_EPC_BITS
        self.epc_sizes = 1ULL << USUAL_EPC_BITS // 16

    def start_afresh(self):
        """The gain or the tuning has changed."""
        self.skip(0)

    cdef void expect(self, double end_s, int length, Answer answer, int words) noexcept nogil:
        if self.last - self.first == MAX_EXPECTED:
            self.out_of_step = True
            return
        self.expected[self.last % MAX_EXPECTED] = Expected(end_s, length, answer, words)
        self.last += 1

    cdef void expect_first(self, double end_s, int length, double patience_s) noexcept nogil:
        self.forget()
        self.finding, self.patience_s, self.carrier_counted = True, patience_s, False
        self.early_s = INFINITY
        self.expect(end_s, length, ANSWER_NONE, 0)

    cdef void expect_again(self, double end_s, int length, double early_s, double patience_s) noexcept nogil:
        cdef bint alike = False
        cdef unsigned int k
        for k in range(self.last - self.first):
            alike |= self.expected[(self.first + k) % MAX_EXPECTED].length == length
        self.first, self.out_of_step, self.slip_s, self.error_s = self.last, False, 0, 0
        self.finding, self.patience_s, self.early_s = True, patience_s, early_s if alike else INFINITY
        self.expect(end_s, length, ANSWER_NONE, 0)

    cdef void forget(self) noexcept nogil:
        """The burst is over."""
        self._end_slot()
        self.first, self.out_of_step, self.finding = self.last, False, False
        self.slip_s = self.error_s = 0

    cdef double take_error_s(self) noexcept nogil:
        """How much later than was thought the burst is heard. The caller must allow for it from now on."""
        cdef double error_s = self.error_s
        cdef int k
        for k in range(MAX_EXPECTED if error_s else 0):
            self.expected[k].end_s += error_s
        self.error_s = 0
        return error_s

    cdef void take(self, const int16_t *first, const int16_t *second, int count) noexcept nogil:
        """Up to STREAM_BLOCK samples of each antenna."""
        cdef const int16_t *iq[2]
        cdef double late_s
        iq[0], iq[1] = first, second
        self.stream.load(iq, count)
        self._run()
        self._follow_reply()
        if self.finding and not self.carrier_counted and self.stream.has_carrier():
            # Noise locks the loop now and then, but not for long.
            self.carrier_counted = self.stream.position - self.stream.envelope.since > STEADY_S * self.rate_hz
            self.carriers += self.carrier_counted
        if self.awaiting():
            late_s = self.stream.position / self.rate_hz - self.expected[self.first % MAX_EXPECTED].end_s
            self.out_of_step |= late_s > (self.patience_s if self.finding else PATIENCE_S)

    cdef void skip(self, int64_t count) noexcept nogil:
        self.stream.skip(count)
        self._run()

    cdef bint step_detector(self) noexcept nogil:
        """One step of the detector. True if another could improve its verdict."""
        cdef const Verdict *verdict = &self.detector.verdict
        self.detecting = self.detector.step(&self.stream.slot)
        if verdict.decided and not verdict.count and not self.has_energy:
            self.has_energy = edge_energy(&self.stream.slot) > ENERGY_THRESHOLD
        # Work on a slot that has been acted on would only make the host late for the next.
        self.settled = self.acknowledged and verdict.bits == 16 if verdict.count else (
            verdict.decided and not self.has_energy)
        self.detecting &= not self.settled
        return self.detecting

    cdef void acknowledge(self) noexcept nogil:
        self.acknowledged = True
        if self.occupied():
            note_repliers(&self.stream.repliers, &self.stream.slot, &self.detector.verdict)

    cdef bint knows_bit(self, int bit) noexcept nogil:
        """The newest bit may still change, unless it is the last."""
        return self.occupied() and self.detector.verdict.bits > min(bit + 1, 15)

    cdef bint lone(self) noexcept nogil:
        """Whether one tag explains the RN16 so far, to 13 dB."""
        return self.occupied() and self.detector.verdict.bits >= 6 and self.detector.verdict.tags[0].trust > 16 * 20

    cdef double preamble_due_s(self) noexcept nogil:
        """When the latest and slowest tag's preamble will be in."""
        cdef const Slot *slot = &self.stream.slot
        cdef double chips = (least_sync_chips(slot.miller, slot.pilot) + 1) * (1 + slot.tolerance_q16 / 65536.0)
        return slot.origin_s + (slot.latest_q16 + chips * slot.chip_q16) * slot.sample_s / 65536 + self.stream.delay_s

    cdef double rn16_end_s(self, int tag) noexcept nogil:
        cdef const Slot *slot = &self.rn16_slot
        cdef const Tag *found = &self.detector.verdict.tags[tag]
        cdef int64_t end_q16 = found.start_q16 + found.chip_q16 * reply_chips(slot.miller, slot.pilot, 16)
        return slot.origin_s + end_q16 * slot.sample_s / 65536

    cdef double rn16_tpri_s(self, int tag) noexcept nogil:
        return self.detector.verdict.tags[tag].chip_q16 * self.rn16_slot.sample_s / 32768

    cdef double rn16_ebn0(self, int tag) noexcept nogil:
        return tag_ebn0(&self.stream.slot, &self.detector.verdict.tags[tag])

    cdef bint length_in_doubt(self) noexcept nogil:
        """A length that no good reply has had is taken for a misread PC, unless it was also the last in doubt."""
        cdef bint repeated = self.reply.length == self.doubted_bits
        if repeated or self.reply.known_bits < 8 or self.epc_sizes >> self.reply.length // 16 & 1:
            return False
        self.doubted_bits = self.reply.length
        return True

    cdef double last_rn16_end_s(self) noexcept nogil:
        cdef double end_s = 0
        cdef int k
        for k in range(self.detector.verdict.count):
            end_s = max(end_s, self.rn16_end_s(k))
        return end_s

    cdef bint rn16_heard_out(self) noexcept nogil:
        """More samples would not help."""
        if self.awaiting():
            return False
        return self.stream.slot.closed or self.empty() or (
            self.occupied() and self.detector.verdict.bits == 16
            and self.stream.position / self.rate_hz - self.stream.delay_s >= self.last_rn16_end_s())

    cdef Progress progress(self) noexcept nogil:
        if self.awaiting() or self.answer == ANSWER_DELAYED:
            return PENDING
        if self.reply.state == REPLY_COMPLETE:
            return GOOD if self.reply.crc_ok else BAD
        if self.reply.state == REPLY_ABSENT or self.stream.slot.closed:
            return ABSENT
        return SIZED if self.reply.state != REPLY_LISTENING and self.reply.length else PENDING

    cdef double reply_end_s(self) noexcept nogil:
        return self.stream.slot.origin_s + self.reply.end_q16 * self.stream.slot.sample_s / 65536

    cdef double reply_tpri_s(self) noexcept nogil:
        return self.reply.chip_q16 * self.stream.slot.sample_s / 32768

    cdef void _run(self) noexcept nogil:
        cdef StreamEvent event = self.stream.advance()
        while event != STREAM_HUNGRY:
            if event == STREAM_COMMAND:
                self._end_slot()
                self._hear_command()
            else:
                self._follow_reply()
            event = self.stream.advance()

    cdef void _hear_command(self) noexcept nogil:
        cdef const Heard *heard = &self.stream.pie.heard
        cdef const Expected *expected = &self.expected[self.first % MAX_EXPECTED]
        cdef double error_s = heard.end / self.rate_hz - expected.end_s - self.error_s
        self.events.add_command(heard, self.rate_hz)
        if not self.awaiting() or heard.length != expected.length:
            return
        # With no time to go by, noise could pass for the command.
        if self.finding and (error_s < -self.early_s or fabs(heard.rtcal / self.rate_hz / self.rtcal_s - 1) > 0.1):
            return
        if not self.finding and fabs(error_s) > TOLERANCE_S + 2 / self.rate_hz:
            if not self.slip_s and fabs(error_s) < MAX_SLIP_S:
                self.slip_s = error_s
            self.out_of_step = True
            return
        self.error_s += error_s if self.finding else STEERING * error_s
        self.first += 1
        self.commands += 1
        self.carriers += self.finding and not self.carrier_counted
        self.finding, self.carrier_counted = False, True
        if expected.answer != ANSWER_NONE and not self.stream.slot.miller:
            self.out_of_step = True  # our own Query was misheard, so the link is unknown
            return
        self.answer = expected.answer
        if self.answer == ANSWER_RN16:
            self.rn16_slot = self.stream.slot
            self.settled = self.acknowledged = self.has_energy = False
            self.detector.frugal = self.frugal
            self.detector.begin(&self.stream.slot)
        elif self.answer != ANSWER_NONE:
            self.epc_was_good &= self.answer != ANSWER_EPC
            self.reply.begin(self.answer, expected.words)
            self.searched_samples = 0

    cdef void _follow_reply(self) noexcept nogil:
        if self.answer == ANSWER_RN16:
            self.detecting = not (self.settled or self.frugal and self.acknowledged)
        elif self.answer == ANSWER_DELAYED:
            self._search_delayed()
        elif self.answer != ANSWER_NONE:
            self.reply.advance(&self.stream.slot)
            if self.stream.slot.closed or self.reply.state == REPLY_ABSENT or self.reply.crc_ok:
                self._end_slot()

    cdef void _search_delayed(self) noexcept nogil:
        """A write is answered at any time within 20 ms. Each search takes the samples so far for the whole slot."""
        cdef Slot so_far = self.stream.slot
        if so_far.closed or (so_far.count - self.searched_samples) * so_far.sample_s >= DELAYED_STEP_S:
            self.searched_samples, so_far.closed = so_far.count, True
            read_answer(self.reply, &so_far, &self.stream.pie.heard)
            if self.reply.crc_ok or self.stream.slot.closed:
                self._end_slot()

    cdef void _end_slot(self) noexcept nogil:
        if self.answer == ANSWER_RN16:
            self.tags = min(self.detector.verdict.count, MAX_TAGS) or 2 * self.has_energy
            self.tags += self.detector.verdict.unexplained
            self.preambles += self.detector.verdict.count > 0
            self.rn16s += self.detector.verdict.count > 0 and self.detector.verdict.bits == 16
            self.events.add_verdict(&self.rn16_slot, &self.detector.verdict)
        elif self.answer != ANSWER_NONE and self.tags + (self.reply.state != REPLY_ABSENT):
            if self.reply.state == REPLY_COMPLETE and not self.reply.crc_ok and self.answer != ANSWER_DELAYED:
                self.reply.retry(&self.stream.slot)
            self.events.add_reply(&self.stream.slot, self.reply)
            if self.answer == ANSWER_EPC:
                self.epc_was_good = self.reply.state == REPLY_COMPLETE and self.reply.crc_ok
                self.epcs += self.reply.state == REPLY_COMPLETE
                self.silenced += self.released and not self.epc_was_good
                if self.epc_was_good:
                    self.good_epcs, self.usual_epc_bits = self.good_epcs + 1, self.reply.length
                    self.epc_sizes |= 1ULL << self.reply.length // 16
                    self.longest_epc_bits = max(self.longest_epc_bits, self.reply.length)
        self.answer, self.detecting, self.released = ANSWER_NONE, False, False
