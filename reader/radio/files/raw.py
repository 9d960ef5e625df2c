"""Files of bare samples. Where nothing names their format or byte order, the samples themselves tell it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from reader.radio.files.layout import Layout
from reader.radio.files.recording import Recording
from reader.radio.files.stream import ByteStream

_PROBE_BYTES = 1 << 14
_PROBES = 8
_CANDIDATES = (Layout("u", 1), Layout("i", 2), Layout("f", 4))


def open_raw(stream: ByteStream, layout: Layout | None) -> Recording:
    probe = _probe(stream)
    if layout is not None:
        return Recording(stream, "raw", _in_likelier_order(layout, probe))
    recording = Recording(stream, "raw", _guess(probe))
    recording.notes.append(f"Nothing names the format, and the samples look like {recording.layout}. --format sets it.")
    return recording


def _probe(stream: ByteStream) -> bytes:
    """Pieces from all over a file, since it may start with silence."""
    stride = max(((stream.end or 0) - stream.at) // _PROBES // 16 * 16, _PROBE_BYTES)
    data = b"".join(stream.peek(_PROBE_BYTES, k * stride) for k in range(_PROBES))
    return data[: len(data) // 16 * 16]


def _guess(probe: bytes) -> Layout:
    layouts = [_in_likelier_order(layout, probe) for layout in _CANDIDATES]
    costs = [_bits_per_byte(layout, probe) for layout in layouts]
    # Steady narrow samples also pass for wide ones, but never the reverse, so a near tie goes to the narrow.
    layout = next(layout for layout, cost in zip(layouts, costs, strict=True) if cost < min(costs) + 0.2)
    if layout.kind == "f":
        magnitudes = replace(layout, is_complex=False)
        with np.errstate(all="ignore"):
            never_negative = not (layout.numbers(probe) < 0).any()
        if never_negative and _bits_per_byte(magnitudes, probe) < _bits_per_byte(layout, probe) + 0.1:
            return magnitudes
    elif layout.width == 1 and _roughness(Layout("i", 1), probe) < 0.9 * _roughness(layout, probe):
        return Layout("i", 1)
    return layout


def _in_likelier_order(layout: Layout, probe: bytes) -> Layout:
    if layout.width == 1 or layout.big_endian:
        return layout
    swapped = replace(layout, big_endian=True)
    return swapped if _bits_per_byte(swapped, probe) < _bits_per_byte(layout, probe) - 0.5 else layout


def _bits_per_byte(layout: Layout, probe: bytes) -> float:
    """Roughly what it costs to code each sample as a step from the last. The true layout is the cheapest."""
    if len(probe) < 64 or (layout.kind == "f" and not _are_sane_floats(layout, probe)):
        return 16.0
    words = replace(layout, kind="i").numbers(probe)
    lag = 1 + layout.is_complex
    steps = np.abs((words[lag:] - words[:-lag]).astype(float))
    used = int(np.bitwise_or.reduce(words))
    unit = used & -used or 1  # a narrow converter's samples may be padded with zeros
    lengths = np.frexp(steps / unit)[1]  # a step is coded as its number of bits, and then those bits
    shares = np.unique(lengths, return_counts=True)[1] / lengths.size
    return float(lengths.mean() - (shares * np.log2(shares)).sum()) / layout.width


def _are_sane_floats(layout: Layout, probe: bytes) -> bool:
    with np.errstate(all="ignore"):
        sizes = np.abs(layout.numbers(probe))
        sizes = sizes[sizes != 0]
        return bool(np.count_nonzero((sizes > 1e-30) & (sizes < 1e30)) >= 0.95 * sizes.size)


def _roughness(layout: Layout, probe: bytes) -> float:
    """Bytes read with the wrong sign leap wherever the signal crosses zero."""
    values = layout.numbers(probe).astype(float)
    return float(np.square(values[2:] - values[:-2]).sum())
