"""Makes a stream whose int16 samples hold fewer bits, such as a bladeRF's 12, look like one at full scale."""
from libc.stdint cimport int16_t

from reader._ext.drivers.port cimport PORT_END_BURST, Port, read_fn, status_fn, write_fn
from reader._ext.receiver.slot cimport MAX_ANTENNAS

cdef enum:
    WRITE_SAMPLES = 4096

cdef struct Wrapped:
    Port port
    int channels
    int shift
    int16_t scratch[2 * WRITE_SAMPLES]


cdef int read_scaled(void *device, void *stream, void **buffers, size_t count, int *flags, long long *time_ns,
                     long timeout_us) noexcept nogil:
    cdef Wrapped *inner = <Wrapped *>stream
    cdef int channel, k, got = inner.port.read(device, inner.port.stream, buffers, count, flags, time_ns, timeout_us)
    cdef int16_t *values
    for channel in range(inner.channels):
        values = <int16_t *>buffers[channel]
        for k in range(2 * got):
            values[k] = max(-32768, min(32767, values[k] * (1 << inner.shift)))
    return got


cdef int write_scaled(void *device, void *stream, const void **buffers, size_t count, int *flags, long long time_ns,
                      long timeout_us) noexcept nogil:
    cdef Wrapped *inner = <Wrapped *>stream
    cdef const void *scratch = inner.scratch
    cdef size_t k
    if count > WRITE_SAMPLES:
        count = WRITE_SAMPLES
        flags[0] &= ~PORT_END_BURST
    for k in range(2 * count):
        inner.scratch[k] = (<const int16_t *>buffers[0])[k] >> inner.shift
    return inner.port.write(device, inner.port.stream, &scratch, count, flags, time_ns, timeout_us)


cdef int status_scaled(void *device, void *stream, size_t *channel_mask, int *flags, long long *time_ns,
                       long timeout_us) noexcept nogil:
    cdef Wrapped *inner = <Wrapped *>stream
    return inner.port.status(device, inner.port.stream, channel_mask, flags, time_ns, timeout_us)


cdef class Rescaled:
    """Wraps a Port that lacks `shift` bits. Its attributes replace the Port's, for as long as it lives."""

    cdef Wrapped inner
    cdef readonly size_t stream, read, write, status

    def __cinit__(self, port, int shift):
        if not (0 < shift < 16 and 1 <= port.channels <= MAX_ANTENNAS):
            raise ValueError("the shift or the number of channels is out of range")
        self.inner.port.stream = <void *><size_t>port.stream
        self.inner.port.read = <read_fn><size_t>port.read
        self.inner.port.write = <write_fn><size_t>port.write
        self.inner.port.status = <status_fn><size_t>port.status
        self.inner.channels, self.inner.shift = port.channels, shift
        self.stream = <size_t>&self.inner
        self.read = <size_t>&read_scaled if port.read else 0
        self.write = <size_t>&write_scaled if port.write else 0
        self.status = <size_t>&status_scaled if port.status else 0
