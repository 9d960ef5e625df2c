"""Executes a run of slots, with no GIL, allocation or logging. It returns only where no tag has a deadline."""
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from reader._ext.loop.access cimport MAX_CONTACTS, Access
from reader._ext.loop.aloha cimport NEW_ROUND, NEXT_SLOT, PASS_OVER, SAME_Q, Aloha, Move
from reader._ext.loop.bursts cimport Bursts
from reader._ext.loop.command_queue cimport CLOSED, Bits, bits_of
from reader._ext.loop.handshake cimport Handshake
from reader._ext.receiver.detector cimport MAX_TAGS
from reader._ext.receiver.pie cimport ANSWER_NONE, ANSWER_RN16

cdef enum:
    MAX_SELECTS = 30
    FUTILE_BRIDGES = 4
    FRUGAL_TAGS = 3  # the most that a frugal detector counts
    MAX_GAPS = 64  # in one run

cdef struct Gap:
    double shortfall_s  # of the queue
    double lost_s  # with its slot

cdef struct Run:
    double pause_s  # return after this, at the first slot that leaves no tag waiting
    double stop_s  # return after this even if that ends the round
    double limit_s  # the carrier must be off by then
    double slot_s  # no slot begins unless this much is left before the limit
    double cover_s  # carrier to queue for the planner's turn


cdef class Rounds:
    cdef Handshake handshake
    cdef Bursts duplex
    cdef readonly Access access
    cdef Run times
    cdef public bint interrupted  # any thread may set it, to end the run at the next slot
    cdef Aloha aloha
    cdef Bits queries[16]
    cdef Bits adjusts[3]
    cdef Bits selects[MAX_SELECTS]
    cdef Bits next_slot
    cdef int select_count
    cdef bint loaded
    cdef Gap gaps[MAX_GAPS]
    cdef int gap_count, run_slots
    cdef double gaps_lost_s  # in this run
    cdef int futile_bridges  # since the last slot that was finished
    cdef readonly bint slot_done, pass_over
    cdef readonly int64_t rounds
    # By the number of tags in the slot.
    cdef readonly int64_t slots[MAX_TAGS + 1]
    cdef readonly int64_t reads[MAX_TAGS + 1]

    def __cinit__(self, Handshake handshake not None):
        self.handshake, self.duplex = handshake, handshake.duplex
        self.access = Access(handshake)

    def load(self, commands):
        """`commands` is a reader.mac.commands.RoundCommands."""
        self.handshake.nak = bits_of(commands.nak)
        for q in range(16):
            self.queries[q] = bits_of(commands.queries[q])
        for step in range(3):
            self.adjusts[step] = bits_of(commands.adjusts[step])
        self.next_slot, self.loaded = bits_of(commands.next_slot), True

    def run(self, Aloha aloha not None, selects, Run run):
        """Light the emitter if it is off, and go on with the pass. After a fault, or at the limit, it is off again.

        If it returns with `access.holding` set, a tag waits for commands, and `go_on` must follow them.
        """
        if not (self.loaded and self.handshake.stride_s) or self.duplex.tx is None or len(selects) > MAX_SELECTS:
            raise ValueError("a run needs commands, deadlines, an emitter, and at most 30 Selects")
        self.aloha, self.select_count, self.handshake.tx = aloha, len(selects), self.duplex.tx
        for k, bits in enumerate(selects):
            self.selects[k] = bits_of(bits)
        self.slot_done = self.pass_over = False
        self.run_slots, self.gaps_lost_s = 0, 0
        self.handshake.limit_s, self.times, self.access.holding = run.limit_s, run, False
        with nogil:
            self._begin()
            self._continue()

    def take_gaps(self):
        """The underflows that were bridged since the last call: each one's shortfall, and the time that it cost."""
        count, self.gap_count = self.gap_count, 0
        return [(self.gaps[k].shortfall_s, self.gaps[k].lost_s) for k in range(count)]

    def go_on(self, bint done):
        """Let the held tag go, and finish the run. Unless it is `done` with, the tag answers again."""
        if self.aloha is None or self.duplex.tx is None:
            raise ValueError("no run has begun")
        with nogil:
            if not self.duplex.fault:
                self.duplex.resume()
            self.access.release(done)
            self._continue()

    cdef void _continue(self) noexcept nogil:
        if not self.duplex.fault:
            self._slots(&self.times)
        if self.access.holding:
            self.duplex.leave(min(self.duplex.rx.present_s() + self.duplex.lead_s + self.times.cover_s,
                                  self.handshake.last_start_s()))
        else:
            self._end(&self.times)

    cdef void _begin(self) noexcept nogil:
        cdef int k
        if self.duplex.tx.lit:
            self.duplex.resume()
        else:
            self.aloha.interrupt()
            self.duplex.start_burst()
            self.handshake.start_afresh(self.duplex.tx.end_s() + self.handshake.times.t4_s)
        for k in range(self.select_count):
            if k and k % 2 == 0:  # only so many edges and commands can wait in the queues
                self.duplex.hear_out()
            if self.duplex.fault:
                return
            self.aloha.interrupt()
            self.handshake.say(&self.selects[k], ANSWER_NONE, 0)

    cdef void _slots(self, const Run *run) noexcept nogil:
        cdef Move move
        cdef bint read
        cdef double began_s
        while not self.access.holding and not self._time_is_up(run):
            if self.handshake.opened == CLOSED and not (self.handshake.tag_waits or self.handshake.tag_may_wait):
                self.duplex.analyse_if_overdue()
            move = self.aloha.move()
            if move == PASS_OVER:
                self.pass_over = True
                return
            self.rounds += move == NEW_ROUND
            began_s = self._next_start_s()
            self.handshake.say(self._command(move), ANSWER_RN16, 0)
            read = self.handshake.slot() and (not self.access.wanted or self.access.open())
            if self.duplex.fault:
                self.access.holding = False
                # A crowded slot is the hardest on the host. Unless it is counted, the next round opens with another.
                if self.duplex.receiver.detector.verdict.count:
                    self.aloha.count(self.duplex.receiver.detector.verdict.count, False)
                if self._bridge_gap(run, began_s):
                    continue
                return
            self.slot_done, self.futile_bridges = True, 0
            if self.duplex.receiver.frugal:
                self.aloha.most_tags = FRUGAL_TAGS
            self.aloha.count(self.handshake.tags, read)
            self.run_slots += 1
            self.slots[self.handshake.tags] += 1
            self.reads[self.handshake.tags] += read

    cdef bint _bridge_gap(self, const Run *run, double slot_began_s) noexcept nogil:
        """Access is left to Python, which must know what a gap has cut short."""
        self.aloha.doubt_silence()
        if self.access.wanted or self.futile_bridges == FUTILE_BRIDGES or self.gap_count == MAX_GAPS:
            return False
        cdef double origin_s = self.duplex.tx.origin_s
        cdef bint ack_broken = self.duplex.gap_within(self.handshake.ack_start_s, self.handshake.ack_end_s)
        cdef double free_s = self.duplex.bridge_gap(self.handshake.times.t4_s, run.limit_s - run.slot_s)
        if self.duplex.fault:
            return False
        self.aloha.interrupt()
        if not ack_broken:  # a tag that talks misses the NAK, and the Query would flip its flag unread
            free_s = max(free_s, self.handshake.reply_timeout_s() + self.duplex.tx.origin_s - origin_s)
        self.handshake.start_afresh(free_s)
        self.gaps[self.gap_count] = Gap(self.duplex.bridged_s, self._next_start_s() - slot_began_s)
        self.gaps_lost_s += self.gaps[self.gap_count].lost_s
        self.gap_count, self.futile_bridges = self.gap_count + 1, self.futile_bridges + 1
        return True

    cdef const Bits *_command(self, Move move) noexcept nogil:
        if move == NEXT_SLOT:
            return &self.next_slot
        return &self.queries[self.aloha.q] if move == NEW_ROUND else &self.adjusts[<int>move - <int>SAME_Q]

    cdef double _next_start_s(self) noexcept nogil:
        return max(self.duplex.tx.head_s(), self.handshake.free_s)

    cdef bint _time_is_up(self, const Run *run) noexcept nogil:
        cdef double start_s = self._next_start_s()
        if start_s + run.slot_s > run.limit_s or start_s > run.stop_s or not self.duplex.receiver.events.has_room():
            return True
        if self.interrupted or self.access.contact_count == MAX_CONTACTS:
            return True
        # The planner should widen the margin, once gaps have cost more than its turn will.
        if 2 * self.gap_count > MAX_GAPS or (
                self.gap_count > 3 and 5 * self.gap_count > self.run_slots and self.gaps_lost_s > 2 * run.cover_s):
            start_s = INFINITY
        return start_s > run.pause_s and not self.handshake.tag_waits

    cdef void _end(self, const Run *run) noexcept nogil:
        if self.handshake.tag_waits and not self.duplex.fault:
            # Any command that flips its flag also opens a slot. At the largest Q, that slot is as good as empty.
            self.handshake.say(&self.queries[15], ANSWER_NONE, 0)
            self.handshake.free_s += self.handshake.times.ack_earliest_s
            self.aloha.interrupt()
        self.handshake.finish()
        self.duplex.hear_out()
        if self.duplex.fault or self._next_start_s() + run.cover_s + run.slot_s > run.limit_s:
            self.duplex.end_burst()
        else:
            self.duplex.leave(self.duplex.rx.present_s() + self.duplex.lead_s + run.cover_s)
