from libc.stdint cimport int64_t, uint8_t, uint16_t, uint32_t, uint64_t

from reader._ext.sim.command cimport Command
from reader._ext.sim.memory cimport Memory
from reader._ext.sim.replies cimport Bits
from reader._ext.sim.tag cimport Tag

cdef enum:
    MAX_BLOCK_WORDS = 32
    MAX_WRITE_FAULTS = 256

# The latest change to a tag's memory. It is made at once, and taken back if the power fails before it is due.
cdef struct Change:
    Tag *tag
    uint16_t *words
    uint16_t old[MAX_BLOCK_WORDS]
    int count
    bint atomic
    double start_s
    double due_s


cdef class Access:
    cdef int block_words
    cdef double write_power  # against the power that wakes a tag
    cdef double write_s
    cdef uint64_t dice
    cdef readonly int64_t writes
    cdef uint8_t faults[MAX_WRITE_FAULTS]  # by the write's number, modulo the length
    cdef Change change

    # The reply to the last command, without its handle and CRC.
    cdef Bits answer
    cdef double delay_s  # above 0 for a delayed reply

    cdef bint obey(self, Tag *tag, Memory *memory, const Command *command, double power) noexcept nogil
    cdef void interrupt(self, Tag *tag, double at_s) noexcept nogil
    cdef bint _read(self, Tag *tag, Memory *memory, const Bits *bits) noexcept nogil
    cdef bint _write(self, Tag *tag, Memory *memory, const Command *command, double power) noexcept nogil
    cdef bint _lock(self, Tag *tag, Memory *memory, const Command *command, double power) noexcept nogil
    cdef bint _take_half(self, Tag *tag, Memory *memory, const Command *command, double power) noexcept nogil
    cdef void _begin_change(self, Tag *tag, uint16_t *words, int count, bint atomic, double at_s) noexcept nogil
    cdef bint _refuse(self, uint32_t code, bint delayed) noexcept nogil
