"""The bytes of a file or a pipe, read once from front to back."""

from __future__ import annotations

import os
import select
import stat
import sys
from pathlib import Path

from reader.errors import UsageError

_PIPE_WAIT_MS = 100


class ByteStream:
    """`at` counts the bytes taken. `end` is where they stop: a file's length, or None for a pipe."""

    def __init__(self, path: Path | None) -> None:
        """None is standard input."""
        self.name = str(path) if path else "standard input"
        try:
            self._file = open(path or sys.stdin.fileno(), "rb", buffering=0, closefd=bool(path))  # noqa: SIM115
        except OSError as error:
            raise self._failure(error) from None
        except (ValueError, AttributeError):  # a NUL in the name, or no standard input
            raise UsageError(f"cannot open {self.name}. Name a recording.") from None
        if self._file.isatty():
            self.close()
            raise UsageError(f"{self.name} is a terminal. Pipe samples in, or name a recording.")
        status = os.fstat(self._file.fileno())
        self.is_file = stat.S_ISREG(status.st_mode)
        self.at = self._file.tell() if self.is_file else 0
        self.end = status.st_size if self.is_file else None
        self._peeked = b""
        self._poll = select.poll()
        self._poll.register(self._file, select.POLLIN)

    def close(self) -> None:
        self._file.close()

    def peek(self, count: int, ahead: int = 0) -> bytes:
        """Coming bytes, fewer at the end, without taking them. A pipe must hold all `ahead` bytes in memory."""
        try:
            if self.end is not None:
                count = min(count, self.end - self.at - ahead)
                return os.pread(self._file.fileno(), count, self.at + ahead) if count > 0 else b""
            while len(self._peeked) < ahead + count and self._poll.poll():
                more = self._file.read(ahead + count - len(self._peeked))
                if more == b"":
                    break
                self._peeked += more or b""
        except OSError as error:
            raise self._failure(error) from None
        return self._peeked[ahead : ahead + count]

    def take(self, count: int) -> bytes:
        data = self.peek(count)
        self.at += len(data)
        self._peeked = self._peeked[len(data) :]
        return data

    def skip(self, count: int) -> None:
        if self.end is not None:
            self.at = min(self.at + count, self.end)
            return
        while count > 0 and (data := self.take(min(count, 1 << 16))):
            count -= len(data)

    def read_into(self, buffer: memoryview) -> int | None:
        """The number of bytes read: 0 at the end, and None if a pipe stays silent for a moment."""
        try:
            if self.end is not None:
                count = os.preadv(self._file.fileno(), [buffer[: self.end - self.at]], self.at)
            elif self._peeked:
                count = min(len(buffer), len(self._peeked))
                buffer[:count], self._peeked = self._peeked[:count], self._peeked[count:]
            elif not self._poll.poll(_PIPE_WAIT_MS) or (count := self._file.readinto(buffer)) is None:
                return None
        except OSError as error:
            raise self._failure(error) from None
        self.at += count
        return count

    def _failure(self, error: OSError) -> UsageError:
        return UsageError(f"cannot read {self.name}: {error.strerror}. Check its name and permissions.")
