"""What the host can do for a thread with deadlines. Everything here is asked for, and done without if refused."""

from __future__ import annotations

import contextlib
import ctypes
import gc
import mmap
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from reader.radio.priority import LOOP_PRIORITY, raised

SWITCH_INTERVAL_S = 0.0003  # the longest that one other Python thread keeps this one waiting for the GIL
_MCL_CURRENT, _MCL_ONFAULT = 1, 4
_PR_SET_TIMERSLACK = 29


class Granted(NamedTuple):
    priority: bool
    locked_memory: bool


@contextlib.contextmanager
def urgent() -> Iterator[Granted]:
    """For a thread of the radio's own. Enter it once the buffers exist: later ones are not locked."""
    libc = ctypes.CDLL(None)
    interval_s = sys.getswitchinterval()
    sys.setswitchinterval(min(interval_s, SWITCH_INTERVAL_S))
    if hasattr(libc, "prctl"):
        libc.prctl(_PR_SET_TIMERSLACK, *map(ctypes.c_ulong, (1, 0, 0, 0)))  # else a driver's sleeps run 50 us over
    gc.freeze()  # a full collection of every imported module would hold the GIL for many milliseconds
    locked = _lock_memory(libc)
    try:
        with raised(LOOP_PRIORITY) as priority:
            yield Granted(priority, locked)
    finally:
        gc.unfreeze()
        sys.setswitchinterval(interval_s)
        if locked:
            libc.munlockall()


def _lock_memory(libc: ctypes.CDLL) -> bool:
    """Only pages that get used: locking whole libraries and thread stacks would take much of a small host's memory."""
    locked = libc.mlockall(_MCL_CURRENT | _MCL_ONFAULT) == 0
    # The loop's own code is read in now, or its first rare branch would wait for the disk.
    for start, size in _loop_code():
        if libc.mlock(ctypes.c_void_p(start), ctypes.c_size_t(size)):
            libc.madvise(ctypes.c_void_p(start), ctypes.c_size_t(size), mmap.MADV_WILLNEED)
    return bool(locked)


def _loop_code() -> list[tuple[int, int]]:
    """The address and size of each mapping of the compiled modules and the maths library."""
    try:
        maps = Path("/proc/self/maps").read_text(errors="replace")
    except OSError:
        return []
    found = re.findall(r"^(\w+)-(\w+) r.*/(?:reader/_ext/(?!sim/).*|libm[.-][^/]*)$", maps, re.MULTILINE)
    return [(int(start, 16), int(end, 16) - int(start, 16)) for start, end in found]
