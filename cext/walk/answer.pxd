cimport cython

from reader._ext.receiver.reply cimport Reply
from reader._ext.receiver.slot cimport Slot

# What a command's slot is examined for.
cdef enum Listen:
    LISTEN_NOT
    LISTEN_POWER
    LISTEN_REPLY  # the power, and one tag's fit

cdef struct Reading:
    double along, across  # power at the link frequency, along the carrier and across it, against full scale
    bint clean  # one tag's reply stands out, and the rest holds
    bint single  # and it leaves nothing but noise
    double t, step_fs, phase_rad, ebn0, blf_hz


@cython.final
@cython.no_gc
cdef class Answer:
    cdef Reading reading


# False if the slot was cut short.
cdef bint measure_power(const Slot *slot, Reading *reading) noexcept nogil
cdef void fit_reply(const Slot *slot, Reply reply, Reading *reading) noexcept nogil
