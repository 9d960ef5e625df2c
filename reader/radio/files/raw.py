"""Files of bare samples. Where nothing names their format or byte order, the samples themselves tell it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from reader.radio.files.layout import Layout
from reader.radio.files.recording import Recording
from reader.radio.files.stream import ByteStream

_HEAD_BYTES = 1 << 14
_HEADS = 8
_CANDIDATES = (Layout("u", 1), Layout("i", 2), *(Layout("f", width, iq) for width in (4, 8) for iq in (False, True)))
_TWO_CHANNEL_SAVING_BITS = 1.5  # a number's; a carrier near the edge of the band saves up to one by itself


def open_raw(stream: ByteStream, layout: Layout | None, antennas: int) -> Recording:
    """Nothing in such a file counts its channels, so asking for two antennas says that it has two."""
    if layout is not None and layout.width == 1 and stream.end is None:  # a dongle's pipe need not wait for a probe
        return Recording(stream, "raw", replace(layout, channels=antennas))
    head = _probe(stream)
    if layout is not None:
        return Recording(stream, "raw", _arranged(layout, head, antennas))
    recording = Recording(stream, "raw", _guess(head, antennas), format_guessed=True)
    recording.notes.append(f"Nothing names the format, and the samples look like {recording.layout}. --format sets it.")
    return recording


def _probe(stream: ByteStream) -> bytes:
    """Pieces from all over a file, since it may start with silence."""
    stride = max(((stream.end or 0) - stream.at) // _HEADS // 32 * 32, _HEAD_BYTES)
    data = b"".join(stream.peek(_HEAD_BYTES, k * stride) for k in range(_HEADS if stream.end else 2))
    return data[: len(data) // 32 * 32]


def _guess(head: bytes, antennas: int) -> Layout:
    layouts = [_arranged(layout, head, antennas) for layout in _CANDIDATES if layout.is_complex or antennas == 1]
    with np.errstate(all="ignore"):
        layouts = [layout for layout in layouts if layout.is_complex or not (layout.numbers(head) < 0).any()]
    if np.frombuffer(head, "<u4").reshape(-1, 2).any(axis=0).tolist() == [False, True]:  # round numbers, as doubles
        layouts = [layout for layout in layouts if layout.width == 8] or layouts
    costs = [_bits_per_byte(layout, head) for layout in layouts]
    # Steady narrow samples also pass for wide ones, but never the reverse, so a near tie goes to the narrow.
    layout = next(layout for layout, cost in zip(layouts, costs, strict=True) if cost < min(costs) + 0.2)
    return replace(layout, kind="i") if layout.width == 1 and _look_signed(head, layout.channels) else layout


def _arranged(layout: Layout, head: bytes, antennas: int) -> Layout:
    """With the likelier byte order and number of channels."""
    layout = replace(layout, channels=antennas if layout.is_complex else 1)
    cost = _bits_per_byte(layout, head)
    if layout.width > 1 and not layout.big_endian:
        swapped = replace(layout, big_endian=True)
        if (swapped_cost := _bits_per_byte(swapped, head)) < cost - 0.5:
            layout, cost = swapped, swapped_cost
    if layout.is_complex and layout.channels == 1:
        doubled = replace(layout, channels=2)
        if _bits_per_byte(doubled, head) < cost - _TWO_CHANNEL_SAVING_BITS / layout.width and _move_alike(
            doubled, head
        ):
            return doubled
    return layout


def _move_alike(layout: Layout, head: bytes) -> bool:
    """The parts of one wider number could pass for two channels, but its low bytes change far more than its high."""
    lanes = replace(layout, kind="i").numbers(head).reshape(-1, 2 * layout.channels)
    steps = np.abs(np.diff(lanes, axis=0).astype(float)).mean(axis=0)
    return layout.kind == "f" or bool(8 * steps.min() > steps.max())


def _bits_per_byte(layout: Layout, head: bytes) -> float:
    """Roughly what it costs to code each sample as a step from the last. The true layout is the cheapest."""
    if len(head) < 64 or (layout.kind == "f" and not _are_sane_floats(layout, head)):
        return 16.0
    words = replace(layout, kind="i").numbers(head)
    lag = layout.frame_bytes // layout.width
    steps = np.abs((words[lag:] - words[:-lag]).astype(float))
    used = int(np.bitwise_or.reduce(words))
    unit = used & -used or 1  # a narrow converter's samples may be padded with zeros
    lengths = np.frexp(steps / unit)[1]  # a step is coded as its number of bits, and then those bits
    shares = np.unique(lengths, return_counts=True)[1] / lengths.size
    return float(lengths.mean() - (shares * np.log2(shares)).sum()) / layout.width


def _are_sane_floats(layout: Layout, head: bytes) -> bool:
    with np.errstate(all="ignore"):
        if layout.width == 8:  # two floats side by side pass for a double, whose own halves are unlike
            halves = np.abs(replace(layout, width=4).numbers(head)).reshape(-1, 2)
            if np.count_nonzero(1e3 * halves.min(axis=1) > halves.max(axis=1)) > 0.5 * halves.any(axis=1).sum():
                return False
        sizes = np.abs(layout.numbers(head))
        sizes = sizes[sizes != 0]
        return bool(np.count_nonzero((sizes > 1e-30) & (sizes < 1e30)) >= 0.95 * sizes.size)


def _look_signed(head: bytes, channels: int) -> bool:
    if not head:
        return False
    signed = np.frombuffer(head, np.int8).reshape(-1, channels, 2)[:, 0].astype(float)
    unsigned = np.frombuffer(head, np.uint8).reshape(-1, channels, 2)[:, 0] - 127.5
    # Bytes read with the wrong sign leap wherever the signal crosses zero.
    signed_leaps, unsigned_leaps = (np.square(np.diff(iq, axis=0)).sum() for iq in (signed, unsigned))
    if abs(signed_leaps - unsigned_leaps) > 0.1 * signed_leaps:
        return bool(signed_leaps < unsigned_leaps)
    # If it never does, the truth is where a reader's pulses come nearest to zero.
    return bool(np.hypot(*signed.T).min() < np.hypot(*unsigned.T).min() / 2)
