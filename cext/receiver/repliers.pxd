# The tags of the last slot. An ACK names one, whose strength and clock are then known before its EPC begins.
from libc.stdint cimport uint16_t

from reader._ext.receiver.detector cimport MAX_TAGS, Verdict, tag_ebn0
from reader._ext.receiver.slot cimport Slot

cdef struct Repliers:
    int count
    uint16_t rn16[MAX_TAGS]
    double ebn0[MAX_TAGS]
    double chip_s[MAX_TAGS]


cdef inline void note_repliers(Repliers *repliers, const Slot *slot, const Verdict *verdict) noexcept nogil:
    cdef int k
    repliers.count = min(verdict.count, MAX_TAGS)
    for k in range(repliers.count):
        repliers.rn16[k], repliers.ebn0[k] = verdict.tags[k].rn16, tag_ebn0(slot, &verdict.tags[k])
        repliers.chip_s[k] = verdict.tags[k].chip_q16 * slot.sample_s / 65536


cdef inline double strong_chip_s(const Repliers *repliers, uint16_t rn16) noexcept nogil:
    """That tag's chip, if it is so strong (15 dB) that its EPC can be read with less care. Otherwise 0."""
    cdef int k
    for k in range(repliers.count):
        if repliers.rn16[k] == rn16 and repliers.ebn0[k] > 30:
            return repliers.chip_s[k]
    return 0
