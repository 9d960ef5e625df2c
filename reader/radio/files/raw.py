"""Files of bare samples. Where nothing names their format or byte order, the samples themselves tell it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from reader.radio.files.layout import Layout
from reader.radio.files.recording import Recording
from reader.radio.files.stream import ByteStream

_HEAD_BYTES = 1 << 14
_HEADS = 8
_CANDIDATES = (Layout("u", 1), Layout("i", 2), Layout("f", 4, is_complex=False), Layout("f", 4))


def open_raw(stream: ByteStream, layout: Layout | None) -> Recording:
    if layout is not None:
        return Recording(stream, "raw", _in_likelier_order(layout, _probe(stream)) if layout.width > 1 else layout)
    recording = Recording(stream, "raw", _guess(_probe(stream)))
    recording.notes.append(f"Nothing names the format, and the samples look like {recording.layout}. --format sets it.")
    return recording


def _probe(stream: ByteStream) -> bytes:
    """Pieces from all over a file, since it may start with silence."""
    stride = max(((stream.end or 0) - stream.at) // _HEADS // 16 * 16, _HEAD_BYTES)
    data = b"".join(stream.peek(_HEAD_BYTES, k * stride) for k in range(_HEADS if stream.is_file else 2))
    return data[: len(data) // 16 * 16]


def _guess(head: bytes) -> Layout:
    layouts = [_in_likelier_order(layout, head) for layout in _CANDIDATES]
    with np.errstate(all="ignore"):
        if (layouts[2].numbers(head) < 0).any():
            del layouts[2]
    costs = [_bits_per_byte(layout, head) for layout in layouts]
    # Steady narrow samples also pass for wide ones, but never the reverse, so a near tie goes to the narrow.
    layout = next(layout for layout, cost in zip(layouts, costs, strict=True) if cost < min(costs) + 0.2)
    return Layout("i", 1) if layout.width == 1 and _look_signed(head) else layout


def _in_likelier_order(layout: Layout, head: bytes) -> Layout:
    if layout.width == 1 or layout.big_endian:
        return layout
    swapped = replace(layout, big_endian=True)
    return swapped if _bits_per_byte(swapped, head) < _bits_per_byte(layout, head) - 0.5 else layout


def _bits_per_byte(layout: Layout, head: bytes) -> float:
    """Roughly what it costs to code each sample as a step from the last. The true layout is the cheapest."""
    if len(head) < 64 or (layout.kind == "f" and not _are_sane_floats(layout, head)):
        return 16.0
    words = replace(layout, kind="i").numbers(head)
    lag = 1 + layout.is_complex
    steps = np.abs((words[lag:] - words[:-lag]).astype(float))
    used = int(np.bitwise_or.reduce(words))
    unit = used & -used or 1  # a narrow converter's samples may be padded with zeros
    lengths = np.frexp(steps / unit)[1]  # a step is coded as its number of bits, and then those bits
    shares = np.unique(lengths, return_counts=True)[1] / lengths.size
    return float(lengths.mean() - (shares * np.log2(shares)).sum()) / layout.width


def _are_sane_floats(layout: Layout, head: bytes) -> bool:
    with np.errstate(all="ignore"):
        sizes = np.abs(layout.numbers(head))
        sizes = sizes[sizes != 0]
        return bool(np.count_nonzero((sizes > 1e-30) & (sizes < 1e30)) >= 0.95 * sizes.size)


def _look_signed(head: bytes) -> bool:
    if not head:
        return False
    signed = np.frombuffer(head, np.int8).reshape(-1, 2).astype(float)
    unsigned = np.frombuffer(head, np.uint8).reshape(-1, 2) - 127.5
    # Bytes read with the wrong sign leap wherever the signal crosses zero.
    signed_leaps, unsigned_leaps = (np.square(np.diff(iq, axis=0)).sum() for iq in (signed, unsigned))
    if abs(signed_leaps - unsigned_leaps) > 0.1 * signed_leaps:
        return bool(signed_leaps < unsigned_leaps)
    # If it never does, the truth is where a reader's pulses come nearest to zero.
    return bool(np.hypot(*signed.T).min() < np.hypot(*unsigned.T).min() / 2)
