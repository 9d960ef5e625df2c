# How compiled code calls a radio. These are SoapySDR's C stream calls, so its functions serve as they are;
# the simulator and the RTL-SDR sources offer the same. Samples are interleaved int16 I and Q.

ctypedef int (*read_fn)(void *device, void *stream, void **buffers, size_t count, int *flags, long long *time_ns,
                        long timeout_us) noexcept nogil
ctypedef int (*write_fn)(void *device, void *stream, const void **buffers, size_t count, int *flags, long long time_ns,
                         long timeout_us) noexcept nogil
ctypedef int (*status_fn)(void *device, void *stream, size_t *channel_mask, int *flags, long long *time_ns,
                          long timeout_us) noexcept nogil
ctypedef long long (*clock_fn)(void *device, const char *what) noexcept nogil

cdef enum:
    PORT_TIMEOUT = -1
    PORT_STREAM_ERROR = -2
    PORT_CORRUPTION = -3
    PORT_OVERFLOW = -4
    PORT_NOT_SUPPORTED = -5
    PORT_TIME_ERROR = -6
    PORT_UNDERFLOW = -7

cdef enum:
    PORT_END_BURST = 2
    PORT_HAS_TIME = 4
    PORT_ONE_PACKET = 16
    PORT_MORE_FRAGMENTS = 32

cdef struct Port:
    void *device
    void *stream
    read_fn read
    write_fn write
    status_fn status
    clock_fn clock
