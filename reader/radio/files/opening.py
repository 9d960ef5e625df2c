"""Opens a recording of any kind. Options outrank a file's header, and its header outranks its name."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

from reader._ext.receiver.stream import MAX_RATE_HZ, MIN_RATE_HZ
from reader.errors import UsageError
from reader.radio.files import npy, raw, sigmf, text, wav
from reader.radio.files.layout import Layout
from reader.radio.files.names import Hints, hints_from
from reader.radio.files.recording import Recording
from reader.radio.files.stream import ByteStream

_MAX_FREQUENCY_HZ = 1e12
_HEAD_BYTES = 4096
_PACKED = (".gz", ".xz", ".bz2", ".zst", ".zip", ".7z", ".npz", ".tgz", ".mat", ".flac")


def open_recording(
    name: str | os.PathLike[str],
    *,
    rate_hz: float | None = None,
    format: str | None = None,
    frequency_hz: float | None = None,
) -> Recording:
    """`name` is a path, or "-" for standard input. The result is a context manager. Failures are UsageErrors."""
    layout = Layout.named(format) if format else None
    if format and layout is None:
        raise UsageError(f"{format!r} is not a format. Use cu8, cs8, cs16, cf32, f32, or a SigMF datatype.")
    path = None if name == "-" else Path(name)
    hints = hints_from(path.name) if path else Hints()
    recording = _open(path, layout, hints)
    try:
        if layout and recording.kind not in ("raw", "text"):
            recording.layout = replace(layout, channels=recording.layout.channels)
        _settle(recording, rate_hz, frequency_hz, hints)
    except UsageError:
        recording.stream.close()
        raise
    return recording


def _open(path: Path | None, layout: Layout | None, hints: Hints) -> Recording:
    if path and (meta_path := _sigmf_meta(path, layout is not None)):
        return sigmf.open_pair(meta_path)
    stream = ByteStream(path)
    try:
        return _open_by_content(stream, path, layout or Layout.named(hints.format or ""))
    except BaseException:
        stream.close()
        raise


def _sigmf_meta(path: Path, format_known: bool) -> Path | None:
    """A pair may be named by either file, or by their stem."""
    suffix = path.suffix.lower()
    if suffix == sigmf.META:
        return path
    if suffix == sigmf.DATA:
        meta_path = path.with_suffix(sigmf.META.upper() if path.suffix.isupper() else sigmf.META)
        if os.path.exists(meta_path):
            return meta_path
        if os.path.exists(path) and not format_known:
            raise UsageError(f"{meta_path} is missing. Put it beside the data file, or give --format and --rate.")
    elif not os.path.isfile(path) and os.path.exists(meta_path := Path(f"{path}{sigmf.META}")):
        return meta_path
    return None


def _open_by_content(stream: ByteStream, path: Path | None, layout: Layout | None) -> Recording:
    head, suffix = stream.peek(_HEAD_BYTES), path.suffix.lower() if path else ""
    if not head:
        raise UsageError(f"{stream.name} is empty. Check the program that recorded it.")
    if wav.is_wav(head):
        return wav.open_wav(stream)
    if npy.is_npy(head):
        return npy.open_npy(stream)
    if sigmf.is_archive(head):
        return sigmf.open_archive(stream, path)
    if suffix in _PACKED:
        raise UsageError(f"{stream.name} is a {suffix} file. Unpack its samples first, to a file or into a pipe.")
    if suffix in (".wav", ".npy", ".sigmf") and layout is None:
        raise UsageError(f"{stream.name} lacks the header of a {suffix} file. If it is bare samples, give --format.")
    if text.is_text(head) or (suffix in (".txt", ".csv", ".tsv") and layout is None):
        return text.open_text(stream)
    return raw.open_raw(stream, layout)


def _settle(recording: Recording, rate_hz: float | None, frequency_hz: float | None, hints: Hints) -> None:
    """Fills in the rate, frequency and time, and puts first the note that says where the rate came from."""
    name, first = recording.stream.name, recording.captures[0]
    if rate_hz is not None:
        origin = "from --rate" + (f", not the header's {recording.rate_hz:.10g}" if recording.rate_hz else "")
    elif recording.rate_hz:
        rate_hz, origin = recording.rate_hz, "from the header"
    elif hints.rate_hz:
        rate_hz, origin = hints.rate_hz, "from the name"
    else:
        raise UsageError(f"the sample rate of {name} is missing. Give it with --rate, such as --rate 2M.")
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise UsageError(
            f"a sample rate of {rate_hz:.10g} a second ({origin}) cannot be right for {name}. "
            f"Give --rate, from {MIN_RATE_HZ / 1e3:g}k to {MAX_RATE_HZ / 1e6:g}M."
        )
    recording.rate_hz = float(rate_hz)
    first.time = first.time or hints.time
    for capture in recording.captures:
        capture.frequency_hz = frequency_hz or capture.frequency_hz or hints.frequency_hz
        if capture.frequency_hz and not 0 < capture.frequency_hz <= _MAX_FREQUENCY_HZ:
            raise UsageError(f"a frequency of {capture.frequency_hz:g} Hz cannot be right for {name}. Give --freq.")
    tuning = f", tuned to {first.frequency_hz / 1e6:.10g} MHz" if first.frequency_hz else ""
    samples = "magnitudes" if recording.kind == "text" else recording.layout
    recording.notes.insert(0, f"Reading {recording.kind} {samples} at {rate_hz / 1e6:.10g} MS/s ({origin}){tuning}.")
