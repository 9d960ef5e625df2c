"""What a simulated tag does once it has given its handle: Read, Write, BlockWrite, Access, Lock and Kill."""
from libc.string cimport memcpy

from reader._ext.sim.command cimport ACCESS, BLOCK_WRITE, KILL, LOCK, READ, UNKNOWN, WRITE, after_ebv, append, field
from reader._ext.sim.memory cimport EPC_BANK, KILLED, LOCKS, RESERVED_BANK, STALE_CRC, append_words, epc_end, password
from reader._ext.sim.tag cimport ARBITRATE, SECURED, lose_power
from reader._ext.sim.world cimport draw, either_way

# Gen2's error codes.
cdef enum:
    OTHER_ERROR = 0
    NOT_SUPPORTED = 1
    MEMORY_OVERRUN = 3
    MEMORY_LOCKED = 4
    INSUFFICIENT_POWER = 11

# The values of reader.sim.settings.WriteFault.
cdef enum:
    NO_FAULT, TORN, UNANSWERED, WRONG

cdef double REFUSAL_S = 100e-6  # before the error reply to a command that writes
cdef uint32_t PERMANENT_BITS = 0b0101010101


cdef bint barred(const Tag *tag, const Memory *memory, int bank, int first, int stop) noexcept nogil:
    """Whether a lock covers any of these words. Each field has two bits, lock and permanent, from the kill password
    down to User memory."""
    cdef int word, pair
    for word in range(first, stop):
        pair = memory.header[<int>LOCKS] >> (8 - 2 * (word // 2 if bank == RESERVED_BANK else bank + 1)) & 3
        if pair == 3 or pair == 2 and tag.state != SECURED:
            return True
    return False


cdef class Access:
    """`block_words` is the most that a BlockWrite takes. With 0 the tags do not know that command."""

    def __cinit__(self, int block_words, double write_power, double write_s, uint64_t seed):
        if not (0 <= block_words <= MAX_BLOCK_WORDS and write_power >= 1 and 0 < write_s <= 0.015):
            raise ValueError("a BlockWrite takes up to 32 words; a write needs up to 15 ms, and no less than a read")
        self.block_words, self.write_power, self.write_s, self.dice = block_words, write_power, write_s, seed

    def spoil(self, int fault, int skipped):
        """Gives a fault to the write that follows so many good ones."""
        if not (0 <= skipped < MAX_WRITE_FAULTS and TORN <= fault <= WRONG):
            raise ValueError("there is no such fault, or the write is too far ahead")
        self.faults[(self.writes + skipped) % MAX_WRITE_FAULTS] = fault

    cdef bint obey(self, Tag *tag, Memory *memory, const Command *command, double power) noexcept nogil:
        """The command bears the tag's handle. True if the tag answers."""
        self.answer.count, self.delay_s = 0, 0
        if command.kind == READ:
            return self._read(tag, memory, &command.bits)
        if command.kind == LOCK:
            return tag.state == SECURED and self._lock(tag, memory, command, power)
        if command.kind == BLOCK_WRITE:
            return self.block_words and self._write(tag, memory, command, power)
        if not tag.covered:
            return False
        if command.kind == WRITE:
            return self._write(tag, memory, command, power)
        return self._take_half(tag, memory, command, power)

    cdef void interrupt(self, Tag *tag, double at_s) noexcept nogil:
        """The tag loses power. Words are written in order, and the one in hand is left neither old nor new."""
        cdef Change *change = &self.change
        if tag != change.tag or at_s >= change.due_s:
            return
        cdef int done = <int>(change.count * max(at_s - change.start_s, 0) / (change.due_s - change.start_s))
        cdef uint16_t wanted = change.words[done]
        memcpy(change.words + done, change.old + done, 2 * (change.count - done))
        if not change.atomic:
            change.words[done] = wanted ^ <uint16_t>(1 + draw(&self.dice) % 0x7FF)  # a PC keeps a length that fits
        change.tag = NULL

    cdef bint _read(self, Tag *tag, Memory *memory, const Bits *bits) noexcept nogil:
        cdef uint32_t pointer
        cdef int bank = field(bits, 8, 2), count = field(bits, after_ebv(bits, 10, &pointer), 8), first = pointer
        cdef int stop = first + count if count else memory.sizes[bank]
        if not count and bank == EPC_BANK and first < epc_end(memory):
            stop = epc_end(memory)
        if not first < stop <= memory.sizes[bank]:
            return self._refuse(MEMORY_OVERRUN, False)
        if bank == RESERVED_BANK and barred(tag, memory, bank, first, stop):
            return self._refuse(MEMORY_LOCKED, False)
        append(&self.answer, 0, 1)
        append_words(&self.answer, memory, bank, first, stop)
        return True

    cdef bint _write(self, Tag *tag, Memory *memory, const Command *command, double power) noexcept nogil:
        cdef const Bits *bits = &command.bits
        cdef uint32_t pointer
        cdef int bank = field(bits, 8, 2), at = after_ebv(bits, 10, &pointer), first = pointer, count = 1, k
        cdef uint16_t cover = tag.cover
        if command.kind == BLOCK_WRITE:
            count, cover = field(bits, at, 8), 0
            at += 8
            if not count:
                return False
            if first % self.block_words + count > self.block_words:
                return self._refuse(NOT_SUPPORTED, True)
        if first + count > memory.sizes[bank]:
            return self._refuse(MEMORY_OVERRUN, True)
        if barred(tag, memory, bank, first, first + count) or bank == EPC_BANK and first == 0:
            return self._refuse(MEMORY_LOCKED, True)
        if bank == EPC_BANK and first == 1 and 2 + <int>((field(bits, at, 16) ^ cover) >> 11) > memory.sizes[bank]:
            return self._refuse(MEMORY_OVERRUN, True)
        if power < self.write_power:
            return self._refuse(INSUFFICIENT_POWER, True)
        self._begin_change(tag, memory.words[bank] + first, count, False, command.end_s)
        for k in range(count):
            self.change.words[k] = field(bits, at + 16 * k, 16) ^ cover
        memory.header[<int>STALE_CRC] |= bank == EPC_BANK

        cdef int fault = self.faults[self.writes % MAX_WRITE_FAULTS]
        self.faults[self.writes % MAX_WRITE_FAULTS] = NO_FAULT
        self.writes += 1
        if fault == WRONG:
            self.change.words[count - 1] ^= 1
        elif fault == TORN:
            self.interrupt(tag, command.end_s + self.delay_s / 2)
            lose_power(tag, command.end_s)
        return fault not in (TORN, UNANSWERED)

    cdef bint _lock(self, Tag *tag, Memory *memory, const Command *command, double power) noexcept nogil:
        cdef uint32_t mask = field(&command.bits, 8, 10), old = memory.header[<int>LOCKS]
        cdef uint32_t new = old & ~mask | field(&command.bits, 18, 10) & mask
        if (old ^ new) & 3 * (old & PERMANENT_BITS):
            return self._refuse(MEMORY_LOCKED, True)
        if power < self.write_power:
            return self._refuse(INSUFFICIENT_POWER, True)
        self._begin_change(tag, memory.header + LOCKS, 1, True, command.end_s)
        memory.header[<int>LOCKS] = new
        return True

    cdef bint _take_half(self, Tag *tag, Memory *memory, const Command *command, double power) noexcept nogil:
        """Access and Kill each bring a password in two halves. A wrong one shows only after the second."""
        cdef uint16_t half = field(&command.bits, 8, 16) ^ tag.cover
        cdef uint32_t wanted = password(memory, command.kind == ACCESS)
        if tag.halfway == UNKNOWN:
            tag.halfway, tag.first_half = command.kind, half
            return True
        tag.halfway = UNKNOWN
        if command.kind == KILL and not wanted:
            return self._refuse(OTHER_ERROR, True)
        if (<uint32_t>tag.first_half << 16 | half) != wanted:
            tag.state = ARBITRATE
            return False
        if command.kind == ACCESS:
            tag.state = SECURED
            return True
        if power < self.write_power:
            return self._refuse(INSUFFICIENT_POWER, True)
        self._begin_change(tag, memory.header + KILLED, 1, True, command.end_s)
        memory.header[<int>KILLED] = True
        return True

    cdef void _begin_change(self, Tag *tag, uint16_t *words, int count, bint atomic, double at_s) noexcept nogil:
        """Notes what the words hold, and prepares the reply that tells of success."""
        cdef Change *change = &self.change
        self.delay_s = self.write_s * (1 + 0.25 * either_way(&self.dice))
        change.tag, change.words, change.count, change.atomic = tag, words, count, atomic
        change.start_s, change.due_s = at_s, at_s + self.delay_s
        memcpy(change.old, words, 2 * count)
        append(&self.answer, 0, 1)

    cdef bint _refuse(self, uint32_t code, bint delayed) noexcept nogil:
        append(&self.answer, 1 << 8 | code, 9)
        self.delay_s = REFUSAL_S * delayed
        return True
