from libc.stdint cimport int8_t, int64_t

from reader._ext.auto_fit cimport Canvas, Track


cdef void retime(const Canvas *canvas, Track *track, int index, const int8_t *drawn, int64_t residual) noexcept nogil
