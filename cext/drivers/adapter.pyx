"""Stands between the loop and a SoapySDR driver whose stream calls are not quite those of port.pxd."""
from libc.stdint cimport int16_t

from reader._ext.drivers.port cimport (
    PORT_END_BURST, PORT_MORE_FRAGMENTS, PORT_OVERFLOW, Port, read_fn, status_fn, write_fn)
from reader._ext.receiver.slot cimport MAX_ANTENNAS

cdef enum:
    WRITE_SAMPLES = 4096
    USB_PACKET_SAMPLES = 128
    HEADER_SAMPLES = 2  # a B2x0's packet begins with 8 bytes

cdef struct Wrapped:
    Port port
    int channels
    int shift
    size_t mtu
    size_t block
    size_t in_block  # samples of the present block that have passed
    long least_timeout_us
    bint short_packets
    int16_t scratch[2 * WRITE_SAMPLES]

cdef int16_t SILENCE[2 * WRITE_SAMPLES]


cdef int read_adapted(void *device, void *stream, void **buffers, size_t count, int *flags, long long *time_ns,
                      long timeout_us) noexcept nogil:
    cdef Wrapped *inner = <Wrapped *>stream
    cdef int16_t *values
    cdef int channel, k, got
    if inner.block:
        count = min(count, inner.block - inner.in_block)
    got = inner.port.read(device, inner.port.stream, buffers, count, flags, time_ns, timeout_us)
    for channel in range(inner.channels if inner.shift else 0):
        values = <int16_t *>buffers[channel]
        for k in range(2 * got):
            values[k] = max(-32768, min(32767, values[k] * (1 << inner.shift)))
    if got == PORT_OVERFLOW:
        inner.in_block = 0
    elif got > 0 and inner.block:
        inner.in_block = (inner.in_block + got) % inner.block
        flags[0] |= PORT_MORE_FRAGMENTS if inner.in_block else 0
    return got


cdef int write_adapted(void *device, void *stream, const void **buffers, size_t count, int *flags, long long time_ns,
                       long timeout_us) noexcept nogil:
    cdef Wrapped *inner = <Wrapped *>stream
    cdef const void *channels[2]
    cdef size_t k, part = min(count, inner.mtu)
    cdef int taken
    if inner.block:
        part = min(part, inner.block - inner.in_block)
    if inner.short_packets and (part + HEADER_SAMPLES) % USB_PACKET_SAMPLES == 0:
        part -= 1
    if part < count:
        flags[0] &= ~PORT_END_BURST
    channels[0], channels[1] = buffers[0], SILENCE  # a stream of one channel ignores the second
    if inner.shift:
        for k in range(2 * part):
            inner.scratch[k] = (<const int16_t *>buffers[0])[k] >> inner.shift
        channels[0] = inner.scratch
    timeout_us = max(timeout_us, inner.least_timeout_us)
    taken = inner.port.write(device, inner.port.stream, channels, part, flags, time_ns, timeout_us)
    if taken > 0 and inner.block:
        inner.in_block = (inner.in_block + taken) % inner.block
    return taken


cdef int status_adapted(void *device, void *stream, size_t *channel_mask, int *flags, long long *time_ns,
                        long timeout_us) noexcept nogil:
    cdef Wrapped *inner = <Wrapped *>stream
    return inner.port.status(device, inner.port.stream, channel_mask, flags, time_ns, timeout_us)


cdef class Adapter:
    """Its attributes replace the Port's, for as long as it lives. A second transmit channel is fed zeros.

    shift             The driver's int16 samples lack so many bits, as a bladeRF's lack 4.
    block             No call runs past the end of a block of so many samples, and reads flag what is left of one.
                      A HackRF's driver reports a call that times out there as having moved nothing.
    least_timeout_us  A write with a shorter timeout would wait for ever.
    short_packets     No write may exactly fill its last USB packet.
    """

    cdef Wrapped inner
    cdef readonly size_t stream, read, write, status

    def __cinit__(self, port, int shift=0, size_t block=0, long least_timeout_us=0, bint short_packets=False):
        if not (0 <= shift < 16 and 1 <= port.channels <= MAX_ANTENNAS and port.mtu_samples > 0):
            raise ValueError("the shift, the number of channels or the MTU is out of range")
        self.inner.port.stream = <void *><size_t>port.stream
        self.inner.port.read = <read_fn><size_t>port.read
        self.inner.port.write = <write_fn><size_t>port.write
        self.inner.port.status = <status_fn><size_t>port.status
        self.inner.channels, self.inner.mtu = port.channels, min(port.mtu_samples, WRITE_SAMPLES)
        self.inner.shift, self.inner.block = shift, block
        self.inner.least_timeout_us, self.inner.short_packets = least_timeout_us, short_packets
        self.stream = <size_t>&self.inner
        self.read = <size_t>&read_adapted if port.read else 0
        self.write = <size_t>&write_adapted if port.write else 0
        self.status = <size_t>&status_adapted if port.status else 0

    def restart(self):
        """The driver has dropped its part block."""
        self.inner.in_block = 0
