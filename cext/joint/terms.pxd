from libc.stdint cimport int64_t

from reader._ext.joint.fit cimport Fit, Model


cdef bint add_term(Model *model, Fit *fit, int64_t coupling_price, int64_t drift_price) noexcept nogil
cdef void prune_terms(const Model *model, Fit *fit, int64_t price) noexcept nogil
