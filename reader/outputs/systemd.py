"""Telling systemd that we are ready, alive or stopping. Outside a service this does nothing."""

from __future__ import annotations

import contextlib
import math
import os
import time


class Service:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        watchdog_us = os.environ.get("WATCHDOG_USEC", "")
        self._period_s = min(1.0, int(watchdog_us) / 4e6) if watchdog_us.isdecimal() else 1.0
        self._fed_at = -math.inf

    def alive(self) -> None:
        """Call whenever real work has been done. The first call says that we are ready."""
        if self._address and time.monotonic() - self._fed_at >= self._period_s:
            self._send(b"READY=1\nWATCHDOG=1")
            self._fed_at = time.monotonic()

    def stopping(self) -> None:
        if self._address:
            self._send(b"STOPPING=1")

    def _send(self, state: bytes) -> None:
        import socket

        # Each message says it all, so one that is lost is made good by the next.
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
            sock.sendto(state, socket.MSG_DONTWAIT, self._address)
