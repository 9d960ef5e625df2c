"""Real-time priorities. Each is asked for, and done without if refused."""

from __future__ import annotations

import contextlib
import os
import resource
from collections.abc import Iterator

POLICY = os.SCHED_FIFO
# Every sample passes through a driver's threads, so the slot loop must not keep them waiting.
DRIVER_PRIORITY = 60
LOOP_PRIORITY = 45  # also under the kernel's interrupt threads, at 50


def raise_thread(priority: int) -> bool:
    """For the calling thread. Under a low limit, the slot loop still stays below the drivers."""
    allowed = resource.getrlimit(resource.RLIMIT_RTPRIO)[0]
    if allowed > 0:
        priority = min(priority, allowed if priority >= DRIVER_PRIORITY else max(allowed - 1, 1))
    try:
        os.sched_setscheduler(0, POLICY, os.sched_param(priority))
    except OSError:
        return False
    return True


@contextlib.contextmanager
def raised(priority: int) -> Iterator[bool]:
    """Tells whether it was granted. Threads that start meanwhile inherit the priority, and keep it."""
    before = os.sched_getscheduler(0), os.sched_getparam(0)
    granted = raise_thread(priority)
    try:
        yield granted
    finally:
        if granted:
            os.sched_setscheduler(0, *before)
