from libc.stdint cimport int64_t

from reader._ext.joint.fit cimport Model


cdef int64_t misfit(Model *model) noexcept nogil
