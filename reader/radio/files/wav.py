"""WAV, RF64 and big-endian RIFX. I is the left channel and Q the right; a lone channel is magnitudes."""

from __future__ import annotations

import struct

from reader.errors import UsageError
from reader.radio.files.layout import Layout
from reader.radio.files.recording import Capture, Recording
from reader.radio.files.stream import ByteStream

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_KINDS = {(_PCM, 8): "u", (_PCM, 16): "i", (_PCM, 24): "i", (_PCM, 32): "i", (_FLOAT, 32): "f", (_FLOAT, 64): "f"}
_MAX_CHUNKS = 256
_KEPT_BYTES = 64  # of a chunk: all that is wanted lies at its start


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def open_wav(stream: ByteStream) -> Recording:
    order = ">" if stream.take(12).startswith(b"RIFX") else "<"
    chunks, data_bytes = _chunks_before_data(stream, order)
    if len(chunks.get(b"ds64", b"")) >= 16:
        data_bytes = struct.unpack_from("<Q", chunks[b"ds64"], 8)[0]
    if stream.end is not None and (later := _chunks_after_data(stream, order, data_bytes)) is not None:
        stream.end = stream.at + data_bytes
        chunks = later | chunks
    layout, rate_hz = _format(stream.name, order, chunks.get(b"fmt ", b""))
    return Recording(stream, "WAV", layout, rate_hz, [Capture(frequency_hz=_frequency_hz(chunks.get(b"auxi", b"")))])


def _chunks_before_data(stream: ByteStream, order: str) -> tuple[dict[bytes, bytes], int]:
    chunks: dict[bytes, bytes] = {}
    for _ in range(_MAX_CHUNKS):
        if len(header := stream.take(8)) < 8:
            break
        name, size = struct.unpack(f"{order}4sI", header)
        if name == b"data":
            return chunks, size
        chunks[name] = stream.peek(min(size, _KEPT_BYTES))
        stream.skip(size + size % 2)
    raise UsageError(f"{stream.name} is a WAV file with no data chunk: it is cut short or damaged. Record it again.")


def _chunks_after_data(stream: ByteStream, order: str, data_bytes: int) -> dict[bytes, bytes] | None:
    """None unless chunks fill the rest of the file. Sizes may be zero, -1 or wrapped, and only that confirms one."""
    left = (stream.end or 0) - stream.at
    chunks: dict[bytes, bytes] = {}
    ahead = data_bytes + data_bytes % 2
    for _ in range(_MAX_CHUNKS):
        if ahead in (left, left + 1):  # the last padding byte is often missing
            return chunks
        header = stream.peek(8, ahead)
        if len(header) < 8 or not header[:4].strip().isalnum():
            break
        name, size = struct.unpack(f"{order}4sI", header)
        chunks[name] = stream.peek(min(size, _KEPT_BYTES), ahead + 8)
        ahead += 8 + size + size % 2
    return None


def _format(name: str, order: str, chunk: bytes) -> tuple[Layout, float]:
    if len(chunk) < 16:
        raise UsageError(f"{name} is a WAV file with no format chunk: it is damaged. Record it again.")
    codec, channels, rate_hz, _, _, bits = struct.unpack_from(f"{order}HHIIHH", chunk)
    if codec == _EXTENSIBLE and len(chunk) >= 28:
        codec = struct.unpack_from(f"{order}I", chunk, 24)[0]
    kind = _KINDS.get((codec, (bits + 7) // 8 * 8))
    if kind is None:
        raise UsageError(f"{name} has WAV codec {codec} with {bits} bits. Record the baseband as PCM or float.")
    if channels not in (1, 2, 4):
        raise UsageError(f"{name} has {channels} WAV channels. Use 1 (magnitude), 2 (I and Q) or 4 (two antennas).")
    return Layout(kind, (bits + 7) // 8, channels > 1, order == ">" and bits > 8, max(1, channels // 2)), rate_hz


def _frequency_hz(auxi: bytes) -> float | None:
    is_xml = auxi.lstrip(b"\xff\xfe\xef\xbb\xbf").startswith(b"<")  # some programs use the chunk that way
    return None if len(auxi) < 36 or is_xml else float(struct.unpack_from("<I", auxi, 32)[0]) or None
