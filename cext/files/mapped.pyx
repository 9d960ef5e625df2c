"""A part of a file, mapped into memory. Copying it with `read` would be a quarter of the work of decoding it.

If the file shrinks, or its disk fails, touching the map raises SIGBUS. The handler here then puts zeros in its place.
"""
cimport cython
from cpython.buffer cimport PyBuffer_FillInfo
from libc.signal cimport SIGBUS
from posix.mman cimport MAP_ANONYMOUS, MAP_FAILED, MAP_FIXED, MAP_POPULATE, MAP_PRIVATE, PROT_READ, mmap, munmap
from posix.signal cimport SA_SIGINFO, sigaction, sigaction_t, siginfo_t
from posix.types cimport off_t
from posix.unistd cimport _SC_PAGESIZE, sysconf

cdef enum:
    MAX_MAPS = 16

cdef struct Map:
    char *start  # NULL while the entry is free
    size_t size
    bint failed

cdef Map maps[MAX_MAPS]
cdef sigaction_t other_handler
cdef int map_count = 0


cdef void on_bus_error(int signal, siginfo_t *info, void *context) noexcept nogil:
    cdef Map *entry
    cdef int k
    for k in range(MAX_MAPS):
        entry = &maps[k]
        if entry.start and <size_t>(<char *>info.si_addr - entry.start) < entry.size:
            entry.failed = True
            if mmap(entry.start, entry.size, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0) != MAP_FAILED:
                return
    sigaction(SIGBUS, &other_handler, NULL)  # the fault comes again, and goes where it would have gone


cdef void count_maps(int change) noexcept:
    """The handler is in place only while there is a map."""
    global map_count
    cdef sigaction_t handler
    map_count += change
    if change > 0 and map_count == 1:
        sigaction(SIGBUS, NULL, &handler)
        handler.sa_sigaction, handler.sa_flags = on_bus_error, SA_SIGINFO
        sigaction(SIGBUS, &handler, &other_handler)
    elif not map_count:
        sigaction(SIGBUS, &other_handler, NULL)


@cython.final
cdef class Mapped:
    """A read-only buffer. OSError if the file cannot be mapped; reading it may still work."""

    cdef Map *entry
    cdef size_t skipped  # a map starts on a page

    def __cinit__(self, int descriptor, long long at, Py_ssize_t size):
        cdef int k = 0
        if at < 0 or size <= 0:
            raise ValueError("the part of the file is out of range")
        while k < MAX_MAPS and maps[k].start:
            k += 1
        self.skipped = at % sysconf(_SC_PAGESIZE)
        cdef void *start = MAP_FAILED if k == MAX_MAPS else mmap(
            NULL, self.skipped + size, PROT_READ, MAP_PRIVATE | MAP_POPULATE, descriptor, <off_t>(at - self.skipped))
        if start == MAP_FAILED:
            raise OSError("the file cannot be mapped")
        self.entry = &maps[k]
        self.entry[0] = Map(<char *>start, self.skipped + size, False)
        count_maps(1)

    def __dealloc__(self):
        cdef char *start
        if self.entry:
            start, self.entry.start = self.entry.start, NULL
            munmap(start, self.entry.size)
            count_maps(-1)

    def __getbuffer__(self, Py_buffer *view, int flags):
        PyBuffer_FillInfo(view, self, self.entry.start + self.skipped, self.entry.size - self.skipped, True, flags)

    @property
    def failed(self):
        """Some of it could not be read, and from then on it was all zeros."""
        return self.entry.failed
