from libc.stdint cimport int32_t, int64_t

from reader._ext.auto_fit cimport Canvas, Fit
from reader._ext.detector cimport Verdict
from reader._ext.single cimport Single


cdef void fit_from(const Canvas *canvas, Single single, const Fit *earlier, Fit *fit) noexcept nogil
cdef void verdict_from(const Canvas *canvas, const Fit *fit, int antennas, Verdict *verdict) noexcept nogil
cdef int32_t end_q16(const Canvas *canvas, const Fit *fit) noexcept nogil
cdef int64_t lone_end_q16(const Canvas *canvas, Single single) noexcept nogil
cdef void regrid(Fit *fit, int old_cell_samples, int new_cell_samples) noexcept nogil
