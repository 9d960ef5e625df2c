# A simulated tag's memory: a row of the array that reader/sim/memory.py lays out.
from libc.stdint cimport uint16_t, uint32_t

from reader._ext.sim.command cimport append, crc16_register
from reader._ext.sim.replies cimport Bits

cdef enum:
    RESERVED_BANK, EPC_BANK, TID_BANK, USER_BANK

# Places in the row, which come before the banks.
cdef enum:
    LOCKS  # the ten action bits of a Lock
    KILLED
    STALE_CRC  # the EPC bank was written since the tag last powered up
    HEADER_WORDS

cdef struct Memory:
    uint16_t *header
    uint16_t *words[4]
    int sizes[4]


cdef inline int epc_end(const Memory *memory) noexcept nogil:
    """The word after the EPC that the PC declares."""
    return min(2 + (memory.words[<int>EPC_BANK][1] >> 11), memory.sizes[<int>EPC_BANK])


cdef inline uint32_t password(const Memory *memory, bint access) noexcept nogil:
    cdef const uint16_t *words = memory.words[<int>RESERVED_BANK] + 2 * access
    return <uint32_t>words[0] << 16 | words[1]


cdef inline void append_words(Bits *answer, const Memory *memory, int bank, int first, int stop) noexcept nogil:
    cdef int k
    for k in range(first, stop):
        append(answer, memory.words[bank][k], 16)


cdef inline void store_crc(Memory *memory) noexcept nogil:
    cdef Bits bits
    bits.count = 0
    append_words(&bits, memory, EPC_BANK, 1, epc_end(memory))
    memory.words[<int>EPC_BANK][0] = ~crc16_register(&bits)
    memory.header[<int>STALE_CRC] = False


cdef inline bint matches(const Memory *memory, int bank, int pointer, int length,
                         const unsigned char *mask) noexcept nogil:
    """A Select's test. Its bank 0 names a file type, which these tags lack."""
    cdef int k, address
    if bank == RESERVED_BANK or pointer + max(length, 1) > 16 * memory.sizes[bank]:
        return False
    for k in range(length - 1, -1, -1):  # tags differ most at the end
        address = pointer + k
        if memory.words[bank][address >> 4] >> (15 - (address & 15)) & 1 != mask[k]:
            return False
    return True
