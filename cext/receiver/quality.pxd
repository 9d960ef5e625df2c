from reader._ext.receiver.slot cimport MAX_ANTENNAS, Iq, Slot
from reader._ext.receiver.tracker cimport Tracker

# How well one tag explains the units. Powers are against the slot's noise, summed over antennas.
cdef struct Fit:
    Iq step_q4[MAX_ANTENNAS]  # the mean over the first few milliseconds
    double ebn0  # from the residual, not from the slot's noise
    double preamble  # coherent power of the known units; about 1 for noise
    double agreement  # that power's share of all the power in those units
    double signal, residual  # of one unit; noise alone leaves a residual of 1 for each antenna


# Sum up the tracker's first `units`, of which `known` are preamble.
cdef void assess(Tracker tracker, const Slot *slot, int units, int known, Fit *fit) noexcept nogil
# The share of the first units that have over a third of their mean size, which a burst's do not.
cdef double steady_share(Tracker tracker, int units) noexcept nogil
