"""Writing to a pipe or a terminal from a thread of its own, so that one that nobody reads holds up nothing else."""

from __future__ import annotations

import contextlib
import errno
import math
import os
import select
import stat
import threading
import time
from collections import deque
from typing import TextIO

from reader.cli import console

PATIENCE_S = 3.0  # for what is still to be written, once the run has been told to stop
LIVE_BYTES = 8 << 20  # over a minute of JSON, at 300 reads a second
_WAITING_BYTES = 1 << 18
_POLL_S = 0.1


def descriptor_that_may_block(stream: TextIO | None) -> int | None:
    with contextlib.suppress(OSError, ValueError):
        if stream is not None:
            mode = os.fstat(stream.fileno()).st_mode
            if stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode) or stream.isatty():
                return stream.fileno()
    return None


class Spool:
    """When full, a live one refuses text, and any other makes its caller wait. A closed pipe sets `stop`."""

    def __init__(self, stream: TextIO, stop: threading.Event, *, live: bool, stops_run: bool = True) -> None:
        stream.flush()
        # Not through the stream itself, whose lock a blocked thread would still hold at exit.
        self._descriptor, self._encoding = stream.fileno(), stream.encoding
        self._stop, self._live, self._stops_run = stop, live, stops_run
        self._queue: deque[bytes] = deque()
        self._changed = threading.Condition()
        self._give_up_at = math.inf
        self._failure: OSError | None = None
        self._closed = False
        self.waiting_bytes = 0
        threading.Thread(target=self._run, name="print", daemon=True).start()

    def put(self, text: str, *, always: bool = False) -> bool:
        """False if there was no room for it."""
        data = text.encode(self._encoding, "backslashreplace")
        with self._changed:
            if not (always or (self.waiting_bytes < LIVE_BYTES if self._live else self._await(_WAITING_BYTES))):
                return False
            self._raise_failure()
            if not self._closed:
                self._queue.append(data)
                self.waiting_bytes += len(data)
                self._changed.notify_all()
        return True

    def close(self, *, patiently: bool) -> None:
        """Waits until all is written; but not for long once `stop` is set, or unless `patiently`."""
        with self._changed:
            if not patiently:
                self._give_up_at = min(self._give_up_at, time.monotonic() + PATIENCE_S)
            self._await(0)
            self._closed = True
            self._changed.notify_all()
            if patiently:
                self._raise_failure()

    def _await(self, most_bytes: int) -> bool:
        while self.waiting_bytes > most_bytes:
            if self._stop.is_set():
                self._give_up_at = min(self._give_up_at, time.monotonic() + PATIENCE_S)
            if time.monotonic() > self._give_up_at:
                return False
            self._changed.wait(_POLL_S)
        return True

    def _raise_failure(self) -> None:
        failure, self._failure = self._failure, None
        if failure and self._stops_run and not isinstance(failure, ConnectionError) and failure.errno != errno.EIO:
            raise console.output_failure(failure)

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._queue or self._closed)
                if self._closed:
                    return
                data = b"".join(self._queue)
                self._queue.clear()
            try:
                self._write(data)
            except OSError as error:
                with self._changed:
                    self._failure, self._closed, self.waiting_bytes = error, True, 0
                    self._changed.notify_all()
                if self._stops_run:
                    self._stop.set()

    def _write(self, data: bytes) -> None:
        view, start = memoryview(data), 0
        while start < len(data):
            # A pipe takes this much whole or not at all, so a live run that gives up leaves no half line in it.
            end = start + select.PIPE_BUF if self._live else len(data)
            end = data.rfind(b"\n", start, end) + 1 or end
            try:
                written = os.write(self._descriptor, view[start:end])
            except BlockingIOError:  # whoever shares it has made it non-blocking
                select.select([], [self._descriptor], [])
                continue
            start += written
            with self._changed:
                self.waiting_bytes -= written
                self._changed.notify_all()
