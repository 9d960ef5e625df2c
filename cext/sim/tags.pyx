"""The simulated tags: Gen2's state machine, sessions and link timing."""
cimport cython
from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint16_t, uint32_t
from libc.stdlib cimport calloc, free

from reader._ext.sim.command cimport (ACK, NAK, QUERY, QUERY_ADJUST, QUERY_REP, REQ_RN, SELECT, UNKNOWN, after_ebv,
                                      append, crc16_register, field)
from reader._ext.sim.memory cimport (EPC_BANK, HEADER_WORDS, KILLED, STALE_CRC, append_words, epc_end, matches,
                                     password, store_crc)
from reader._ext.sim.replies cimport MAX_BANK_WORDS, Reply, end_of
from reader._ext.sim.tag cimport ACKNOWLEDGED, ARBITRATE, OPEN, READY, REPLY, SECURED, SL, UNLIT, lose_power
from reader._ext.sim.world cimport draw, either_way

cdef enum:
    TWINS_RN16 = 0x5A3C

# For each Select action, what it does to a matching tag and to any other: assert, deassert, toggle or nothing.
cdef const char *ACTIONS = b"ad" b"a-" b"-d" b"t-" b"da" b"d-" b"-a" b"-t"


cdef bint flag_of(Tag *tag, int flag, double now_s) noexcept nogil:
    """S1 is read only between rounds, so it never fades during one."""
    if flag == 1 and now_s > tag.s1_until_s:
        tag.flags[1] = False
    return tag.flags[flag]


cdef void set_flag(Tag *tag, int flag, bint value, double now_s) noexcept nogil:
    tag.flags[flag] = value
    if flag == 1:
        tag.s1_until_s = now_s + tag.s1_persistence_s


cdef void leave_round(Tag *tag, double now_s) noexcept nogil:
    set_flag(tag, tag.session, not tag.flags[tag.session], now_s)
    tag.state = READY


cdef void select(Tag *tag, const Memory *memory, const Selection *wanted, double now_s) noexcept nogil:
    cdef bint match = matches(memory, wanted.bank, wanted.pointer, wanted.length, wanted.mask)
    cdef char action = ACTIONS[2 * wanted.action + (not match)]
    if wanted.flag > SL:
        return
    tag.state = READY
    if action == c"t":
        set_flag(tag, wanted.flag, not flag_of(tag, wanted.flag, now_s), now_s)
    elif action != c"-":
        set_flag(tag, wanted.flag, (action == c"a") == (wanted.flag == SL), now_s)  # an asserted session's flag is A


cdef void seal(Bits *answer) noexcept nogil:
    append(answer, ~crc16_register(answer), 16)


cdef inline uint32_t number_in(const Command *command) noexcept nogil:
    """The RN16 or handle of an ACK, or of a command from Req_RN on."""
    return field(&command.bits, 2 if command.kind == ACK else command.bits.count - 32, 16)


@cython.final
cdef class Tags:
    """`rows` holds the memories, and `sizes` the words in each tag's banks. `deaf` is the chance to miss a command."""

    def __cinit__(self, rows, list sizes not None, Access access not None, double deaf, bint twins):
        self.count, self.rows, self.access, self.deaf, self.next_move_s = len(sizes), rows, access, deaf, INFINITY
        self.replies = Replies(2 * self.count + 16)
        self.tags = <Tag *>calloc(self.count + 1, sizeof(Tag))
        self.memories = <Memory *>calloc(self.count + 1, sizeof(Memory))
        if not (self.tags and self.memories):
            raise MemoryError()
        cdef Py_buffer view
        PyObject_GetBuffer(rows, &view, PyBUF_C_CONTIGUOUS | PyBUF_WRITABLE)
        cdef uint16_t *start = <uint16_t *>view.buf
        cdef Py_ssize_t width = view.len // 2 // max(self.count, 1)
        cdef int index, bank
        PyBuffer_Release(&view)
        for index in range(self.count):
            reserved, epc, tid, user = sizes[index]
            if not (reserved == 4 and 2 <= epc <= 33 and 0 <= tid <= MAX_BANK_WORDS and 0 <= user <= MAX_BANK_WORDS
                    and HEADER_WORDS + reserved + epc + tid + user <= width):
                raise ValueError("a tag's banks are too large")
            self.tags[index].twin = twins
            self.memories[index].header = start + index * width
            self.memories[index].sizes = sizes[index]
            for bank in range(4):
                self.memories[index].words[bank] = start + index * width + HEADER_WORDS + <int>sum(sizes[index][:bank])

    def __dealloc__(self):
        free(self.tags)
        free(self.memories)
        free(self.paths)

    def follow(self, moves):
        """`moves(now_s)` gives each (tag, present) that is due, and when to ask again."""
        self.moves, self.next_move_s = moves, 0

    cdef enter(self, int emitters, uint64_t seed, double clock_error, double drift):
        """Puts the tags in a room."""
        cdef Tag *tag
        cdef int index
        if self.paths:
            raise ValueError("these tags are in a room already")
        self.dice, self.drift = seed, drift
        self.paths = <Path *>calloc(self.count * emitters + 1, sizeof(Path))
        if not self.paths:
            raise MemoryError()
        for index in range(self.count):
            tag = &self.tags[index]
            tag.emitter, tag.clock = UNLIT, 1 + clock_error * either_way(&self.dice)
            tag.s1_persistence_s = 2.75 + 2.25 * either_way(&self.dice)
            tag.persistence_s = 11 + 9 * either_way(&self.dice)

    cdef void obey(self, const Command *command) noexcept nogil:
        cdef Path *paths = self.paths + command.emitter * self.count
        cdef Tag *tag
        cdef int index
        if command.start_s >= self.next_move_s:
            self._move(command.start_s)
        self._begin(command)
        for index in range(self.count):
            tag = &self.tags[index]
            if not self._powered(tag, command, paths[index].power):
                continue
            if self.deaf and either_way(&self.access.dice) < 2 * self.deaf - 1:
                continue
            if self._in_time(tag, command):
                self._act(tag, command)
        if command.kind in (QUERY, QUERY_REP, QUERY_ADJUST):
            self.world.slots[min(self.slot_tags, 5)] += 1
            self.stopwatch.slot(self.slot_tags, self.last_end_s)
        elif command.kind == ACK:
            self.stopwatch.acknowledged(command.end_s, self.last_end_s > 0)
        self.world.faults.t2_too_early += self.early
        self.world.faults.t2_too_late += self.late

    cdef void switch_off(self, int emitter, double at_s) noexcept nogil:
        cdef int index
        for index in range(self.count):
            if self.tags[index].emitter == emitter:
                self._power_down(&self.tags[index], at_s)
        self.replies.cut(emitter, at_s)

    cdef void _move(self, double now_s) noexcept with gil:
        due, self.next_move_s = self.moves(now_s)
        for index, present in due:
            if 0 <= index < self.count:
                self.tags[<int>index].away = not present

    cdef void _power_down(self, Tag *tag, double at_s) noexcept nogil:
        if tag.state >= OPEN:
            self.access.interrupt(tag, at_s)
        lose_power(tag, at_s)

    cdef inline bint _powered(self, Tag *tag, const Command *command, float power) noexcept nogil:
        cdef bint enough = power * command.power >= 1 and not tag.away
        cdef Memory *memory
        if tag.emitter == command.emitter and enough:
            return True
        if tag.emitter != UNLIT:
            self._power_down(tag, command.start_s)
        memory = &self.memories[tag - self.tags]
        if not enough or memory.header[<int>KILLED]:
            return False
        tag.emitter = command.emitter
        if command.carrier_since_s - tag.unpowered_since_s > tag.persistence_s:
            tag.flags[2] = tag.flags[3] = tag.flags[<int>SL] = False
        if memory.header[<int>STALE_CRC]:
            store_crc(memory)
        return True

    cdef void _begin(self, const Command *command) noexcept nogil:
        cdef const Bits *bits = &command.bits
        cdef Selection *selection = &self.selection
        cdef uint32_t pointer
        cdef int at
        (<int64_t *>&self.world.commands)[command.kind - QUERY] += 1
        self.early, self.late, self.last_end_s = False, False, 0
        if command.kind in (QUERY, QUERY_REP, QUERY_ADJUST):
            self.slot_tags = 0
        if command.kind == QUERY:
            self.tpri_s = command.trcal_s * (3.0 / 64 if bits.values[4] else 1.0 / 8)
            self.miller, self.pilot = 1 << field(bits, 5, 2), bits.values[7]
            self.session, self.q = field(bits, 10, 2), field(bits, 13, 4)
        elif command.kind == QUERY_ADJUST and <int>field(bits, 4, 2) == self.session:
            self.q = min(max(self.q + (field(bits, 6, 3) == 6) - (field(bits, 6, 3) == 3), 0), 15)
        elif command.kind == SELECT:
            at = after_ebv(bits, 12, &pointer)
            selection.flag, selection.action, selection.bank = field(bits, 4, 3), field(bits, 7, 3), field(bits, 10, 2)
            selection.pointer, selection.length = pointer, field(bits, at, 8)
            selection.mask = &bits.values[at + 8]

    cdef bint _in_time(self, Tag *tag, const Command *command) noexcept nogil:
        """A tag is deaf until 3 Tpri after its reply, and gives up at 20, the earliest that the standard allows."""
        if tag.state < REPLY:
            return True
        cdef double t2 = (command.start_s - tag.reply_end_s) / self.tpri_s
        cdef bint addressed = tag.state > REPLY or command.kind == ACK and number_in(command) == tag.number
        if t2 < 3:
            self.early |= addressed
            return False
        if t2 > 20 and tag.state < OPEN:
            self.late |= addressed
            tag.state = ARBITRATE
        return True

    cdef void _act(self, Tag *tag, const Command *command) noexcept nogil:
        if tag.state >= OPEN:
            if self.memories[tag - self.tags].header[<int>KILLED]:
                lose_power(tag, command.start_s)
                return
            tag.covered &= command.kind > REQ_RN
            if tag.halfway != UNKNOWN and command.kind not in (tag.halfway, REQ_RN, QUERY):
                tag.state = ARBITRATE
                return
        if command.kind == QUERY:
            self._query(tag, command)
        elif command.kind == SELECT:
            select(tag, &self.memories[tag - self.tags], &self.selection, command.end_s)
        elif tag.state == READY:
            pass
        elif command.kind in (QUERY_REP, QUERY_ADJUST):
            self._next_slot(tag, command)
        elif tag.state == ARBITRATE:
            pass
        elif command.kind == ACK:
            self._acknowledge(tag, command)
        elif command.kind == NAK or tag.state == REPLY or tag.state == ACKNOWLEDGED and command.kind != REQ_RN:
            tag.state = ARBITRATE
        elif number_in(command) != tag.number:
            pass
        elif command.kind == REQ_RN:
            self._give_number(tag, command)
        else:
            self._access(tag, command)

    cdef void _query(self, Tag *tag, const Command *command) noexcept nogil:
        cdef const unsigned char *bits = &command.bits.values[0]
        if tag.state >= ACKNOWLEDGED and tag.session == self.session:
            leave_round(tag, command.end_s)
        tag.state, tag.session = READY, self.session
        if flag_of(tag, tag.session, command.end_s) == bits[12] and (not bits[8] or tag.flags[<int>SL] == bits[9]):
            self._take_slot(tag, command, draw(&self.dice) & ((1 << self.q) - 1))

    cdef void _next_slot(self, Tag *tag, const Command *command) noexcept nogil:
        cdef bint adjusts = command.kind == QUERY_ADJUST
        if <int>field(&command.bits, 4 if adjusts else 2, 2) != tag.session:
            return
        if adjusts and field(&command.bits, 6, 3) not in (0, 3, 6):
            return
        if tag.state >= ACKNOWLEDGED:
            leave_round(tag, command.end_s)
        elif adjusts:
            self._take_slot(tag, command, draw(&self.dice) & ((1 << self.q) - 1))
        elif tag.state == REPLY:
            tag.state = ARBITRATE
        else:
            self._take_slot(tag, command, (tag.slot - 1) & 0x7FFF)

    cdef void _take_slot(self, Tag *tag, const Command *command, int slot) noexcept nogil:
        cdef Bits answer
        tag.slot, tag.state = slot, ARBITRATE if slot else REPLY
        if slot == 0:
            self.slot_tags += 1
            tag.number, answer.count = <uint16_t>draw(&self.dice), 0
            if tag.twin:
                tag.number, tag.twin = TWINS_RN16, False
            append(&answer, tag.number, 16)
            self._send(tag, command, &answer, 0)

    cdef void _acknowledge(self, Tag *tag, const Command *command) noexcept nogil:
        cdef Memory *memory = &self.memories[tag - self.tags]
        cdef Bits answer
        if number_in(command) != tag.number:
            tag.state = ARBITRATE
            return
        if tag.state == REPLY:
            tag.state = ACKNOWLEDGED
            self.world.slots_acked[min(self.slot_tags, 5)] += 1
        answer.count = 0
        append_words(&answer, memory, EPC_BANK, 1, epc_end(memory))
        append_words(&answer, memory, EPC_BANK, 0, 1)  # the stored CRC, which is stale after a write
        tag.epc_replies += 1
        self._send(tag, command, &answer, 0)

    cdef void _give_number(self, Tag *tag, const Command *command) noexcept nogil:
        """A Req_RN gets the handle at first, and after that a cover for the next command."""
        cdef Bits answer
        tag.cover, tag.covered, answer.count = <uint16_t>draw(&self.dice), tag.state >= OPEN, 0
        if tag.state == ACKNOWLEDGED:
            tag.number, tag.halfway = tag.cover, UNKNOWN
            tag.state = OPEN if password(&self.memories[tag - self.tags], True) else SECURED
        append(&answer, tag.cover, 16)
        seal(&answer)
        self._send(tag, command, &answer, 0)

    cdef void _access(self, Tag *tag, const Command *command) noexcept nogil:
        cdef double power = command.power * self.paths[command.emitter * self.count + (tag - self.tags)].power
        if self.access.obey(tag, &self.memories[tag - self.tags], command, power):
            append(&self.access.answer, tag.number, 16)
            seal(&self.access.answer)
            self._send(tag, command, &self.access.answer, self.access.delay_s)
        tag.covered = False

    cdef void _send(self, Tag *tag, const Command *command, const Bits *bits, double delay_s) noexcept nogil:
        """A delayed reply always has the long preamble."""
        cdef Path *path = &self.paths[command.emitter * self.count + (tag - self.tags)]
        cdef Reply *reply = self.replies.add(bits, self.miller, self.pilot or delay_s > 0)
        if not reply:
            return
        cdef double drift = self.drift * either_way(&self.dice), chip_s = self.tpri_s / 2 / tag.clock
        cdef double t1_s = max(command.rtcal_s, 10 * self.tpri_s) * (2 - tag.clock) + 1.5e-6 * either_way(&self.dice)
        reply.emitter = command.emitter
        reply.steps, reply.doppler_hz = path.steps, path.doppler_hz
        reply.at_s = command.end_s + max(t1_s, delay_s)
        reply.chip_s, reply.growth_s = chip_s * (1 - drift / 2), chip_s * drift / reply.chips
        tag.reply_end_s = end_of(reply)
        self.last_end_s = max(self.last_end_s, tag.reply_end_s)
