"""SDRangel's .sdriq: a header of 32 bytes, then samples of 16 bits, or of 24 bits in 32."""

from __future__ import annotations

import struct
import zlib
from datetime import UTC, datetime

from reader.errors import UsageError
from reader.radio.files.layout import Layout
from reader.radio.files.recording import Capture, Recording
from reader.radio.files.stream import ByteStream

_HEADER = struct.Struct("<IQQI4xI")  # rate, frequency, start time, bits, CRC-32 of the rest
_LAYOUTS = {16: Layout("i", 2), 24: Layout("i", 4, spare_bits=8)}


def is_sdriq(head: bytes) -> bool:
    return len(head) >= _HEADER.size and zlib.crc32(head[: _HEADER.size - 4]) == _HEADER.unpack_from(head)[-1]


def open_sdriq(stream: ByteStream) -> Recording:
    header = stream.take(_HEADER.size)
    rate_hz, frequency_hz, stamp, bits, _ = _HEADER.unpack(header.ljust(_HEADER.size, b"\0"))
    if bits not in _LAYOUTS:
        raise UsageError(f"{stream.name} lacks the header of a .sdriq file. If it is bare samples, give --format.")
    start_s = stamp / 1000 if stamp > 1e11 else stamp  # older versions count seconds
    time = datetime.fromtimestamp(start_s, UTC) if 1e9 < start_s < 1e10 else None
    recording = Recording(stream, "SDRangel", _LAYOUTS[bits], rate_hz, [Capture(0, float(frequency_hz) or None, time)])
    if not is_sdriq(header):
        recording.notes.append("The header's checksum is wrong, so its rate and frequency may be too.")
    return recording
