"""Fetches a tag's handle, and runs short lists of commands that Python has planned.

    reader  ACK       Req_RN          first list ...  |  carrier  |  next list ...  |  carrier  |  QueryRep or NAK
    tag          EPC          handle      replies        (Python)       replies        (Python)
                    ^ the only deadline

A tag that has given its handle waits for as long as the carrier stays on. If the first list is all that is wanted
and all of it succeeds, the round goes on without Python.
"""
from libc.math cimport INFINITY
from libc.string cimport memcpy

from reader._ext.loop.command_queue cimport MAX_BITS, bits_of
from reader._ext.loop.live_receiver cimport ABSENT, GOOD, PENDING, SIZED
from reader._ext.receiver.crc cimport bits_value, crc_register
from reader._ext.receiver.pie cimport ANSWER_DELAYED, ANSWER_HANDLE, ANSWER_WORDS

ANSWERS = {"handle": ANSWER_HANDLE, "words": ANSWER_WORDS, "delayed": ANSWER_DELAYED}


cdef void fill_step(Step *step, planned) except *:
    """`planned` is a reader.mac.access.TimedStep."""
    step.opening, step.cover_at, step.words = bits_of(planned.bits), planned.cover_at, planned.words
    step.answer, step.tries, step.most_s = <Answer><int>ANSWERS[planned.answer], planned.tries, planned.most_s
    if not (0 < step.opening.count <= MAX_BITS - 32 and 0 <= step.words <= MAX_WORDS
            and (step.cover_at == 0 or 0 < step.cover_at <= step.opening.count - 16)):
        raise ValueError("the command or its reply does not fit")


cdef void fill_steps(StepList *steps, planned) except *:
    if len(planned) > MAX_STEPS:
        raise ValueError("the list of commands is too long")
    steps.count = 0
    for each in planned:
        fill_step(&steps.steps[steps.count], each)
        steps.count += 1


cdef list replies_of(const Contact *contact):
    cdef char text[MAX_REPLY_BITS]
    cdef int step, k
    replies = []
    for step in range(contact.answered):
        for k in range(contact.lengths[step]):
            text[k] = c"0" + contact.replies[step][k]
        replies.append(text[:contact.lengths[step]].decode("ascii"))
    return replies


cdef void xor_word(Bits *bits, int at, uint16_t word) noexcept nogil:
    cdef int k
    for k in range(16):
        bits.values[at + k] ^= word >> (15 - k) & 1


cdef void append_word(Bits *bits, uint16_t word) noexcept nogil:
    cdef int k
    for k in range(16):
        bits.values[bits.count + k] = word >> (15 - k) & 1
    bits.count += 16


cdef class Access:
    def __cinit__(self, Handshake handshake not None):
        self.handshake, self.duplex, self.receiver = handshake, handshake.duplex, handshake.receiver

    def configure(self, request_handle, first_steps, bint always_hold):
        """With no first list and no holding, no handle is asked for."""
        fill_step(&self.request_handle, request_handle)
        fill_steps(&self.first_steps, first_steps)
        self.always_hold, self.wanted = always_hold, always_hold or self.first_steps.count > 0

    def drain(self):
        """The replies to each tag's first list, by the number of its read among the receiver's good EPCs."""
        contacts = {self.contacts[k].read: replies_of(&self.contacts[k]) for k in range(self.contact_count)}
        self.contact_count = 0
        return contacts

    def run(self, planned, double cover_s):
        """The held tag's replies, up to the first error or silence. `holding` is cleared if the tag is lost."""
        cdef StepList steps
        cdef Contact contact
        fill_steps(&steps, planned)
        contact.answered = 0
        if self.holding:
            with nogil:
                # Nothing is urgent now, and a stall that emptied the queue would cut a write short.
                self.queue_s = cover_s
                self.duplex.resume()
                self._follow(&steps, &contact)
                self.duplex.check()
                self.holding &= not self.duplex.fault
                if not self.duplex.fault:
                    self.duplex.leave(min(self.duplex.rx.present_s() + self.duplex.lead_s + cover_s,
                                          self.handshake.last_start_s()))
        return replies_of(&contact)

    cdef bint open(self) noexcept nogil:
        """Follows an EPC whose next frame-sync is queued. False if the tag was sent back unread."""
        cdef Contact *contact = &self.contacts[self.contact_count]
        self.receiver.released, self.queue_s = False, 0
        if not (self._has_time(&self.request_handle) and self._exchange(&self.request_handle, self.handshake.rn16)
                and self.receiver.epc_was_good):
            self.release(False)
            return False
        self.handle = self.last_number
        contact.read, self.holding = self.receiver.good_epcs, True
        self.contact_count += 1
        if self._follow(&self.first_steps, contact) and not self.always_hold:
            self.release(True)
        elif self.duplex.fault or not self.holding:
            self.release(False)
            return False
        return True

    cdef void release(self, bint done) noexcept nogil:
        """A tag that is not done with keeps its flag, and so answers again."""
        self.holding, self.handshake.tag_waits = False, done
        if not done:
            self.handshake.refuse()

    cdef bint _follow(self, StepList *steps, Contact *contact) noexcept nogil:
        """True if every command was answered, and none with an error."""
        cdef const Step *step
        cdef int k, length, tries
        cdef bint heard
        contact.answered = 0
        for k in range(steps.count):
            step, heard, tries = &steps.steps[k], False, 0
            while not heard and tries < step.tries:
                if not self._has_time(step):
                    self.holding = False
                    return False
                heard, tries = self._exchange(step, self.handle), tries + 1
            if not heard:
                return False
            length = contact.lengths[k] = min(self.receiver.reply.length, <int>MAX_REPLY_BITS)
            memcpy(contact.replies[k], self.receiver.reply.bits, length)
            contact.answered += 1
            if length != 32 and self.receiver.reply.bits[0]:
                return False
        return True

    cdef bint _has_time(self, const Step *step) noexcept nogil:
        cdef double start_s = max(self.duplex.tx.head_s(), self.handshake.free_s)
        return not self.duplex.fault and start_s + step.most_s + self.queue_s < self.handshake.last_start_s()

    cdef bint _exchange(self, const Step *step, uint16_t number) noexcept nogil:
        """True if a good reply came, and from this tag."""
        cdef Bits bits = step.opening
        cdef double now_s
        cdef int length
        if step.cover_at:
            xor_word(&bits, step.cover_at, self.last_number)
        append_word(&bits, number)
        append_word(&bits, ~crc_register(bits.values, bits.count, 16, 0x1021, 0xFFFF))
        self.handshake.say(&bits, step.answer, step.words)
        while self.receiver.progress() in (PENDING, SIZED):
            now_s = self.duplex.rx.now_s()
            self.duplex.send(now_s + self.duplex.lead_s + self.queue_s)
            if not self.duplex.listen(now_s + 3 * self.handshake.stride_s + self.queue_s / 16, INFINITY):
                return False
        if self.receiver.progress() != ABSENT:
            self.handshake.free_s = (self.receiver.reply_end_s() + 3 * self.receiver.reply_tpri_s()
                                     + 2 * self.handshake.times.guard_s)
        if self.receiver.progress() != GOOD:
            # A reply that was misjudged may still be on the air.
            self.handshake.free_s = max(self.handshake.free_s, self.handshake.start_s + step.most_s)
            return False
        length = self.receiver.reply.length
        self.last_number = bits_value(self.receiver.reply.bits + length - 32, 16)
        return step.answer == ANSWER_HANDLE or self.last_number == self.handle
