from libc.stdint cimport uint32_t

from reader._ext.joint.fit cimport Fit


cdef void cross(Fit *fit, int symbols, int lanes, uint32_t *random) noexcept nogil
cdef void reclock(Fit *fit, int chips, int lanes, uint32_t *random) noexcept nogil
cdef void reseat(Fit *fit, int lanes, uint32_t *random) noexcept nogil
cdef void knock_out(Fit *fit, uint32_t *random) noexcept nogil
