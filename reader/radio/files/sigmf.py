"""SigMF: a .sigmf-meta and .sigmf-data pair, or a .sigmf tar that holds them."""

from __future__ import annotations

import json
import math
import os
import tarfile
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from reader.errors import UsageError
from reader.radio.files.layout import Layout
from reader.radio.files.recording import Capture, Recording
from reader.radio.files.stream import ByteStream
from reader.radio.files.text import decode_text

META, DATA = ".sigmf-meta", ".sigmf-data"
EMITTER_KEY = "gen2reader:emitter"
_MAX_META_BYTES = 64 << 20
_MAX_CHANNELS = 64
_MAX_COUNT = 1 << 48  # of samples or bytes: years at any rate


class _Fields:
    """One JSON object of the metadata, whose values are checked as they are taken."""

    def __init__(self, file_name: str, members: object, what: str) -> None:
        if not isinstance(members, dict):
            raise UsageError(f"{file_name} is not SigMF metadata: {what} must be a JSON object. Mend it.")
        self.file_name = file_name
        self.members: dict[str, Any] = members

    def refusal(self, key: str, wanted: str) -> UsageError:
        found = f"is {json.dumps(self.members[key])[:60]}" if key in self.members else "is missing"
        return UsageError(f"{self.file_name}: {key} {found}. Make it {wanted}.")

    def number(self, key: str) -> float | None:
        value = self.members.get(key)
        if value is None:
            return None
        try:
            if not isinstance(value, bool) and math.isfinite(float(value)):
                return float(value)
        except (TypeError, ValueError, OverflowError):
            pass
        raise self.refusal(key, "a plain number")

    def count(self, key: str, default: int = 0, low: int = 0, high: int = _MAX_COUNT) -> int:
        value = self.number(key)
        if value is not None and not (value.is_integer() and low <= value <= high):
            raise self.refusal(key, f"a whole number from {low} to {high}")
        if value is None:
            return default
        return exact if isinstance(exact := self.members[key], int) else int(value)


def open_pair(meta_path: Path) -> Recording:
    meta_stream = ByteStream(meta_path)
    try:
        top = _parse(str(meta_path), meta_stream.take(_MAX_META_BYTES + 1))
    finally:
        meta_stream.close()
    data_path = _data_path(meta_path, _global(top))
    stream = ByteStream(data_path)
    try:
        return _recording(stream, top)
    except UsageError:
        stream.close()
        raise


def is_archive(head: bytes) -> bool:
    return head[257:262] == b"ustar"


def open_archive(stream: ByteStream) -> Recording:
    """Reads the samples where they lie in the tar. No member is extracted."""
    stream.make_seekable()
    path, members = stream.name, _members(stream)
    # macOS adds a "._" twin of each file.
    names = [name for name in members if name.endswith(META) and not Path(name).name.startswith("._")]
    if not names:
        raise UsageError(f"{path} holds no {META} file, or is cut off before it. Check that it is a SigMF archive.")
    meta, data = members[names[0]], members.get(names[0].removesuffix(META) + DATA)
    if data is None:
        raise UsageError(f"{path} holds {names[0]} but not its data file. Pack both.")
    top = _parse(f"{path}: {meta.name}", stream.peek(min(meta.size, _MAX_META_BYTES + 1), meta.offset_data))
    stream.skip(data.offset_data)
    stream.end = min(stream.end or 0, stream.at + data.size)
    recording = _recording(stream, top)
    if len(names) > 1:
        recording.notes.append(f"This is {meta.name}, the first of {len(names)} recordings. Unpack for the rest.")
    return recording


def _members(stream: ByteStream) -> dict[str, tarfile.TarInfo]:
    members = {}
    try:
        with stream.rewound() as file, tarfile.open(None, "r:", file) as archive:
            for member in archive:
                if member.size < 0:  # it would send the search backwards
                    break
                if member.isfile() and not member.issparse():
                    members[member.name] = member
    except (tarfile.TarError, OSError, ValueError, OverflowError, MemoryError):
        pass  # a cut-off archive still serves, if both files were reached
    return members


def _parse(name: str, data: bytes) -> _Fields:
    if len(data) > _MAX_META_BYTES:
        raise UsageError(f"{name} is over {_MAX_META_BYTES >> 20} MB. Remove its annotations.")
    try:
        text = decode_text(data).strip("\ufeff\0\x1a \t\r\n")
        return _Fields(name, json.loads(text, strict=False), "the whole")
    except (ValueError, RecursionError) as error:
        raise UsageError(f"{name} is not valid JSON ({error}). Mend it.") from None


def _global(top: _Fields) -> _Fields:
    return _Fields(top.file_name, top.members.get("global"), '"global"')


def _data_path(meta_path: Path, fields: _Fields) -> Path:
    paired = meta_path.with_suffix(DATA.upper() if meta_path.suffix.isupper() else DATA)
    dataset = fields.members.get("core:dataset")
    if dataset is not None and not (isinstance(dataset, str) and dataset and Path(dataset).name == dataset):
        raise fields.refusal("core:dataset", "the name of a file in the same folder")
    paths = [meta_path.with_name(dataset), paired] if dataset else [paired]
    for path in paths:
        if os.path.exists(path):
            return path
    raise UsageError(f"the data file {paths[0]} is missing. Put it beside {meta_path.name}.")


def _recording(stream: ByteStream, top: _Fields) -> Recording:
    fields = _global(top)
    channels = fields.count("core:num_channels", 1, 1, _MAX_CHANNELS)
    layout = Layout.named(str(fields.members.get("core:datatype")), channels)
    if layout is None:
        raise fields.refusal("core:datatype", "a known datatype, such as cf32_le, ci16_le, ci8, cu8 or rf32_le")
    if stream.end is not None:
        stream.end = max(stream.at, stream.end - fields.count("core:trailing_bytes"))
    recording = Recording(stream, "SigMF", layout, fields.number("core:sample_rate") or 0.0)
    segments = top.members.get("captures") or []
    if not isinstance(segments, list):
        raise top.refusal("captures", "a list")
    if segments:
        each = [_Fields(top.file_name, segment, "each capture") for segment in segments]
        recording.captures = _captures(each, fields.count("core:offset"), recording.notes)
    return recording


def _captures(segments: list[_Fields], offset: int, notes: list[str]) -> list[Capture]:
    """A jump in core:global_index, which counts the radio's samples, marks a gap."""
    segments.sort(key=lambda segment: segment.count("core:sample_start"))
    if segments[0].count("core:sample_start") < offset:  # writers disagree on whether it counts from core:offset
        offset = 0
    captures: list[Capture] = []
    lead = None  # of the radio's count over the file's
    for segment in segments:
        start = segment.count("core:sample_start") - offset
        ahead = segment.count("core:global_index", start + (lead or 0), -_MAX_COUNT, 1 << 63) - start
        lost_samples = 0 if lead is None or not 0 < ahead - lead <= _MAX_COUNT else ahead - lead
        lead = ahead
        emitter, header_bytes = segment.count(EMITTER_KEY, high=255), segment.count("core:header_bytes")
        frequency_hz = segment.number("core:frequency") or None
        captures.append(Capture(start, frequency_hz, _time(segment, notes), lost_samples, emitter, header_bytes))
    if captures[0].start:
        captures.insert(0, Capture(frequency_hz=captures[0].frequency_hz))
    return captures


def _time(segment: _Fields, notes: list[str]) -> datetime | None:
    text = segment.members.get("core:datetime")
    if text is None:
        return None
    try:
        time = datetime.fromisoformat(text.strip().upper())
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)  # SigMF's times are UTC
    except (AttributeError, ValueError, OverflowError):
        if not notes:
            notes.append(f"core:datetime {json.dumps(text)[:60]} is not like 2025-01-31T12:00:00Z, and is not used.")
        return None
