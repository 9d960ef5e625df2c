cimport cython
from libc.stdint cimport int64_t, uint8_t

from reader._ext.receiver.pie cimport MAX_FRAME_BITS, Answer
from reader._ext.receiver.quality cimport Fit
from reader._ext.receiver.slot cimport Slot
from reader._ext.receiver.sync cimport Sync
from reader._ext.receiver.tracker cimport Tracker

cdef enum ReplyState:
    REPLY_LISTENING  # too early to tell
    REPLY_ABSENT  # no preamble
    REPLY_ARRIVING  # still this on a closed slot: the reply was cut off
    REPLY_COMPLETE  # see crc_ok


@cython.final
cdef class Reply:
    cdef ReplyState state
    # These hold from REPLY_ARRIVING on, and grow better as the reply arrives.
    cdef int length  # in bits, with the CRC; 0 until the reply has said
    cdef int known_bits  # in `bits` so far: every one of an RN16, but only the head of an unfinished frame
    cdef uint8_t bits[MAX_FRAME_BITS]
    cdef int64_t start_q16, chip_q16
    cdef int64_t end_q16  # of the dummy bit; 0 while the length is unknown
    cdef Fit fit  # also after REPLY_ABSENT
    cdef bint crc_ok  # true for a whole RN16
    cdef bint hurried  # set by the owner: leave the passes after a bad CRC, or over an unclean RN16, to `retry`
    cdef bint may_improve  # such an RN16 waits for them

    cdef Sync sync
    cdef Tracker tracker
    cdef Answer answer
    cdef int words, sync_chips, searches
    cdef bint aligned
    cdef bint clock_known  # so only the start was searched for
    cdef uint8_t scratch[MAX_FRAME_BITS + 1]

    # Await an RN16, EPC, HANDLE, WORDS (so many; 0 for the rest of the bank) or DELAYED answer, or an error in
    # place of the last two. Words of unknown number are complete only on a closed slot.
    cdef void begin(self, Answer answer, int words) noexcept nogil
    # Take in the slot's new samples; cheap if there are few. The slot's link must be known.
    cdef ReplyState advance(self, const Slot *slot) noexcept nogil
    # Follow an arriving RN16 over the new samples and renew `fit`, with no new search.
    cdef void glance(self, const Slot *slot) noexcept nogil
    # Make the passes that a hurried reader left out. True if the CRC is good now.
    cdef bint retry(self, const Slot *slot) noexcept nogil

    cdef int _total_chips(self, const Slot *slot) noexcept nogil
    cdef bint _search_can_wait(self, const Slot *slot) noexcept nogil
    cdef bint _acquire(self, const Slot *slot) noexcept nogil
    cdef void _start(self, const Slot *slot, int candidate) noexcept nogil
    cdef ReplyState _test_preamble(self, const Slot *slot) noexcept nogil
    cdef bint _align(self, const Slot *slot) noexcept nogil
    cdef int _detect(self, int most_bits, bint ends) noexcept nogil
    cdef void _read_length(self, const Slot *slot) noexcept nogil
    cdef void _find_length(self, const Slot *slot) noexcept nogil
    cdef int _wanted_units(self) noexcept nogil
    cdef bint _follow(self, const Slot *slot) noexcept nogil
    cdef bint _check(self, const Slot *slot) noexcept nogil
    cdef void _finish_rn16(self, const Slot *slot, bint hurried) noexcept nogil
    cdef bint _fit_rn16(self, const Slot *slot, bint hurried) noexcept nogil
    cdef bint _finish_frame(self, const Slot *slot) noexcept nogil
    cdef bint _narrow(self, const Slot *slot, int gate, double gain) noexcept nogil
    cdef void _note_times(self, const Slot *slot) noexcept nogil
