from reader._ext.receiver.slot cimport Iq, Slot
from reader._ext.receiver.tracker cimport Tracker

cdef bint is_tone(Tracker tracker, const Slot *slot, Iq step) noexcept nogil
# By how many chips the reply starts after the tracker's guess. False while the preamble is not all in.
cdef bint find_shift(Tracker tracker, const Slot *slot, int *shift) noexcept nogil
