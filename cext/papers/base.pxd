from libc.stdint cimport int64_t

from reader._ext.receiver.detector cimport Detector, Tag
from reader._ext.receiver.slot cimport MAX_ANTENNAS, Iq, Slot


cdef class Baseline(Detector):
    cdef Detector finder
    cdef Slot reply  # the slot, cut off a little after the reply
    cdef int stage  # how often `work` has run on this slot
    cdef bint finished

    cdef Tag tags[2]  # on entry to `work`, both hold the clock that was acquired
    cdef int tag_count
    cdef Iq dc_q4[MAX_ANTENNAS]

    cdef Tag assumed[2]
    cdef int assumed_count
    cdef bint steps_known  # then `tags`, `tag_count` and `dc_q4` are the truth, and need no estimating

    # One stage of the receiver, once the whole reply is in. True while stages remain.
    cdef bint work(self) noexcept nogil
    # How long to wait for other tags after the acquired one has ended.
    cdef int margin_chips(self, const Slot *slot) noexcept nogil

    cdef bint acquire(self, const Slot *slot) noexcept nogil
    cdef void report(self, const Tag *tag, int64_t trust_squared) noexcept nogil
    cdef void fit_lone_tag(self) noexcept nogil
    cdef int collided_antenna(self) noexcept nogil
    cdef void find_corners(self, int antenna, Iq both_q4) noexcept nogil


cdef class Separated:
    cdef Slot slot  # one tag's signal, separated from the others': real, on one antenna
    cdef Iq *sums
    cdef Detector finder

    cdef void begin(self, const Slot *source, int64_t noise_q8) noexcept nogil
    cdef bint find(self, Tag *tag) noexcept nogil


cdef int64_t second_tag_price(const Slot *slot, const Tag *first) noexcept nogil
cdef int drift_margin_chips(const Slot *slot) noexcept nogil
