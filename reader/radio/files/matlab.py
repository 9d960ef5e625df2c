"""MATLAB's .mat files: version 4, which oscilloscopes write, and 5 to 7. The longest arrays are the samples.

From version 5 on, a file is a row of elements: a type, a size in bytes, and data padded to eight. An array is an
element that holds its class, shape, name, real parts and imaginary parts, each as an element.
"""

from __future__ import annotations

import math
import re
import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from reader.errors import UsageError
from reader.radio.files.columns import choose_columns
from reader.radio.files.layout import Converter, Samples
from reader.radio.files.recording import Capture, Recording
from reader.radio.files.stream import ByteStream

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED, _STRUCT = 14, 15, 2
_STORED_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CLASSES = {6: "f8", 7: "f4", 8: "i1", 9: "u1", 10: "i2", 11: "u2", 12: "i4", 13: "u4", 14: "f8", 15: "f8"}
_OLD_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_MAX_ELEMENTS, _MAX_DEPTH, _MAX_COLUMNS = 1000, 2, 16
_BLOCK_SAMPLES = 1 << 16
_RATE = re.compile(r"f_?s|(samp(le|ling)?_?)?rate|samp(le|ling)_?freq(uency)?")
_INTERVAL = re.compile(r"dt|t_?s|(t|sample_?)interval|x_?(inc|delta)")
_FREQUENCY = re.compile(r"f_?c|f0|(cent(er|re)_?)?freq(uency)?|inputcenter")


class _Part(NamedTuple):
    """The real or the imaginary parts of an array: where they lie in the file, and as what."""

    at: int
    dtype: str


class _Array(NamedTuple):
    name: str
    shape: tuple[int, ...]
    dtype: str  # as MATLAB holds it; the file may use a narrower one
    parts: list[_Part]


class _Column(NamedTuple):
    name: str
    dtype: str
    part: _Part
    first: int
    stride: int

    def read(self, stream: ByteStream, start: int, count: int) -> Samples:
        width = np.dtype(self.part.dtype).itemsize
        ahead = self.part.at + (self.first + start * self.stride) * width
        data = stream.peek((1 + (count - 1) * self.stride) * width, ahead)
        return np.frombuffer(data, self.part.dtype, len(data) // width)[:: self.stride]


def is_matlab(head: bytes) -> bool:
    return head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI")


def open_matlab(stream: ByteStream, magnitudes: bool) -> Recording:
    head = stream.peek(_HEADER_BYTES)
    if head.startswith(b"MATLAB 7.3"):
        raise UsageError(f"{stream.name} is a version 7.3 MAT-file, which is HDF5. Save it again with -v7.")
    stream.make_seekable()
    try:
        arrays = list(_arrays(stream, "<" if head[126:] == b"IM" else ">") if is_matlab(head) else _old_arrays(stream))
    except (struct.error, zlib.error, KeyError, IndexError, ValueError):
        raise UsageError(f"{stream.name} is a damaged MAT-file. Save it again.") from None
    length, columns = _longest_columns(arrays)
    if length < 2:
        raise UsageError(f"{stream.name} holds no samples. Save them as a numeric vector, in a MAT-file.")
    with np.errstate(all="ignore"):
        rows = _rows(stream, columns, 0, min(length, 4096), "f8")
    chosen = choose_columns(rows, [column.name for column in columns], magnitudes)
    samples = [columns[k] for k in chosen.samples]
    dtype = np.result_type(*(column.dtype for column in samples))
    interval_s = _scalar(stream, arrays, _INTERVAL)
    rate_hz = _scalar(stream, arrays, _RATE) or (float(f"{1 / interval_s:.7g}") if interval_s else chosen.rate_hz)
    captures = [Capture(frequency_hz=_scalar(stream, arrays, _FREQUENCY))]
    recording = _MatlabRecording(stream, "MATLAB", chosen.layout(dtype.kind, dtype.itemsize), rate_hz, captures)
    recording.columns, recording.length, recording.rate_source = samples, length, "the file"
    names = " and ".join(dict.fromkeys(repr(column.name.split()[-1]) for column in samples))
    recording.notes.append(f"The samples are taken from {names}.")
    return recording


class _MatlabRecording(Recording):
    columns: list[_Column]
    length: int
    _done = 0

    @property
    def fraction_read(self) -> float | None:
        return self._done / self.length

    def blocks(self, antennas: int = 1) -> Iterator[Samples | int]:
        convert, dtype = Converter(self.layout, antennas), f"<{self.layout.kind}{self.layout.width}"
        while self._done < self.length:
            rows = _rows(self.stream, self.columns, self._done, min(_BLOCK_SAMPLES, self.length - self._done), dtype)
            if not len(rows):
                self.notes.append(f"The file is cut off, after {self._done} of its {self.length} samples.")
                return
            self._done += len(rows)
            yield convert(rows.data.cast("B"))


def _rows(stream: ByteStream, columns: list[_Column], start: int, count: int, dtype: str) -> Samples:
    values = [column.read(stream, start, count) for column in columns]
    count = min(map(len, values))
    with np.errstate(all="ignore"):
        return np.stack([each[:count].astype(dtype) for each in values], axis=1)


def _longest_columns(arrays: list[_Array]) -> tuple[int, list[_Column]]:
    """Time runs along an array's longer side."""
    tables = [each for each in arrays if len(each.shape) == 2 and 1 <= min(each.shape) <= _MAX_COLUMNS]
    length = max((max(each.shape) for each in tables), default=0)
    columns = []
    for name, (rows, across), dtype, parts in (each for each in tables if max(each.shape) == length):
        for k in range(min(rows, across)):
            place = (k * rows, 1) if rows == length else (k, rows)
            labels = ("real ", "imag ") if len(parts) == 2 else ("",)
            columns += [_Column(label + name, dtype, part, *place) for label, part in zip(labels, parts, strict=True)]
    return length, columns[:_MAX_COLUMNS]


def _scalar(stream: ByteStream, arrays: list[_Array], names: re.Pattern[str]) -> float | None:
    for array in arrays:
        if math.prod(array.shape) == 1 and names.fullmatch(array.name.lower().removesuffix("_hz")):
            for value in _Column("", "", array.parts[0], 0, 1).read(stream, 0, 1).tolist():
                if 0 < value < math.inf:
                    return float(value)
    return None


class _Element(NamedTuple):
    type: int
    at: int
    size: int


def _elements(stream: ByteStream, order: str, at: int, end: int) -> Iterator[_Element]:
    for _ in range(_MAX_ELEMENTS):
        if at >= end or len(tag := stream.peek(8, at)) < 8:
            return
        kind, size = struct.unpack(f"{order}II", tag)
        if kind >> 16:  # up to four bytes are packed into the tag
            yield _Element(kind & 0xFFFF, at + 4, kind >> 16)
            at += 8
        else:
            yield _Element(kind, at + 8, size)
            at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _arrays(stream: ByteStream, order: str) -> Iterator[_Array]:
    elements = list(_elements(stream, order, _HEADER_BYTES, stream.end or 0))
    if any(element.type == _COMPRESSED for element in elements):
        stream.replace_with(_inflated(stream, elements, order))
        elements = list(_elements(stream, order, 0, stream.end or 0))
    for element in elements:
        yield from _numeric(stream, order, element, "", 0)


def _inflated(stream: ByteStream, elements: list[_Element], order: str) -> Iterator[bytes]:
    for kind, first, size in elements:
        inflater = zlib.decompressobj()
        if kind != _COMPRESSED:
            yield struct.pack(f"{order}II", kind, size)
        for at in range(first, min(first + size, stream.end or 0), 1 << 14):
            data = stream.peek(min(1 << 14, first + size - at), at)
            yield inflater.decompress(data) if kind == _COMPRESSED else data


def _numeric(stream: ByteStream, order: str, element: _Element, field: str, depth: int) -> Iterator[_Array]:
    """An element's array, or those in the fields of its struct."""
    if element.type != _MATRIX or not element.size:
        return
    flags, shape, name, *contents = _elements(stream, order, element.at, element.at + element.size)
    (word,) = struct.unpack(f"{order}I", stream.peek(4, flags.at))
    if word & 0xFF in _CLASSES and contents:
        sizes = np.frombuffer(stream.peek(min(shape.size, 256), shape.at), f"{order}u4").tolist()
        parts = [_Part(part.at, order + _STORED_TYPES[part.type]) for part in contents[:2]]
        if len(parts) < 2 and word & 0x800:
            raise ValueError("the imaginary parts are cut off")
        yield _Array(field or _name(stream, name.at, name.size), tuple(sizes), _CLASSES[word & 0xFF], parts)
    elif word & 0xFF == _STRUCT and depth < _MAX_DEPTH:
        (width,) = struct.unpack(f"{order}I", stream.peek(4, contents[0].at))
        for at, member in zip(range(0, contents[1].size, width), contents[2:], strict=False):
            yield from _numeric(stream, order, member, _name(stream, contents[1].at + at, width), depth + 1)


def _old_arrays(stream: ByteStream) -> Iterator[_Array]:
    """Version 4: five numbers, the name, and the parts. The first number's decimal digits give the type."""
    at = 0
    for _ in range(_MAX_ELEMENTS):
        if len(header := stream.peek(20, at)) < 20:
            return
        order = "<" if int.from_bytes(header[:4], "little") < 1000 else ">"
        code, rows, across, is_complex, name_bytes = struct.unpack(f"{order}5I", header)
        if code >= 1100 or is_complex > 1:
            raise ValueError("not a version 4 header")
        dtype = _OLD_TYPES[code // 10 % 10]
        size = rows * across * np.dtype(dtype).itemsize
        parts = [_Part(at + 20 + name_bytes + k * size, order + dtype) for k in range(1 + is_complex)]
        if code % 10 == 0:
            yield _Array(_name(stream, at + 20, name_bytes), (rows, across), dtype, parts)
        at = parts[-1].at + size


def _name(stream: ByteStream, at: int, size: int) -> str:
    return stream.peek(min(size, 64), at).partition(b"\0")[0].decode("ascii", "replace").strip() or "?"
