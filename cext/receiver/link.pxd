from reader._ext.receiver.matrix cimport Covariance
from reader._ext.receiver.pie cimport Heard
from reader._ext.receiver.slot cimport Iq, Link, Slot

cdef double clock_tolerance(double blf_hz) noexcept nogil
cdef void link_from_query(Link *link, const Heard *query, double rate_hz) noexcept nogil
cdef void blf_range(double rtcal_s, double *slowest_hz, double *fastest_hz) noexcept nogil
cdef bint aim_slot(Slot *slot, const Link *link, double command_end_s) noexcept nogil
cdef int longest_answer(const Slot *slot, const Heard *command) noexcept nogil
cdef int decimation_for(double rate_hz, double blf_hz) noexcept nogil
cdef double quiet_covariance(const Iq *sums, int first, int end, int chip, Covariance *noise) noexcept nogil
cdef double quiet_noise(const Slot *slot, int antenna) noexcept nogil
