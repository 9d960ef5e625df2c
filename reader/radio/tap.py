"""Reads a Port from Python, for work that has no deadline."""

from __future__ import annotations

import ctypes
import math
import time
from ctypes import POINTER, byref, c_int, c_long, c_longlong, c_size_t, c_void_p
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reader.errors import RadioError
from reader.radio.base import Port
from reader.radio.reopening import STALL_S
from reader.radio.soapy_library import HAS_TIME

READ_CALL = ctypes.CFUNCTYPE(
    c_int, c_void_p, c_void_p, POINTER(c_void_p), c_size_t, POINTER(c_int), POINTER(c_longlong), c_long
)
TIMEOUT, CORRUPTION, OVERFLOW = -1, -3, -4
WAIT_S = 0.1
WINDOW_S = 0.5
LONGEST_GAP_S = 3600.0  # a longer jump in the timestamps means that the radio's clock was set
CLOCK_ERROR = 2e-4  # the most by which a radio's clock is taken to differ from the host's


class Segment(NamedTuple):
    lost_before: int
    samples: NDArray[np.int16]  # (count, channels, 2), with no gap inside


class Tap:
    """`behind_s` is how far the count of samples has fallen behind the host's clock: a backlog, or a silent loss."""

    def __init__(self, port: Port, name: str) -> None:
        self.overflows = 0
        self.behind_s = 0.0
        self._least_late_s, self._window_end_s = math.inf, time.monotonic() + WINDOW_S
        self._port, self._name, self._call = port, name, READ_CALL(port.read)
        self._idle_s = 0.0
        self._overflowed = False
        self._next_ns: float | None = None
        self._sampled_s = math.inf  # by the host's clock, when the last sample read could first have been read

    def read(self, count: int) -> list[Segment]:
        """Up to `count` samples; fewer if the radio pauses. Raises RadioError once it has stalled or failed."""
        planes = np.empty((self._port.channels, count, 2), np.int16)
        bases = [plane.ctypes.data for plane in planes]
        gaps, filled = {0: 0}, 0
        while filled < count:
            began_s = time.monotonic()
            got, time_ns = self._read_piece([base + 4 * filled for base in bases], count - filled)
            if got > 0:
                self._idle_s = 0.0
                if lost := self._lost_before(got, time_ns):
                    gaps[filled] = lost
                filled += got
                continue
            self._overflowed |= got in (OVERFLOW, CORRUPTION)
            if not filled:
                self._endure(got, began_s)
            break
        cuts = zip(gaps.items(), [*gaps, filled][1:], strict=True)
        return [
            Segment(lost, np.ascontiguousarray(planes[:, start:end].swapaxes(0, 1)))
            for (start, lost), end in cuts
            if end > start
        ]

    def _read_piece(self, addresses: list[int], count: int) -> tuple[int, int | None]:
        port, flags, time_ns = self._port, c_int(), c_longlong()
        buffers = (c_void_p * len(addresses))(*addresses)
        got = self._call(port.device, port.stream, buffers, count, byref(flags), byref(time_ns), round(WAIT_S * 1e6))
        return got, time_ns.value if port.timestamps and flags.value & HAS_TIME else None

    def _lost_before(self, count: int, time_ns: int | None) -> int:
        """Timestamps give the size of a gap exactly. Without them, the host's clock gives an estimate."""
        rate_hz, now_s, lost = self._port.rate_hz, time.monotonic(), 0
        if time_ns is not None and self._next_ns is not None:
            gap_s = (time_ns - self._next_ns) * 1e-9
            lost = round(gap_s * rate_hz) if 1.5 / rate_hz < gap_s < LONGEST_GAP_S else 0
        if self._overflowed and not lost and self._sampled_s < math.inf:
            lost = max(1, round((now_s - self._sampled_s) * rate_hz) - count)
        self.overflows += bool(lost or self._overflowed)
        self._overflowed = False
        self._next_ns = None if time_ns is None else time_ns + count * 1e9 / rate_hz
        self._sampled_s = min(now_s, self._sampled_s + (lost + count) / rate_hz * (1 + CLOCK_ERROR))
        self._note_lateness(now_s)
        return lost

    def _note_lateness(self, now_s: float) -> None:
        """Samples come in bursts, so only the promptest read of each window counts."""
        self._least_late_s = min(self._least_late_s, now_s - self._sampled_s)
        if now_s >= self._window_end_s:
            self.behind_s, self._least_late_s, self._window_end_s = self._least_late_s, math.inf, now_s + WINDOW_S

    def _endure(self, code: int, began_s: float) -> None:
        """Only time spent waiting here counts towards a stall, so a slow caller is not taken for a dead radio."""
        if code not in (0, TIMEOUT, CORRUPTION, OVERFLOW):
            raise RadioError(f"{self._name} broke off its stream (error {code}). {self._port.explain()}")
        time.sleep(max(0.0, began_s + 1e-3 - time.monotonic()))  # some drivers do not wait for their timeout
        self._idle_s += time.monotonic() - began_s
        if self._idle_s > STALL_S:
            raise RadioError(f"{self._name} has sent no samples for {STALL_S:g} s. {self._port.explain()}")
