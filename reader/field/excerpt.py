"""What `plot` shows of a recording: a window of its envelope, the frames in it, and one slot."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from reader.decoding import Decoder, DecodeSettings
from reader.errors import UsageError
from reader.gen2.linecode import ENCODINGS
from reader.phy.air import Air
from reader.phy.receiver import HeardLink, KeptSlot
from reader.radio.files.layout import Samples
from reader.radio.files.recording import Recording
from reader.records import Command, Read, Reply, Rn16

Frame = Command | Rn16 | Read | Reply

_COLUMNS = 8192
_MAX_FRAMES = 5000  # far more than can be told apart in a picture
_SPECTRUM_S = 0.2  # long enough for the receiver's averages to settle
_LATE_S = 0.3  # a frame is reported when it ends, and the longest lasts this long


class Envelope:
    """The magnitude's least, mean and most in each of a fixed number of columns, which widen as samples come."""

    def __init__(self, start_s: float, rate_hz: float) -> None:
        self._start_s, self._rate_hz = start_s, rate_hz
        self._width = 1  # samples a column
        self._low, self._high = np.full(_COLUMNS, np.nan), np.full(_COLUMNS, np.nan)
        self._sum, self._count = np.zeros(_COLUMNS), np.zeros(_COLUMNS)
        self._end = 0

    def add(self, first: int, levels: NDArray[np.float64]) -> None:
        """`first` counts samples from the window's start."""
        self._end = first + len(levels)
        while self._end > _COLUMNS * self._width:
            self._widen()
        usable = np.flatnonzero(np.isfinite(levels))
        if not usable.size:
            return
        levels = levels[usable]
        columns, starts, counts = np.unique((first + usable) // self._width, return_index=True, return_counts=True)
        self._low[columns] = np.fmin(self._low[columns], np.minimum.reduceat(levels, starts))
        self._high[columns] = np.fmax(self._high[columns], np.maximum.reduceat(levels, starts))
        self._sum[columns] += np.add.reduceat(levels, starts)
        self._count[columns] += counts

    def columns(self) -> NDArray[np.float64]:
        """Rows of time in seconds, least, mean and most. A column with no samples is NaN."""
        times_s = self._start_s + (np.arange(_COLUMNS) + 0.5) * self._width / self._rate_hz
        mean = self._sum / np.where(self._count, self._count, np.nan)
        return np.stack([times_s, self._low, mean, self._high])[:, : -(-self._end // self._width)]

    def _widen(self) -> None:
        self._width *= 2
        for values, merge, empty in (
            (self._low, np.fmin, np.nan),
            (self._high, np.fmax, np.nan),
            (self._sum, np.add, 0),
            (self._count, np.add, 0),
        ):
            values[: _COLUMNS // 2] = merge(values[::2], values[1::2])
            values[_COLUMNS // 2 :] = empty


@dataclass(frozen=True)
class Excerpt:
    envelope: NDArray[np.float64]  # as Envelope.columns gives it
    frames: list[tuple[int, Frame]]  # each with the number of the last slot that had RN16s
    link: HeardLink | None
    slot_number: int
    slot: KeptSlot | None
    notes: list[str]


def take_excerpt(
    open_recording: Callable[[], Recording],
    settings: DecodeSettings,
    slot_number: int | None = None,
    start_s: float | None = None,
    duration_s: float | None = None,
) -> Excerpt:
    """Reads the recording three times, each only as far as needed: for the slot, the frames and the envelope."""
    settings = replace(settings, frames=True)
    with open_recording() as recording:
        if not os.path.isfile(recording.stream.name):
            raise UsageError("plot reads a recording more than once, so it cannot take a pipe. Save it to a file.")
        decoder = Decoder(recording, settings)
        slot_number, focus_s = _find_slot(decoder, slot_number, start_s, duration_s)
        duration_s = duration_s or _few_slots_s(decoder.receiver.link)
    if start_s is None:
        start_s = max(0.0, focus_s - 0.2 * duration_s)
    end_s = start_s + duration_s
    with open_recording() as recording:
        envelope = _envelope(recording, start_s, end_s)
    frames: list[tuple[int, Frame]] = []
    notes: list[str] = []
    with open_recording() as recording:
        decoder = Decoder(recording, settings, keep_slot=slot_number)
        for number, frame in _frames(decoder, max(end_s, focus_s), notes):
            if start_s <= frame.t < end_s and len(frames) < _MAX_FRAMES:
                frames.append((number, frame))
    return Excerpt(envelope, frames, decoder.receiver.link, slot_number, decoder.receiver.kept_slot, notes)


def air_of(recording: Recording, settings: DecodeSettings, until_s: float) -> Air:
    """What the receiver has measured by that time, or as soon after as it has enough to go on."""
    receiver = Decoder(recording, settings).receiver
    for block in recording.blocks(settings.antennas):
        if not isinstance(block, int):
            receiver.push(block)
        elif block:
            receiver.skip(block)
        if receiver.air_s >= max(until_s, _SPECTRUM_S) and receiver.air().measured:
            break
    return receiver.air()


def _frames(decoder: Decoder, until_s: float, notes: list[str]) -> Iterator[tuple[int, Frame]]:
    stop, slots = threading.Event(), 0
    for batch in decoder.batches(stop):
        notes += batch.notes
        for record in batch.records:
            if isinstance(record, Frame):
                slots += isinstance(record, Rn16)
                yield slots, record
        if batch.air_s > until_s + _LATE_S:
            stop.set()


def _find_slot(
    decoder: Decoder, wanted: int | None, start_s: float | None, duration_s: float | None
) -> tuple[int, float]:
    """The number and time of the slot asked for, or else of the window's first. With none, 0 and the first frame's."""
    end_s = start_s + duration_s if start_s is not None and duration_s and not wanted else np.inf
    number, first_s = 0, None
    for number, frame in _frames(decoder, end_s, []):
        if isinstance(frame, Rn16) and (number == wanted if wanted else (start_s or 0) <= frame.t < end_s):
            return number, frame.t
        first_s = frame.t if first_s is None else first_s
    if wanted:
        raise UsageError(f"there is no slot {wanted}: the recording has {number} with a reply. Give a lower --slot.")
    return 0, first_s or 0.0


def _few_slots_s(link: HeardLink | None) -> float:
    return 200 * (link.rtcal_us * 1e-6 + ENCODINGS[link.encoding] / link.blf_hz) if link else 0.02


def _envelope(recording: Recording, start_s: float, end_s: float) -> NDArray[np.float64]:
    first, last = (round(min(t * recording.rate_hz, 2.0**60)) for t in (start_s, end_s))
    envelope, at = Envelope(start_s, recording.rate_hz), 0
    for block in recording.blocks():
        if not isinstance(block, int) and at + len(block) > first:
            envelope.add(max(at - first, 0), _magnitudes(block[max(first - at, 0) : last - at]))
        at += block if isinstance(block, int) else len(block)
        if at >= last:
            break
    columns = envelope.columns()
    if not np.isfinite(columns[2]).any():
        raise UsageError(
            f"there are no samples from {start_s:g} to {end_s:g} s; the recording was read to "
            f"{at / recording.rate_hz:g} s. Change --start or --duration."
        )
    return columns


def _magnitudes(samples: Samples) -> NDArray[np.float64]:
    """Of the first antenna, as fractions of full scale."""
    with np.errstate(all="ignore"):
        values: NDArray[np.float64] = samples.astype(float)
    if samples.dtype.kind != "f":
        values = (values - 127.5 * (samples.dtype.kind == "u")) / 2 ** (8 * samples.itemsize - 1)
    return values if values.ndim == 1 else np.hypot(values[:, 0, 0], values[:, 0, 1])
