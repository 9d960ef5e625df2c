from libc.stdint cimport uint8_t, uint16_t

from reader._ext.loop.command_queue cimport Bits
from reader._ext.loop.duplex cimport Duplex
from reader._ext.loop.handshake cimport Handshake
from reader._ext.loop.live_receiver cimport LiveReceiver
from reader._ext.receiver.pie cimport Answer

cdef enum:
    MAX_STEPS = 4
    MAX_WORDS = 16  # of one Read
    MAX_CONTACTS = 512
    MAX_REPLY_BITS = 33 + 16 * MAX_WORDS

cdef struct Step:
    Bits opening  # the command up to its handle
    int cover_at  # where a word is to be XORed with the last reply's number; 0 for nowhere
    Answer answer
    int words, tries
    double most_s  # one try, with its reply

cdef struct StepList:
    int count
    Step steps[MAX_STEPS]

cdef struct Contact:
    long long read  # which of the receiver's good EPCs it followed, counted from 1
    int answered
    int lengths[MAX_STEPS]
    uint8_t replies[MAX_STEPS][MAX_REPLY_BITS]


cdef class Access:
    cdef Handshake handshake
    cdef Duplex duplex
    cdef LiveReceiver receiver
    cdef Step request_handle
    cdef StepList first_steps
    cdef readonly bint wanted
    cdef bint always_hold
    cdef readonly bint holding
    cdef double queue_s
    cdef uint16_t handle, last_number
    cdef Contact contacts[MAX_CONTACTS]
    cdef int contact_count

    cdef bint open(self) noexcept nogil
    cdef void release(self, bint done) noexcept nogil

    cdef bint _follow(self, StepList *steps, Contact *contact) noexcept nogil
    cdef bint _exchange(self, const Step *step, uint16_t number) noexcept nogil
    cdef bint _has_time(self, const Step *step) noexcept nogil
