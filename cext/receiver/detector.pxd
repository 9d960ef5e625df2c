# The interface of every RN16 detector.
from libc.stdint cimport int32_t, int64_t, uint16_t

from reader._ext.receiver.slot cimport MAX_ANTENNAS, Iq, Slot, dot

cdef enum:
    MAX_TAGS = 5

cdef struct Tag:
    uint16_t rn16  # bits that have not arrived yet are 0
    int64_t start_q16
    int64_t chip_q16  # the mean over the reply
    Iq step_q4[MAX_ANTENNAS]  # what one sample gains when the tag leaves its idle state
    int32_t trust  # larger is surer; comparable only within one verdict

cdef struct Verdict:
    int count  # 0 for an empty slot
    int bits  # leading RN16 bits that rest on samples; 16 for a whole reply
    bint decided  # enough has arrived to tell an empty slot from an occupied one
    int unexplained  # other tags that a frugal detector has found signs of, up to two
    Tag tags[MAX_TAGS]  # most trusted first


cdef inline double tag_ebn0(const Slot *slot, const Tag *tag) noexcept nogil:
    cdef double ratio = 0
    cdef int a
    for a in range(slot.antennas):
        ratio += <double>dot(tag.step_q4[a], tag.step_q4[a]) / slot.noise_q8[a]
    return ratio * slot.miller * tag.chip_q16 / (2 * 65536.0)


cdef class Detector:
    cdef Verdict verdict  # the best so far; it may be used after any step
    cdef bint can_be_frugal
    cdef public bint frugal  # set by the owner between slots: time is so short that one tag's RN16 will do
    cdef bint committed  # set by the owner within a slot: an ACK has begun with the verdict's first bits

    # Forget the last slot.
    cdef void begin(self, const Slot *slot) noexcept nogil
    # Do a few microseconds' work on the samples so far. True while another step, with no new samples, could
    # still improve the verdict. On a closed slot, steps until False give the best that the detector can do.
    cdef bint step(self, const Slot *slot) noexcept nogil
    cdef bint serves(self, int miller, int antennas, bint magnitude_only) noexcept nogil
