from libc.stdint cimport int64_t

from reader._ext.joint.fit cimport Fit, Model


cdef int64_t misfit(Model *model, const Fit *fit, int64_t excess) noexcept nogil
