"""Keeps SoapySDR's warnings until Python asks for them.

Drivers log from inside their stream calls, where neither the terminal nor the GIL may be waited for.
"""
from cpython.pythread cimport (NOWAIT_LOCK, WAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock,
                               PyThread_release_lock, PyThread_type_lock)
from libc.string cimport memcpy, strncpy

import re

SOURCE_LINE = re.compile(r"^\[\w+\.[ch]pp:\d+\] ")  # UHD begins with the place in its own code

cdef enum:
    WARNING = 4  # larger levels are chatter, down to a letter for each overflow
    LINES = 16
    LINE_BYTES = 2048  # UHD is wordy, and puts the remedy last

cdef char kept[LINES][LINE_BYTES]
cdef int count = 0
cdef PyThread_type_lock lock = PyThread_allocate_lock()


cdef void keep(int level, const char *message) noexcept nogil:
    global count
    if level > WARNING or not message or not PyThread_acquire_lock(lock, NOWAIT_LOCK):
        return
    if count < LINES:
        strncpy(kept[count], message, LINE_BYTES - 1)
        count += 1
    PyThread_release_lock(lock)


def handler_address():
    return <size_t>&keep


def take():
    """The first few warnings since the last call."""
    global count
    cdef char lines[LINES][LINE_BYTES]
    cdef int taken
    PyThread_acquire_lock(lock, WAIT_LOCK)
    memcpy(lines, kept, sizeof(kept))
    taken, count = count, 0
    PyThread_release_lock(lock)
    texts = [" ".join(lines[k].decode("utf-8", "replace").split()) for k in range(taken)]
    return [SOURCE_LINE.sub("", text) for text in texts]
