from libc.stdint cimport int16_t, int64_t

from reader._ext.loop.live_receiver cimport LiveReceiver
from reader._ext.drivers.port cimport Port
from reader._ext.receiver.slot cimport MAX_ANTENNAS

cdef enum:
    MAX_READ = 4096
    READ_TIMEOUT_US = 100000


cdef class Consumer:
    cdef void take(self, const int16_t *first, const int16_t *second, int count) noexcept nogil
    cdef void skip(self, int64_t count) noexcept nogil


cdef class RxStream:
    cdef LiveReceiver receiver
    cdef Consumer consumer  # unless it is None, it gets the samples in the receiver's place
    cdef Port port
    cdef int antennas, mtu
    cdef double rate_hz, stall_s
    cdef bint timestamps, lockstep, host_clock
    cdef int16_t buffers[MAX_ANTENNAS][2 * MAX_READ]
    cdef long long expected_ns, epoch_ns
    cdef bint timed
    cdef double least_delay_s, idle_since_s
    cdef double read_at_s  # `present_s` when the last read returned
    cdef int idle_reads
    cdef long timeout_us  # of one read

    cdef object ring_owner
    cdef int16_t *ring
    cdef int64_t ring_samples

    cdef readonly int block_samples
    cdef readonly int64_t samples, lost_samples, overflows
    cdef readonly bint stalled
    cdef bint broken  # samples are missing; whoever acts on that clears it

    cdef int64_t pull(self, int count) noexcept nogil
    cdef void drain(self) noexcept nogil
    cdef double present_s(self) noexcept nogil

    cdef double _delay_s(self) noexcept nogil
    cdef int16_t *_first_buffer(self, int count) noexcept nogil
    cdef void _accept(self, const int16_t *first, int count, int flags, long long time_ns) noexcept nogil
    cdef void _refuse(self, int code) noexcept nogil
    cdef void _record(self, const int16_t *first, int64_t count) noexcept nogil

    cdef inline double now_s(self) noexcept nogil:
        """The end of the samples that have been read."""
        return self.samples / self.rate_hz

    cdef inline double block_s(self) noexcept nogil:
        return self.block_samples / self.rate_hz
