"""What the host can do for a thread with deadlines. Everything here is asked for, and done without if refused."""

from __future__ import annotations

import contextlib
import ctypes
import gc
import os
import resource
import sys
from collections.abc import Iterator
from typing import NamedTuple

PRIORITY = 45  # under the kernel's interrupt threads (50) and the USB thread, which bring the samples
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
    granted = Granted(_set_policy("SCHED_FIFO", PRIORITY), _lock_memory(libc))
    try:
        yield granted
    finally:
        gc.unfreeze()
        sys.setswitchinterval(interval_s)
        if granted.priority:
            _set_policy("SCHED_OTHER", 0)
        if granted.locked_memory:
            libc.munlockall()


def _set_policy(policy: str, priority: int) -> bool:
    try:
        allowed = resource.getrlimit(resource.RLIMIT_RTPRIO)[0]
        wanted = min(priority, allowed) if allowed > 0 else priority
        os.sched_setscheduler(0, getattr(os, policy), os.sched_param(wanted))
    except (OSError, AttributeError):
        return False
    return True


def _lock_memory(libc: ctypes.CDLL) -> bool:
    """Only pages that get used: locking whole libraries and thread stacks would take much of a small host's memory."""
    return bool(libc.mlockall(_MCL_CURRENT | _MCL_ONFAULT) == 0)
