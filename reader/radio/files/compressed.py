"""gzip, bzip2 and xz around a recording of any kind. It is unpacked as it is read, like a pipe."""

from __future__ import annotations

import bz2
import lzma
import zlib
from collections.abc import Callable
from typing import Protocol

from reader.errors import UsageError
from reader.radio.files.stream import ByteStream

SUFFIXES = (".gz", ".bz2", ".xz", ".tgz")
_PIECE_BYTES = 1 << 16


class _Decompressor(Protocol):
    @property
    def eof(self) -> bool: ...
    @property
    def unused_data(self) -> bytes: ...
    def decompress(self, data: bytes, max_length: int, /) -> bytes: ...


_BY_MAGIC: dict[bytes, Callable[[], _Decompressor]] = {
    b"\x1f\x8b\x08": lambda: zlib.decompressobj(16 + zlib.MAX_WBITS),
    b"BZh": bz2.BZ2Decompressor,
    b"\xfd7zXZ\0": lambda: lzma.LZMADecompressor(memlimit=256 << 20),
}


def _decompressor(head: bytes) -> _Decompressor | None:
    return next((make() for magic, make in _BY_MAGIC.items() if head.startswith(magic)), None)


def is_compressed(head: bytes) -> bool:
    """Samples could begin with the same three bytes, but would not go on to unpack."""
    try:
        return bool((decompressor := _decompressor(head)) and decompressor.decompress(head, 1) is not None)
    except (OSError, zlib.error, lzma.LZMAError):
        return False


class Decompressed(ByteStream):
    def __init__(self, packed: ByteStream) -> None:
        self.name, self.is_file, self.at, self.end = packed.name, packed.is_file, 0, None
        self._packed, self._file, self._peeked = packed, packed._file, b""
        self._decompressor = _decompressor(packed.peek(8))

    @property
    def fraction_read(self) -> float | None:
        return super().fraction_read if self.end else self._packed.fraction_read

    def _read(self, count: int, wait_ms: int | None) -> bytes | None:
        """A file that is cut off ends there. Several packed files may follow each other."""
        data = b""
        try:
            while decompressor := self._decompressor:
                if decompressor.eof:
                    data = decompressor.unused_data + self._packed.take(8)
                    self._decompressor = _decompressor(data)
                    continue
                if unpacked := decompressor.decompress(getattr(decompressor, "unconsumed_tail", b"") + data, count):
                    return unpacked
                if not decompressor.eof and not (data := self._packed.take(_PIECE_BYTES)):
                    break
        except (OSError, zlib.error, lzma.LZMAError) as error:
            raise UsageError(f"{self.name} is damaged, and cannot be unpacked ({error}). Copy it again.") from None
        return b""
