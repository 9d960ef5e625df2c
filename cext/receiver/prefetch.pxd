# A mapped file comes from main memory. Asking for the next chunk a little at a time, while this one is worked on,
# hides that wait. Many requests at once would only fill the processor's queue.

cdef extern from * nogil:
    void __builtin_prefetch(const void *address, int for_writing, int locality)

cdef enum:
    PREFETCHES = 8  # at a time
    PREFETCH_STRIDE = 128  # bytes. Processors fetch the cache lines between by themselves
    PREFETCHED_BYTES = 3072  # which the kernel that loads a chunk has asked for already

cdef struct Prefetch:
    const char *at
    const char *end


cdef inline Prefetch prefetch_of(const char *start, Py_ssize_t size, Py_ssize_t chunk_size) noexcept nogil:
    return Prefetch(start + min(size, <Py_ssize_t>PREFETCHED_BYTES), start + min(size, chunk_size + PREFETCHED_BYTES))


cdef inline void prefetch_some(Prefetch *coming) noexcept nogil:
    cdef int k
    if coming.end - coming.at >= PREFETCHES * PREFETCH_STRIDE:
        for k in range(PREFETCHES):
            __builtin_prefetch(coming.at + k * PREFETCH_STRIDE, 0, 2)
        coming.at += PREFETCHES * PREFETCH_STRIDE
