"""The bytes of a file or a pipe, read once from front to back."""

from __future__ import annotations

import io
import os
import select
import stat
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

from reader._ext.files.mapped import Mapped
from reader.errors import UsageError

_PIPE_WAIT_MS = 100


def _is_writable(folder: str) -> bool:
    return os.access(folder, os.W_OK)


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
        self.is_file = stat.S_ISREG(status.st_mode)  # so it can be opened again, even if it is unpacked like a pipe
        self.at = self._file.tell() if self.is_file else 0
        self.end = status.st_size if self.is_file else None
        self._peeked = b""
        self._poll = select.poll()
        self._poll.register(self._file, select.POLLIN)

    @property
    def fraction_read(self) -> float | None:
        return self.at / self.end if self.end else None

    def close(self) -> None:
        self._file.close()

    def rewound(self) -> BinaryIO:
        """A seekable stream's whole file, for a library to read. Closing it leaves the stream open."""
        self._file.seek(0)
        return open(self._file.fileno(), "rb", closefd=False)

    def make_seekable(self) -> None:
        """For a format that is not read from front to back: the rest of a pipe is put in a temporary file."""
        if self.end is None:
            self.replace_with(iter(lambda: self.take(1 << 18), b""))

    def replace_with(self, pieces: Iterable[bytes]) -> None:
        """From now on these bytes are read instead. They go to a nameless file, since memory may be small."""
        import tempfile

        folder = os.environ.get("TMPDIR") or next(filter(_is_writable, ("/var/tmp", "/tmp")), ".")  # /tmp may be RAM
        try:
            with tempfile.TemporaryFile(dir=folder) as copy:
                copy.writelines(pieces)
                copy.flush()
                self.close()
                self._file, self.at, self.end = io.FileIO(os.dup(copy.fileno())), 0, copy.tell()
        except OSError as error:
            raise UsageError(
                f"cannot unpack {self.name} in {folder}: {error.strerror}. Set TMPDIR to a folder with room for it."
            ) from None

    def peek(self, count: int, ahead: int = 0) -> bytes:
        """Coming bytes, fewer at the end, without taking them. A pipe must hold all `ahead` bytes in memory."""
        try:
            if self.end is not None:
                count = min(count, self.end - self.at - ahead)
                return os.pread(self._file.fileno(), count, self.at + ahead) if count > 0 else b""
            while len(self._peeked) < ahead + count:
                more = self._read(ahead + count - len(self._peeked), None)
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

    def mapped(self, count: int) -> Mapped | None:
        """Takes so many of a file's next bytes without copying them. None where they must be read instead."""
        try:
            data = Mapped(self._file.fileno(), self.at, count)
        except OSError:
            return None
        self.at += count
        return data

    def read_into(self, buffer: memoryview) -> int | None:
        """The number of bytes read: 0 at the end, and None if a pipe stays silent for a moment."""
        try:
            if self.end is not None:
                count = os.preadv(self._file.fileno(), [buffer[: self.end - self.at]], self.at)
            elif (data := self._peeked or self._read(len(buffer), _PIPE_WAIT_MS)) is None:
                return None
            else:
                count = min(len(buffer), len(data))
                buffer[:count], self._peeked = data[:count], data[count:]
        except OSError as error:
            raise self._failure(error) from None
        self.at += count
        return count

    def _read(self, count: int, wait_ms: int | None) -> bytes | None:
        """Up to so many of a pipe's bytes: none at its end, and None if none have come."""
        return self._file.read(count) if self._poll.poll(wait_ms) else None

    def _failure(self, error: OSError) -> UsageError:
        return UsageError(f"cannot read {self.name}: {error.strerror}. Check its name and permissions.")
