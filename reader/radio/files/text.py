"""Magnitudes as text, one number a line, however an editor or a spreadsheet saved them."""

from __future__ import annotations

import codecs
import io
import json
import re
import unicodedata
from collections.abc import Iterator

import numpy as np

from reader.errors import UsageError
from reader.radio.files.layout import Layout, Narrower, Samples
from reader.radio.files.recording import Recording
from reader.radio.files.stream import ByteStream

_BLOCK_BYTES = 1 << 16
_MAX_LINE = 4096
_MAX_TITLE_LINES = 20
_PADDING = " \t\ufeff\u200b\x1a\0\"',;"  # quotes, and the empty columns that spreadsheets add
_MISSING = ("na", "n/a", "#n/a", "null", "none")


def decode_text(data: bytes) -> str:
    """By its byte-order mark, or the zeros of UTF-16. Only ASCII matters here, so a code page does no harm."""
    return data.decode(json.detect_encoding(data), "replace")


def is_text(head: bytes) -> bool:
    lines = decode_text(head).split()
    return len(lines) >= 16 and sum(bool(re.fullmatch(r"[-+\d.,;eE\"]*\d[,;\"]*", x)) for x in lines) > 0.8 * len(lines)


def open_text(stream: ByteStream) -> Recording:
    return _TextRecording(stream, "text", Layout("f", 8, is_complex=False))


class _TextRecording(Recording):
    def blocks(self, antennas: int = 1) -> Iterator[Samples | int]:
        parser, narrow = _Parser(self.stream.name, self.notes), Narrower()
        for lines, is_last in self._lines():
            numbers = parser.parse(lines, is_last)
            yield narrow(numbers) if numbers.size else 0
        if not parser.started:
            raise UsageError(f"{self.stream.name} holds no numbers. A text recording has one magnitude a line.")

    def _lines(self) -> Iterator[tuple[list[str], bool]]:
        letters = codecs.getincrementaldecoder(json.detect_encoding(self.stream.peek(4)))("replace")
        decoder = io.IncrementalNewlineDecoder(letters, translate=True)
        buffer, rest = memoryview(bytearray(_BLOCK_BYTES)), ""
        while (count := self.stream.read_into(buffer)) != 0:
            *lines, rest = (rest + decoder.decode(bytes(buffer[: count or 0]))).split("\n")
            if len(rest) > _MAX_LINE:
                raise UsageError(f"{self.stream.name} has a very long line. A text recording has one magnitude a line.")
            yield lines, False
        yield [rest], True


class _Parser:
    def __init__(self, name: str, notes: list[str]) -> None:
        self._name, self._notes = name, notes
        self._line = 0  # the last one parsed
        self._titles = 0
        self._decimal_comma = False
        self.started = False

    def parse(self, lines: list[str], may_be_cut: bool) -> Samples:
        try:
            numbers = np.fromiter(map(float, lines), float, len(lines))
            self._line += len(lines)
            self.started |= bool(lines)
        except ValueError:
            numbers = np.array([value for line in lines if (value := self._untidy(line, may_be_cut)) is not None])
        return numbers

    def _untidy(self, line: str, may_be_cut: bool) -> float | None:
        self._line += 1
        text = unicodedata.normalize("NFKC", line).strip(_PADDING).replace("\u2212", "-")
        if self.started and text.lower() in _MISSING:
            return float("nan")
        if not text or text[0] in "#%":
            return None
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            self._pass_over(text, may_be_cut)
            return None
        if "," in text and not self._decimal_comma:
            self._decimal_comma = True
            self._notes.append(f"Commas are taken as decimal points: line {self._line} is {value!r}.")
        self.started = True
        return value

    def _pass_over(self, text: str, may_be_cut: bool) -> None:
        if self.started and may_be_cut:
            self._notes.append(f"The last line, {text[:40]!r}, is not a whole number, and was left out.")
        elif not self.started and self._titles < _MAX_TITLE_LINES and not re.fullmatch(r"[-+\d.,;eEj()\s\"]+", text):
            self._titles += 1
            self._notes.append(f"Line {self._line}, {text[:40]!r}, is taken as a heading.")
        else:
            raise UsageError(
                f"line {self._line} of {self._name} is {text[:40]!r}, which is not one number. "
                "A text recording has one magnitude a line; save I and Q as .npy or cf32."
            )
