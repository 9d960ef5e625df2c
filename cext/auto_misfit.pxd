from libc.stdint cimport int64_t

from reader._ext.auto_fit cimport Canvas


cdef int64_t misfit(Canvas *canvas) noexcept nogil
