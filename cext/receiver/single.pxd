from reader._ext.receiver.detector cimport Detector
from reader._ext.receiver.reply cimport Reply


cdef class Single(Detector):
    cdef Reply reply  # has the state, the fit, the tracker and the search's candidates
    cdef int seen  # samples at the last step
