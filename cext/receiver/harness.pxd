from reader._ext.receiver.detector cimport Detector
from reader._ext.receiver.slot cimport Slot


cdef class Harness:
    cdef Slot slot
    cdef int total

    cdef _begin(self, Detector detector)
    cdef list _tags(self, Detector detector)
