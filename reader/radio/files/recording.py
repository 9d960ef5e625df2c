"""An open recording of any kind: what is known of it, and its samples in blocks."""

from __future__ import annotations

import mmap
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime

from reader.radio.files.layout import Converter, Layout, Samples
from reader.radio.files.stream import ByteStream

_BLOCK_BYTES = 1 << 18  # large enough to hide Python's cost for each block, and small enough to stay in L2 cache
_MAPPED_BYTES, _MAPPED_SAMPLES = 1 << 23, 1 << 20  # the most of each in one block


@dataclass(slots=True)
class Capture:
    """A span of samples with no gap and one tuning."""

    start: int = 0  # its first sample's place in the file
    frequency_hz: float | None = None
    time: datetime | None = None
    lost_samples: int = 0  # just before it
    emitter: int = 0
    header_bytes: int = 0  # just before it


@dataclass
class Recording:
    stream: ByteStream
    kind: str  # for a person: "SigMF", "WAV" and so on
    layout: Layout
    rate_hz: float = 0.0  # 0 while unknown
    captures: list[Capture] = field(default_factory=lambda: [Capture()])
    notes: list[str] = field(default_factory=list)  # what was assumed or tolerated; reading may add more
    rate_source: str = "the header"
    format_guessed: bool = False

    def __enter__(self) -> Recording:
        return self

    def __exit__(self, *_: object) -> None:
        self.stream.close()

    @property
    def fraction_read(self) -> float | None:
        return self.stream.fraction_read

    def blocks(self, antennas: int = 1) -> Iterator[Samples | int]:
        """Arrays of samples, each valid until the next, and between them counts of lost samples.

        A count of 0 says that a pipe is silent for now.
        """
        # Page-aligned: on some processors the kernel copies several times slower to an address just past a boundary.
        size = max(1, _BLOCK_BYTES // self.layout.frame_bytes) * self.layout.frame_bytes
        buffer = memoryview(mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE))
        convert = Converter(self.layout, antennas)
        ends = [capture.start for capture in self.captures[1:]] + [1 << 62]
        for capture, end in zip(self.captures, ends, strict=True):
            self.stream.skip(capture.header_bytes)
            if self.stream.at == self.stream.end:
                return
            if capture.lost_samples:
                yield capture.lost_samples
            end_at = self.stream.at + (end - capture.start) * self.layout.frame_bytes
            if convert.copies_nothing:
                yield from map(convert, self._mapped_frames(end_at))
            for data in self._frames(buffer, end_at - self.stream.at):
                yield convert(data) if data else 0

    def _mapped_frames(self, end_at: int) -> Iterator[memoryview]:
        """As much of a file as is worth mapping, and can be."""
        stream, frame_bytes = self.stream, self.layout.frame_bytes
        size = min(_MAPPED_BYTES // frame_bytes, _MAPPED_SAMPLES) * frame_bytes
        while stream.at + size <= min(end_at, stream.end or 0) and not stream.at % self.layout.width:
            if not (data := stream.mapped(size)):
                return
            yield memoryview(data)
            if data.failed:
                self.notes.append(
                    "Part of the recording could not be read. The file was cut short, or its disk failed."
                )
                return

    def _frames(self, buffer: memoryview, wanted_bytes: int) -> Iterator[memoryview]:
        """Whole samples only: a pipe may break off anywhere."""
        held = 0
        while wanted_bytes and (count := self.stream.read_into(buffer[held : held + wanted_bytes])) != 0:
            held += count or 0
            wanted_bytes -= count or 0
            whole = held - held % self.layout.frame_bytes
            yield buffer[:whole]
            held -= whole
            buffer[:held] = buffer[whole : whole + held]
        if held:
            self.notes.append("The recording ends in the middle of a sample, which was left out.")
