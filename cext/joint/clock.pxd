from libc.stdint cimport int8_t, int64_t

from reader._ext.joint.fit cimport Model, Track


cdef void retime(const Model *model, Track *track, int index, const int8_t *drawn, int64_t residual) noexcept nogil
