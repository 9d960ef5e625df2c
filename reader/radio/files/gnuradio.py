"""GNU Radio's File Meta Sink: a header before each segment of samples, or all the headers in a .hdr beside them.

A header is two dictionaries in GNU Radio's PMT encoding. The first gives the header's own length as `strt`, and the
segment's as `bytes`.
"""

from __future__ import annotations

import io
import math
import struct
from collections.abc import Iterator
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from reader.errors import UsageError
from reader.radio.files.layout import Layout
from reader.radio.files.recording import Capture, Recording
from reader.radio.files.stream import ByteStream

DETACHED = ".hdr"
_TRUE, _FALSE, _SYMBOL, _NULL, _PAIR, _VECTOR, _DICTIONARY, _TUPLE = 0, 1, 2, 6, 7, 8, 9, 12
_NUMBERS = {3: ">i", 4: ">d", 5: ">dd", 11: ">Q", 13: ">q"}
_TYPES = {0: ("i", 1), 1: ("i", 2), 2: ("i", 4), 3: ("i", 4), 4: ("i", 8), 5: ("f", 4), 6: ("f", 8)}
_MAX_HEADER_BYTES = 1 << 12  # that are looked at
_MAX_SEGMENTS = 1 << 18
_UNIX_TIMES_S = (1e9, 1e10)  # otherwise rx_time counts from the radio's start
_DAMAGE = (struct.error, KeyError, IndexError, TypeError, ValueError, OverflowError, RecursionError)


def is_header(head: bytes) -> bool:
    return head[:4] in (b"\x09\x07\x02\x00", b"\x07\x07\x02\x00") and b"\x02\x00\x04strt" in head


def open_inline(stream: ByteStream) -> Recording:
    stream.make_seekable()
    return _recording(stream, stream, inline=True)


def open_detached(stream: ByteStream, header_path: Path) -> Recording | None:
    """None if that file is not GNU Radio's."""
    with closing(ByteStream(header_path)) as headers:
        return _recording(stream, headers, inline=False) if is_header(headers.peek(_MAX_HEADER_BYTES)) else None


def _recording(stream: ByteStream, headers: ByteStream, inline: bool) -> Recording:
    recording = None
    start, due_s = 0, math.inf
    try:
        for header in _headers(headers, inline):
            layout, rate_hz = _layout(header), float(header["rx_rate"])
            # The sink's rate is 1 until it is told another.
            recording = recording or Recording(stream, "GNU Radio", layout, 0.0, [])
            if rate_hz > 1 and header["bytes"] and recording.rate_hz not in (0, rate_hz):
                raise UsageError(f"the sample rate changes within {stream.name}. Give each rate its own file.")
            recording.rate_hz = recording.rate_hz or (rate_hz if rate_hz > 1 else 0.0)
            whole_s, part_s = header["rx_time"]
            is_unix = _UNIX_TIMES_S[0] < whole_s < _UNIX_TIMES_S[1]
            if not recording.captures:
                first_s = whole_s  # a double cannot hold a Unix time to the sample
            time_s, count = whole_s - first_s + part_s, header["bytes"] // layout.frame_bytes
            gap = (time_s - due_s) * rate_hz
            capture = Capture(start, float(header.get("rx_freq") or 0) or None, header_bytes=header["strt"] * inline)
            capture.time = datetime.fromtimestamp(whole_s + part_s, UTC) if is_unix else None
            capture.lost_samples = round(gap) if rate_hz > 1 and 1.5 < gap < 3600 * rate_hz else 0
            recording.captures.append(capture)
            start, due_s = start + count, time_s + count / max(rate_hz, 1.0)
    except _DAMAGE:
        if recording and recording.captures:
            recording.notes.append(f"Header {len(recording.captures) + 1} is damaged. The rest is taken as samples.")
    if not (recording and recording.captures):
        raise UsageError(f"{headers.name} has a damaged GNU Radio header. Record it again.")
    return recording


def _headers(stream: ByteStream, inline: bool) -> Iterator[dict[str, Any]]:
    """A sink that was killed leaves its last segment's length as 0."""
    at = 0
    for _ in range(_MAX_SEGMENTS):
        if not is_header(head := stream.peek(_MAX_HEADER_BYTES, at)):
            return
        data = io.BytesIO(head)
        header = _value(data)
        if not (isinstance(header["strt"], int) and isinstance(header["bytes"], int)):
            raise TypeError("a length is not a whole number")
        if header["strt"] < data.tell() or header["bytes"] < 0:
            raise ValueError("a length is too short")
        yield _extras(data.read(min(header["strt"], len(head)) - data.tell())) | header
        at += header["strt"] + header["bytes"] * inline


def _extras(data: bytes) -> dict[str, Any]:
    """The stream's tags may be of any type, so the one that matters is looked up by its name."""
    _, found, rest = data.partition(b"\x02\x00\x07rx_freq")
    return {"rx_freq": _value(io.BytesIO(rest))} if found else {}


def _layout(header: dict[str, Any]) -> Layout:
    kind, width = _TYPES[header["type"]]
    return Layout(kind, width, bool(header["cplx"]) or (kind == "i" and header["size"] == 2 * width))


def _value(data: io.BytesIO) -> Any:
    tag = data.read(1)[0]
    if tag in (_TRUE, _FALSE):
        return tag == _TRUE
    if tag in _NUMBERS:
        return _unpack(data, _NUMBERS[tag])
    if tag == _SYMBOL:
        return data.read(_unpack(data, ">H")).decode()
    if tag in (_TUPLE, _VECTOR):
        return [_value(data) for _ in range(_unpack(data, ">I"))]
    members = {}
    while tag in (_DICTIONARY, _PAIR) and data.read(1)[0] == _PAIR:  # a list of pairs, which a null ends
        key = _value(data)
        members[key] = _value(data)
        tag = data.read(1)[0]
    if tag != _NULL:
        raise ValueError("an unknown PMT type")
    return members


def _unpack(data: io.BytesIO, code: str) -> Any:
    return struct.unpack(code, data.read(struct.calcsize(code)))[0]
