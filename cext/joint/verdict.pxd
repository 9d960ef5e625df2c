from libc.stdint cimport int32_t, int64_t

from reader._ext.joint.fit cimport Model, Fit
from reader._ext.receiver.detector cimport Verdict
from reader._ext.receiver.single cimport Single


cdef void fit_from(const Model *model, Single single, const Fit *earlier, Fit *fit) noexcept nogil
cdef void verdict_from(const Model *model, const Fit *fit, int antennas, Verdict *verdict) noexcept nogil
cdef int32_t end_q16(const Model *model, const Fit *fit) noexcept nogil
cdef int64_t lone_end_q16(const Model *model, Single single) noexcept nogil
cdef void regrid(Fit *fit, int old_cell_samples, int new_cell_samples) noexcept nogil
