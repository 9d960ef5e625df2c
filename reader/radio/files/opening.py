"""Opens a recording of any kind. Options outrank a file's header, and its header outranks its name."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

from reader._ext.receiver.stream import MAX_RATE_HZ, MIN_RATE_HZ
from reader.errors import UsageError
from reader.radio.files import compressed, gnuradio, matlab, npy, raw, sdriq, sigmf, text, wav
from reader.radio.files.layout import Layout
from reader.radio.files.names import Hints, hints_beside, hints_from
from reader.radio.files.recording import Recording
from reader.radio.files.stream import ByteStream

_MAX_FREQUENCY_HZ = 1e12
_HEAD_BYTES = 4096
_PACKED = (*compressed.SUFFIXES, ".zst", ".zip", ".7z", ".npz", ".flac")
_TABLES = ("text", "MATLAB")  # whose columns say how the samples lie


def open_recording(
    name: str | os.PathLike[str],
    *,
    rate_hz: float | None = None,
    format: str | None = None,
    frequency_hz: float | None = None,
    antennas: int = 1,
) -> Recording:
    """`name` is a path, or "-" for standard input. The result is a context manager. Failures are UsageErrors."""
    layout = Layout.named(format) if format else None
    if format and layout is None:
        raise UsageError(f"{format!r} is not a format. Use cu8, cs8, cs16, cf32, cf64, f32, f64 or a SigMF datatype.")
    path = None if name == "-" else Path(name)
    hints = hints_from(_unpacked(path).name) if path else Hints()
    recording = _open(path, layout, hints, antennas)
    try:
        if layout and recording.kind not in ("raw", *_TABLES):
            recording.layout = replace(layout, channels=recording.layout.channels)
        _settle(recording, rate_hz, frequency_hz, hints)
    except UsageError:
        recording.stream.close()
        raise
    return recording


def _unpacked(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in compressed.SUFFIXES else path


def _open(path: Path | None, layout: Layout | None, hints: Hints, antennas: int) -> Recording:
    if path and (meta_path := _sigmf_meta(path, layout is not None)):
        return sigmf.open_pair(meta_path)
    if path and path.suffix == gnuradio.DETACHED and os.path.isfile(path.with_suffix("")):
        path = path.with_suffix("")
    stream = ByteStream(path)
    try:
        if compressed.is_compressed(stream.peek(_HEAD_BYTES)):
            stream, path = compressed.Decompressed(stream), path and _unpacked(path)
        suffix = path.suffix.lower() if path else ""
        layout = layout or Layout.named(hints.format or "")
        return _open_by_header(stream, path, suffix, layout) or _open_bare(stream, path, suffix, layout, antennas)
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


def _open_by_header(stream: ByteStream, path: Path | None, suffix: str, layout: Layout | None) -> Recording | None:
    if not (head := stream.peek(_HEAD_BYTES)):
        raise UsageError(f"{stream.name} is empty. Check the program that recorded it.")
    if wav.is_wav(head):
        return wav.open_wav(stream)
    if npy.is_npy(head):
        return npy.open_npy(stream)
    if sigmf.is_archive(head):
        return sigmf.open_archive(stream)
    if matlab.is_matlab(head) or suffix == ".mat":
        return matlab.open_matlab(stream, magnitudes=bool(layout and not layout.is_complex))
    if sdriq.is_sdriq(head) or (suffix == ".sdriq" and layout is None):
        return sdriq.open_sdriq(stream)
    if gnuradio.is_header(head):
        return gnuradio.open_inline(stream)
    if path and os.path.isfile(header_path := Path(f"{path}{gnuradio.DETACHED}")):
        return gnuradio.open_detached(stream, header_path)
    return None


def _open_bare(stream: ByteStream, path: Path | None, suffix: str, layout: Layout | None, antennas: int) -> Recording:
    if suffix in _PACKED:
        raise UsageError(f"{stream.name} is a {suffix} file. Unpack its samples first, to a file or into a pipe.")
    if suffix in (".wav", ".npy", ".sigmf") and layout is None:
        raise UsageError(f"{stream.name} lacks the header of a {suffix} file. If it is bare samples, give --format.")
    if text.is_text(stream.peek(_HEAD_BYTES)) or (suffix in (".txt", ".csv", ".tsv") and layout is None):
        return text.open_text(stream, magnitudes=bool(layout and not layout.is_complex))
    recording = raw.open_raw(stream, layout, antennas)
    if path:
        beside = hints_beside(path)
        recording.rate_hz, recording.rate_source = beside.rate_hz or 0.0, "the .TXT file"
        recording.captures[0].frequency_hz = beside.frequency_hz
    return recording


def _settle(recording: Recording, rate_hz: float | None, frequency_hz: float | None, hints: Hints) -> None:
    """Fills in the rate, frequency and time, and puts first the note that says where the rate came from."""
    name, first = recording.stream.name, recording.captures[0]
    if rate_hz is not None:
        origin = "from --rate" + (
            f", not {recording.rate_source}'s {recording.rate_hz:.10g}" if recording.rate_hz else ""
        )
    elif recording.rate_hz:
        rate_hz, origin = recording.rate_hz, f"from {recording.rate_source}"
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
    samples = str(recording.layout)
    if recording.kind == "text":
        samples = "I and Q" if recording.layout.is_complex else "magnitudes"
    recording.notes.insert(0, f"Reading {recording.kind} {samples} at {rate_hz / 1e6:.10g} MS/s ({origin}){tuning}.")
