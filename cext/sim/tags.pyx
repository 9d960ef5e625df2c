"""The simulated tags: Gen2's state machine, sessions, memory and link timing."""
from libc.stdint cimport uint32_t
from libc.stdlib cimport calloc, free

from reader._ext.sim.command cimport (ACK, NAK, QUERY, QUERY_ADJUST, QUERY_REP, READ, REQ_RN, SELECT, Kind, after_ebv,
                                      append, crc16_register, field)
from reader._ext.sim.replies cimport Reply, end_of
from reader._ext.sim.world cimport Commands, draw, either_way

cdef enum:
    EPC_BANK = 1
    MEMORY_OVERRUN = 3

# For each Select action, what it does to a matching tag and to any other: assert, deassert, toggle or nothing.
cdef const char *ACTIONS = b"ad" b"a-" b"-d" b"t-" b"da" b"d-" b"-a" b"-t"


cdef void count_command(Commands *counts, Kind kind) noexcept nogil:
    counts.Query += kind == QUERY
    counts.QueryRep += kind == QUERY_REP
    counts.QueryAdjust += kind == QUERY_ADJUST
    counts.ACK += kind == ACK
    counts.NAK += kind == NAK
    counts.Select += kind == SELECT
    counts.Req_RN += kind == REQ_RN
    counts.Read += kind == READ


cdef void lose_power(Tag *tag, double at_s) noexcept nogil:
    tag.emitter, tag.state, tag.unpowered_since_s = UNLIT, READY, at_s
    tag.flags[0] = False


cdef bint powered(Tag *tag, const Command *command, float power) noexcept nogil:
    cdef bint enough = power * command.power >= 1
    if tag.emitter != UNLIT and (tag.emitter != command.emitter or not enough):
        lose_power(tag, command.start_s)
    if tag.emitter == UNLIT and enough:
        tag.emitter = command.emitter
        if command.carrier_since_s - tag.unpowered_since_s > tag.persistence_s:
            tag.flags[2] = tag.flags[3] = tag.flags[<int>SL] = False
    return enough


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


cdef bint matches(const Memory *memory, const Bits *bits) noexcept nogil:
    cdef uint32_t pointer, address
    cdef int bank = field(bits, 10, 2), at = after_ebv(bits, 12, &pointer) + 8, k
    cdef int length = field(bits, at - 8, 8)
    if bank == 0 or <int>pointer + max(length, 1) > 16 * memory.sizes[bank]:
        return False
    for k in range(length):
        address = pointer + k
        if memory.words[bank][address >> 4] >> (15 - (address & 15)) & 1 != bits.values[at + k]:
            return False
    return True


cdef void select(Tag *tag, const Memory *memory, const Command *command) noexcept nogil:
    cdef int flag = field(&command.bits, 4, 3)
    cdef char action = ACTIONS[2 * field(&command.bits, 7, 3) + (not matches(memory, &command.bits))]
    if flag > SL:
        return
    tag.state = READY
    if action == c"t":
        set_flag(tag, flag, not flag_of(tag, flag, command.end_s), command.end_s)
    elif action != c"-":
        set_flag(tag, flag, (action == c"a") == (flag == SL), command.end_s)  # asserting a session's flag makes it A


cdef void append_words(Bits *answer, const Memory *memory, int bank, int first, int stop) noexcept nogil:
    cdef int k
    for k in range(first, stop):
        append(answer, memory.words[bank][k], 16)


cdef void append_read(Bits *answer, const Memory *memory, const Bits *bits) noexcept nogil:
    cdef uint32_t pointer
    cdef int bank = field(bits, 8, 2), count = field(bits, after_ebv(bits, 10, &pointer), 8)
    if <int>pointer + max(count, 1) > memory.sizes[bank]:
        append(answer, 1 << 8 | MEMORY_OVERRUN, 9)
    else:
        append(answer, 0, 1)
        append_words(answer, memory, bank, pointer, <int>pointer + count if count else memory.sizes[bank])


cdef void seal(Bits *answer) noexcept nogil:
    append(answer, ~crc16_register(answer), 16)


cdef inline uint32_t number_in(const Command *command) noexcept nogil:
    """The RN16 or handle of an ACK, Req_RN or Read."""
    return field(&command.bits, 2 if command.kind == ACK else command.bits.count - 32, 16)


cdef class Tags:
    """Each of `memories` is a tag's four banks, as bytes."""

    def __cinit__(self, list memories not None, int emitters, uint64_t seed, double clock_error, double drift):
        self.count, self.dice, self.drift = len(memories), seed, drift
        self.replies = Replies(2 * self.count + 16)
        self.tags = <Tag *>calloc(self.count + 1, sizeof(Tag))
        self.memories = <Memory *>calloc(self.count + 1, sizeof(Memory))
        self.paths = <Path *>calloc(self.count * emitters + 1, sizeof(Path))
        if not (self.tags and self.memories and self.paths):
            raise MemoryError()
        for index in range(self.count):
            self._make(index, memories[index], clock_error)

    def __dealloc__(self):
        free(self.tags)
        free(self.memories)
        free(self.paths)

    def _make(self, int index, banks, double clock_error):
        if not 0 <= index < self.count or len(banks) != 4 or max(map(len, banks)) > 66:
            raise ValueError("a tag has four banks of at most 33 words")
        cdef Tag *tag = &self.tags[index]
        tag.emitter, tag.clock = UNLIT, 1 + clock_error * either_way(&self.dice)
        tag.s1_persistence_s = 2.75 + 2.25 * either_way(&self.dice)
        tag.persistence_s = 11 + 9 * either_way(&self.dice)
        for bank, data in enumerate(banks):
            self.memories[index].sizes[bank] = len(data) // 2
            for k in range(len(data) // 2):
                self.memories[index].words[bank][k] = data[2 * k] << 8 | data[2 * k + 1]

    cdef void obey(self, const Command *command) noexcept nogil:
        cdef Path *paths = self.paths + command.emitter * self.count
        cdef Tag *tag
        cdef int index
        self._begin(command)
        for index in range(self.count):
            tag = &self.tags[index]
            if powered(tag, command, paths[index].power) and self._in_time(tag, command):
                self._act(tag, command)
        if command.kind in (QUERY, QUERY_REP, QUERY_ADJUST):
            self.world.slots[min(self.slot_tags, 5)] += 1
            self.stopwatch.slot(self.slot_tags, self.last_end_s)
        elif command.kind == ACK:
            self.stopwatch.acknowledged(command.end_s, self.last_end_s > 0)
        self.world.faults.t2_too_early += self.early
        self.world.faults.t2_too_late += self.late

    cdef void lose_power(self, int emitter, double at_s) noexcept nogil:
        cdef int index
        for index in range(self.count):
            if self.tags[index].emitter == emitter:
                lose_power(&self.tags[index], at_s)
        self.replies.cut(emitter, at_s)

    cdef void _begin(self, const Command *command) noexcept nogil:
        cdef const Bits *bits = &command.bits
        count_command(&self.world.commands, command.kind)
        self.early, self.late, self.last_end_s = False, False, 0
        if command.kind in (QUERY, QUERY_REP, QUERY_ADJUST):
            self.slot_tags = 0
        if command.kind == QUERY:
            self.tpri_s = command.trcal_s * (3.0 / 64 if bits.values[4] else 1.0 / 8)
            self.miller, self.pilot = 1 << field(bits, 5, 2), bits.values[7]
            self.session, self.q = field(bits, 10, 2), field(bits, 13, 4)
        elif command.kind == QUERY_ADJUST and <int>field(bits, 4, 2) == self.session:
            self.q = min(max(self.q + (field(bits, 6, 3) == 6) - (field(bits, 6, 3) == 3), 0), 15)

    cdef bint _in_time(self, Tag *tag, const Command *command) noexcept nogil:
        """A tag is deaf until 3 Tpri after its reply, and gives up at 20, the earliest that the standard allows."""
        if tag.state < REPLY:
            return True
        cdef double t2 = (command.start_s - tag.reply_end_s) / self.tpri_s
        cdef bint addressed = tag.state > REPLY or command.kind == ACK and number_in(command) == tag.number
        if t2 < 3:
            self.early |= addressed
            return False
        if t2 > 20 and tag.state != SECURED:
            self.late |= addressed
            tag.state = ARBITRATE
        return True

    cdef void _act(self, Tag *tag, const Command *command) noexcept nogil:
        if command.kind == QUERY:
            self._query(tag, command)
        elif command.kind == SELECT:
            select(tag, &self.memories[tag - self.tags], command)
        elif tag.state == READY:
            pass
        elif command.kind in (QUERY_REP, QUERY_ADJUST):
            self._next_slot(tag, command)
        elif tag.state == ARBITRATE:
            pass
        elif command.kind == ACK:
            self._acknowledge(tag, command)
        elif command.kind == NAK or tag.state == REPLY or tag.state == ACKNOWLEDGED and command.kind == READ:
            tag.state = ARBITRATE
        elif number_in(command) == tag.number:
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
            append(&answer, tag.number, 16)
            self._send(tag, command, &answer)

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
        append_words(&answer, memory, EPC_BANK, 1, memory.sizes[<int>EPC_BANK])
        seal(&answer)
        tag.epc_replies += 1
        self._send(tag, command, &answer)

    cdef void _access(self, Tag *tag, const Command *command) noexcept nogil:
        cdef uint16_t number = tag.number if command.kind == READ else <uint16_t>draw(&self.dice)
        cdef Bits answer
        answer.count = 0
        if command.kind == READ:
            append_read(&answer, &self.memories[tag - self.tags], &command.bits)
        elif tag.state == ACKNOWLEDGED:
            tag.state, tag.number = SECURED, number
        append(&answer, number, 16)
        seal(&answer)
        self._send(tag, command, &answer)

    cdef void _send(self, Tag *tag, const Command *command, const Bits *bits) noexcept nogil:
        cdef Reply *reply = self.replies.add(bits, self.miller, self.pilot)
        if not reply:
            return
        cdef double drift = self.drift * either_way(&self.dice), chip_s = self.tpri_s / 2 / tag.clock
        cdef double t1_s = max(command.rtcal_s, 10 * self.tpri_s) * (2 - tag.clock) + 1.5e-6 * either_way(&self.dice)
        reply.emitter = command.emitter
        reply.steps = self.paths[command.emitter * self.count + (tag - self.tags)].steps
        reply.at_s = command.end_s + t1_s
        reply.chip_s, reply.growth_s = chip_s * (1 - drift / 2), chip_s * drift / reply.chips
        tag.reply_end_s = end_of(reply)
        self.last_end_s = max(self.last_end_s, tag.reply_end_s)
