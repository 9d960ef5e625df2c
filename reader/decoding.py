"""Passes a recording through the receiver."""

from __future__ import annotations

import threading
import time
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate

from reader.errors import UsageError
from reader.gen2.linecode import ENCODINGS
from reader.gen2.link import MAX_BLF_HZ, MIN_BLF_HZ
from reader.phy.frames import Origin
from reader.phy.receiver import Receiver
from reader.radio.files.recording import Recording
from reader.records import Batch, Record

_BATCH_S = 0.1
_BATCH_RECORDS = 400  # a fast host gets through far more in that time, and memory should not depend on the host


@dataclass(frozen=True)
class DecodeSettings:
    antennas: int = 1
    detector: str = "auto"
    frames: bool = False
    encoding: str | None = None
    blf_hz: float | None = None
    station: str = ""

    def __post_init__(self) -> None:
        if self.antennas not in (1, 2):
            raise UsageError(f"The receiver takes 1 or 2 antennas, not {self.antennas}.")
        if self.encoding not in (None, *ENCODINGS):
            raise UsageError(f"There is no encoding {self.encoding!r}. Choose one of: {', '.join(ENCODINGS)}.")
        if self.blf_hz is not None and not MIN_BLF_HZ <= self.blf_hz <= MAX_BLF_HZ:
            raise UsageError(f"A BLF of {self.blf_hz:g} Hz is outside Gen2's 40 to 640 kHz.")


class Decoder:
    """Refuses what it cannot do as it is made, before anything is printed or logged."""

    def __init__(self, recording: Recording, settings: DecodeSettings, keep_slot: int = 0) -> None:
        _check_antennas(recording, settings.antennas)
        first = recording.captures[0]
        self.receiver = Receiver(
            recording.rate_hz,
            antennas=settings.antennas,
            magnitude_only=not recording.layout.is_complex,
            detector=settings.detector,
            frames=settings.frames,
            origin=Origin(first.time, first.frequency_hz, settings.station, first.emitter),
            encoding=settings.encoding,
            blf_hz=settings.blf_hz,
            keep_slot=keep_slot,
            guessed_format=str(recording.layout) if recording.format_guessed else None,
        )
        self._recording, self._antennas = recording, settings.antennas
        if len(recording.captures) > 1:
            self.receiver.origin_at = _Timeline(recording, settings.station).origin_at

    def batches(self, stop: threading.Event) -> Iterator[Batch]:
        records: list[Record] = []
        due = 0.0
        for block in self._recording.blocks(self._antennas):
            if not isinstance(block, int):
                self.receiver.feed(block)
            elif block:
                records += self.receiver.skip(block)
            if stop.is_set():
                break
            if len(records) + self.receiver.waiting >= _BATCH_RECORDS or time.monotonic() >= due:
                yield self._batch(records + self.receiver.take_records())
                records, due = [], time.monotonic() + _BATCH_S
        yield self._batch(records + self.receiver.finish())

    def _batch(self, records: list[Record]) -> Batch:
        notes = (*self._recording.notes, *self.receiver.take_notes())
        self._recording.notes.clear()
        return Batch(records, self.receiver.air_s, notes)


class _Timeline:
    """Gives each read the frequency, emitter and time of the capture that it lies in."""

    def __init__(self, recording: Recording, station: str) -> None:
        self._captures, self._station = recording.captures, station
        lost = accumulate(capture.lost_samples for capture in self._captures)
        self._starts_s = [(each.start + n) / recording.rate_hz for each, n in zip(self._captures, lost, strict=True)]
        self._dated = [index for index, capture in enumerate(self._captures) if capture.time] or [0]

    def origin_at(self, t: float) -> Origin:
        index = max(0, bisect_right(self._starts_s, t) - 1)
        dated = self._dated[max(0, bisect_right(self._dated, index) - 1)]
        capture = self._captures[index]
        return Origin(
            self._captures[dated].time, capture.frequency_hz, self._station, capture.emitter, self._starts_s[dated]
        )


def _check_antennas(recording: Recording, antennas: int) -> None:
    name, layout = recording.stream.name, recording.layout
    if antennas > 1 and not layout.is_complex:
        raise UsageError(f"{name} holds magnitudes, and two antennas need I and Q. Leave out --antennas.")
    if antennas > layout.channels:
        raise UsageError(f"{name} has one channel, too few for --antennas {antennas}. Use a multi-channel recording.")
    if antennas < layout.channels:
        advice = " --antennas 2 adds the second." if antennas == 1 and layout.is_complex else ""
        recording.notes.append(f"Using {antennas} of {layout.channels} channels.{advice}")
