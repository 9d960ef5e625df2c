"""Queues commands, whole or a part at a time, and tells the receiver which to expect."""
from reader._ext.receiver.pie cimport ANSWER_EPC, ANSWER_NONE, ANSWER_RN16


cdef Bits bits_of(str text) except *:
    cdef Bits bits
    if len(text) > MAX_BITS or text.strip("01"):
        raise ValueError("a command is a short string of 0 and 1")
    bits.count = len(text)
    for k, digit in enumerate(text):
        bits.values[k] = digit == "1"
    return bits


cdef class CommandQueue:
    def __cinit__(self, Duplex duplex not None):
        self.duplex, self.receiver = duplex, duplex.receiver

    cdef void start_afresh(self, double free_s) noexcept nogil:
        """After the NAK that finds the timing."""
        self.opened, self.tag_waits, self.free_s = CLOSED, False, free_s

    cdef void say(self, const Bits *bits, Answer answer, int words) noexcept nogil:
        """Queue a whole command, or the rest of one whose start is queued."""
        cdef int k
        if self.opened == FIRST_ZERO and bits.values[0]:
            self.finish()
        if self.opened == CLOSED:
            self.open(self.free_s)
        if bits.count > 4 and bits.values[0] and not (bits.values[1] or bits.values[2] or bits.values[3]):
            self.tx.symbol(self.times.trcal_s)  # a Query
        for k in range(self.opened == FIRST_ZERO, bits.count):
            self.tx.bit(bits.values[k])
        self.close(bits.count, answer, words)

    cdef void refuse(self) noexcept nogil:
        """A NAK sends the tag back with its flag as it was, so that it answers again."""
        if not self.duplex.fault:
            self.naks += 1
            self.say(&self.nak, ANSWER_NONE, 0)

    cdef void finish(self) noexcept nogil:
        """Make a harmless command of one that was begun: a NAK, or an ACK of a number that no tag holds."""
        cdef int k
        if self.opened == FRAME_SYNC or (self.tag_may_wait and self.opened == CLOSED and not self.duplex.fault):
            self.say(&self.nak, ANSWER_NONE, 0)
        elif self.opened == FIRST_ZERO:
            for k in range(17):
                self.tx.bit(k == 0)
            self.close(ACK_BITS, ANSWER_NONE, 0)

    cdef void open(self, double start_s) noexcept nogil:
        self.start_s, self.opened = max(start_s, self.duplex.soonest_s()), FRAME_SYNC
        self.tx.frame_sync(self.start_s)
        self.duplex.firm_s = self.tx.bit_hold_s()

    cdef void close(self, int length, Answer answer, int words) noexcept nogil:
        cdef double quiet_s = 0
        self.opened, self.tag_waits, self.free_s = CLOSED, False, self.tx.end_s() + self.times.t4_s
        self.tag_may_wait = False
        self.commands += 1
        self.receiver.expect(self.tx.end_s(), length, answer, words)
        if answer != ANSWER_NONE:
            self.free_s = max(self.free_s, self.tx.end_s() + self.times.t1_most_s)
        if answer == ANSWER_RN16 or answer == ANSWER_EPC:  # no command can follow before a silence has been heard
            quiet_s = self.times.silence_s + self.duplex.lead_s + self.duplex.pace.reaction_s
        if answer == ANSWER_RN16:
            quiet_s = min(quiet_s, self.times.ack_soonest_s)
        self.duplex.send(self.tx.start_hold_s(max(self.free_s, self.tx.end_s() + quiet_s)))
