"""An RTL-SDR's unsigned bytes behind a Port's read call: from librtlsdr's USB thread, or from an rtl_tcp socket."""
from libc.errno cimport EAGAIN, EINTR, errno
from libc.stdint cimport int16_t, int64_t, uint8_t, uint32_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset
from posix.time cimport CLOCK_MONOTONIC, timespec

from reader._ext.drivers.host_clock cimport now_ns
from reader._ext.drivers.port cimport PORT_MORE_FRAGMENTS, PORT_OVERFLOW, PORT_STREAM_ERROR, PORT_TIMEOUT


cdef extern from "<pthread.h>" nogil:
    ctypedef struct pthread_mutex_t:
        pass
    ctypedef struct pthread_cond_t:
        pass
    ctypedef struct pthread_condattr_t:
        pass
    int pthread_mutex_init(pthread_mutex_t *, void *)
    int pthread_mutex_lock(pthread_mutex_t *)
    int pthread_mutex_unlock(pthread_mutex_t *)
    int pthread_condattr_init(pthread_condattr_t *)
    int pthread_condattr_setclock(pthread_condattr_t *, int)
    int pthread_cond_init(pthread_cond_t *, pthread_condattr_t *)
    int pthread_cond_signal(pthread_cond_t *)
    int pthread_cond_timedwait(pthread_cond_t *, pthread_mutex_t *, const timespec *)

cdef extern from "<poll.h>" nogil:
    enum:
        POLLIN
    struct pollfd:
        int fd
        short events
    int ppoll(pollfd *, unsigned long, const timespec *, void *)

cdef extern from "<sys/socket.h>" nogil:
    enum:
        MSG_DONTWAIT
        MSG_PEEK
    ssize_t recv(int, void *, size_t, int)

ctypedef void (*transfer_fn)(uint8_t *data, uint32_t size, void *context) noexcept nogil
ctypedef int (*read_async_fn)(void *device, transfer_fn callback, void *context, uint32_t transfers,
                              uint32_t size) noexcept nogil

cdef enum:
    SOCKET_BYTES = 65536

cdef struct Ring:
    pthread_mutex_t lock  # guards what follows, but never a copy
    pthread_cond_t changed
    uint8_t *data
    size_t size
    size_t start
    size_t filled
    bint overflowed
    bint ended

cdef struct Connection:
    int fd
    size_t held  # 1 while a sample's Q byte has not arrived
    uint8_t data[SOCKET_BYTES]


cdef void widen(const uint8_t *source, int16_t *target, size_t count) noexcept nogil:
    cdef size_t k
    for k in range(count):
        target[k] = <int16_t>(source[k] * 256 - 32640)  # zero is at 127.5


cdef timespec as_timespec(int64_t ns) noexcept nogil:
    cdef timespec value
    value.tv_sec, value.tv_nsec = ns // 1000000000, ns % 1000000000
    return value


cdef void take_transfer(uint8_t *data, uint32_t size, void *context) noexcept nogil:
    cdef Ring *ring = <Ring *>context
    cdef size_t end, first, whole = size - size % 2
    cdef bint fits
    pthread_mutex_lock(&ring.lock)
    fits = not ring.overflowed and whole <= ring.size - ring.filled
    ring.overflowed = not fits
    end = (ring.start + ring.filled) % ring.size
    pthread_mutex_unlock(&ring.lock)
    if fits:
        first = min(whole, ring.size - end)
        memcpy(ring.data + end, data, first)
        memcpy(ring.data, data + first, whole - first)
        pthread_mutex_lock(&ring.lock)
        ring.filled += whole
        pthread_mutex_unlock(&ring.lock)
    pthread_cond_signal(&ring.changed)


cdef int read_ring(void *device, void *stream, void **buffers, size_t count, int *flags, long long *time_ns,
                   long timeout_us) noexcept nogil:
    cdef Ring *ring = <Ring *>stream
    cdef timespec deadline = as_timespec(now_ns() + <int64_t>max(timeout_us, 0) * 1000)
    cdef size_t size
    cdef int result
    flags[0] = 0
    pthread_mutex_lock(&ring.lock)
    while not (ring.filled or ring.overflowed or ring.ended) and timeout_us > 0:
        if pthread_cond_timedwait(&ring.changed, &ring.lock, &deadline):
            break
    size = 2 * min(count, min(ring.filled, ring.size - ring.start) // 2)
    if ring.overflowed:  # what is queued is stale by now, so the stream resumes with the next transfer
        ring.start, ring.filled, ring.overflowed = 0, 0, False
        result = PORT_OVERFLOW
    elif not ring.filled:
        result = PORT_STREAM_ERROR if ring.ended else PORT_TIMEOUT
    else:
        result = size // 2
    pthread_mutex_unlock(&ring.lock)
    if result > 0:
        widen(ring.data + ring.start, <int16_t *>buffers[0], size)
        pthread_mutex_lock(&ring.lock)
        ring.start = (ring.start + size) % ring.size
        ring.filled -= size
        flags[0] = PORT_MORE_FRAGMENTS if ring.filled else 0
        pthread_mutex_unlock(&ring.lock)
    return result


cdef int read_socket(void *device, void *stream, void **buffers, size_t count, int *flags, long long *time_ns,
                     long timeout_us) noexcept nogil:
    cdef Connection *connection = <Connection *>stream
    cdef int64_t left_ns, deadline_ns = now_ns() + <int64_t>timeout_us * 1000
    cdef size_t size = connection.held, wanted = 2 * min(count, <size_t>SOCKET_BYTES // 2)
    cdef ssize_t got
    cdef timespec wait
    cdef pollfd readable
    flags[0] = 0
    if not count:
        return 0
    readable.fd, readable.events = connection.fd, POLLIN
    while size < 2:
        got = recv(connection.fd, connection.data + size, wanted - size, MSG_DONTWAIT)
        if got > 0:
            size += got
            connection.held = size % 2
            continue
        if got == 0 or errno not in (EAGAIN, EINTR):
            return PORT_STREAM_ERROR
        left_ns = deadline_ns - now_ns()
        if left_ns <= 0:
            return PORT_TIMEOUT
        wait = as_timespec(left_ns)
        ppoll(&readable, 1, &wait, NULL)
    widen(connection.data, <int16_t *>buffers[0], size - connection.held)
    connection.data[0] = connection.data[size - 1]
    if size == wanted and recv(connection.fd, connection.data + 1, 1, MSG_DONTWAIT | MSG_PEEK) > 0:
        flags[0] = PORT_MORE_FRAGMENTS
    return size // 2


cdef class UsbStream:
    """A ring between the thread that calls `fill` and the one that reads. `stream` and `read` are for a Port."""

    cdef Ring ring
    cdef readonly size_t stream, read

    def __cinit__(self, size_t ring_bytes):
        cdef pthread_condattr_t attributes
        if not 2 <= ring_bytes <= 1 << 30 or ring_bytes % 2:
            raise ValueError("the ring must hold whole samples, and at most 1 GiB")
        self.ring.data, self.ring.size = <uint8_t *>malloc(ring_bytes), ring_bytes
        if not self.ring.data:
            raise MemoryError()
        memset(self.ring.data, 0, ring_bytes)  # so that no page faults while streaming
        pthread_mutex_init(&self.ring.lock, NULL)
        pthread_condattr_init(&attributes)
        pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC)
        pthread_cond_init(&self.ring.changed, &attributes)
        self.stream, self.read = <size_t>&self.ring, <size_t>&read_ring

    def __dealloc__(self):
        free(self.ring.data)

    def fill(self, size_t read_async, size_t device, uint32_t transfers, uint32_t transfer_bytes):
        """Runs rtlsdr_read_async, given by its address, until that is cancelled or the dongle is lost."""
        with nogil:
            (<read_async_fn>read_async)(<void *>device, take_transfer, &self.ring, transfers, transfer_bytes)
            pthread_mutex_lock(&self.ring.lock)
            self.ring.ended = True
            pthread_mutex_unlock(&self.ring.lock)
            pthread_cond_signal(&self.ring.changed)


cdef class SocketStream:
    """Reads a connected socket, which stays its caller's. `stream` and `read` are for a Port."""

    cdef Connection connection
    cdef readonly size_t stream, read

    def __cinit__(self, int fd):
        self.connection.fd = fd
        self.stream, self.read = <size_t>&self.connection, <size_t>&read_socket
