from reader._ext.detector cimport Detector
from reader._ext.slot cimport Slot


cdef class Probe:
    cdef Slot slot
    cdef int total

    cdef _begin(self, Detector detector)
    cdef list _tags(self, Detector detector)
