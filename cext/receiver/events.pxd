cimport cython
from libc.stdint cimport int64_t, uint8_t, uint16_t

from reader._ext.receiver.detector cimport MAX_TAGS, Verdict
from reader._ext.receiver.pie cimport MAX_FRAME_BITS, Heard
from reader._ext.receiver.reply cimport Reply
from reader._ext.receiver.slot cimport Slot

cdef enum:
    MAX_EVENTS = 2048
    EVENT_BITS = 262144

# Why something that was due gave no record. The names are in FAILURES.
cdef enum Failure:
    FAILED_COMMAND_CRC
    FAILED_NO_LINK
    FAILED_NO_EPC
    FAILED_EPC_CRC
    FAILED_NO_REPLY
    FAILED_REPLY_CRC
    FAILED_CUT_OFF
    FAILURE_COUNT

# Memory that was read from a tag after its EPC.
cdef struct Words:
    int first_bit, length

# What a whole reply shows of its tag, at the first antenna.
cdef struct Measure:
    double step_fs, phase_rad, ebn0, blf_hz

cdef void measure_reply(const Slot *slot, Reply reply, Measure *out) noexcept nogil

cdef struct Event:
    int kind
    double t
    int first_bit, length  # of a command or a reply
    Words tid, user
    int count  # of RN16s; for a reply, the code of the command that it answers
    uint16_t values[MAX_TAGS]
    bint crc_ok
    int miller
    Measure measure
    double offset_hz


@cython.final
cdef class ReadEvent:
    cdef public double t, rssi_dbfs, phase_rad, snr_db, blf_hz, offset_hz
    cdef public str words, tid, user, mode
    cdef public int miller


# What the compiled code has heard, until Python drains it. One thread at a time.
@cython.final
cdef class Events:
    cdef bint frames  # keep commands, RN16s and access replies too
    cdef int64_t slots[MAX_TAGS + 1]
    cdef int64_t failures[<int>FAILURE_COUNT]
    cdef readonly int64_t dropped  # for want of room
    cdef Event events[MAX_EVENTS]
    cdef uint8_t bits[EVENT_BITS]
    cdef int count, bit_count, last_read, last_code
    cdef double offset_hz  # the carrier's from the tuning, for the reads to come; only a listener sets it
    cdef bint holding  # while set, `drain` keeps back the last EPC and what followed it, so that words can still join

    # Room for several slots' events and the longest frames. Drain when there is not.
    cdef bint has_room(self) noexcept nogil
    cdef void add_failure(self, Failure failure) noexcept nogil
    cdef void add_command(self, const Heard *command, double rate_hz) noexcept nogil
    # Counts the slot, and keeps its RN16s if they are whole.
    cdef void add_verdict(self, const Slot *slot, const Verdict *verdict) noexcept nogil
    # Keeps a good EPC or an access reply, or counts why there was none.
    cdef void add_reply(self, const Slot *slot, Reply reply) noexcept nogil
    # Gives the words of a good Read reply to the last EPC as its TID. Call it before the next drain.
    cdef void add_tid(self, Reply reply) noexcept nogil
    # The same for any part of the TID or of User memory, from word `pointer` on. It must not leave a gap.
    cdef void add_words(self, Reply reply, bint is_user, int pointer) noexcept nogil

    cdef Event *_add(self, int kind, double t, const uint8_t *bits, int length) noexcept nogil
    cdef void _keep_from(self, int first) noexcept
    cdef str _binary(self, int first, int length)
    cdef str _hex(self, int first, int length)
    cdef object _named(self, const Event *event)
