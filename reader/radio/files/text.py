"""Samples as text, one a line, however an oscilloscope, an editor or a spreadsheet saved them.

A line holds a magnitude, I and Q, or a complex number, perhaps beside its time. The first lines show which.
"""

from __future__ import annotations

import codecs
import io
import json
import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from reader.errors import UsageError
from reader.radio.files.columns import Columns, choose_columns
from reader.radio.files.layout import Narrower, Samples
from reader.radio.files.recording import Recording
from reader.radio.files.stream import ByteStream

_BLOCK_BYTES = 1 << 16
_MAX_LINE = 4096
_MAX_TITLE_LINES = 100
_MAX_COLUMNS = 16
_PADDING = dict.fromkeys(map(ord, "\ufeff\u200b\x1a\0\"'"))
_MISSING = ("", "na", "n/a", "#n/a", "null", "none")
_NUMBERS = re.compile(r"[-+\d.,;eEij()\s\"]*\d[,;ij)\s\"]*")
_IMAGINARY_SIGN = re.compile(r"(?<=[\d.]) ?\+?([-+]) ?(?=[\d.]+(?:[eE][-+]?\d+)?[ij])")
_ONE_LINE_EACH = "A text recording has one sample a line."
_INTERVAL = re.compile(r"(?:sample.?interval|increment|delta.?[tx])\W*?(\d[\d.]*(?:e[-+]?\d+)?)", re.IGNORECASE)


def decode_text(data: bytes) -> str:
    """By its byte-order mark, or the zeros of UTF-16. Only ASCII matters here, so a code page does no harm."""
    return data.decode(json.detect_encoding(data), "replace")


def is_text(head: bytes) -> bool:
    words = decode_text(head).split()
    later = words[len(words) // 2 :]  # past any headings
    return len(words) >= 16 and sum(bool(_NUMBERS.fullmatch(word[:200])) for word in later) > 0.8 * len(later)


class _Dialect(NamedTuple):
    separator: str | None  # None is any blank. A comma that separates nothing is a decimal point.
    complex_numbers: bool

    def plain(self, text: str) -> str:
        """With decimal points, without quotes, and with a complex number as two."""
        if self.separator == ";":
            text = text.replace('","', ";")
        text = text.translate(_PADDING).replace("\u2212", "-")
        if self.separator != ",":
            text = text.replace(",", ".")
        if self.complex_numbers:
            text = _IMAGINARY_SIGN.sub(rf"{self.separator or ' '}\1", text)
            text = re.sub(r"[()]|(?<=[\d.])[ij]", "", text)
        return text

    def fields(self, line: str) -> list[str]:
        return [each.strip() for each in self.plain(unicodedata.normalize("NFKC", line)).split(self.separator)]


def open_text(stream: ByteStream, magnitudes: bool = False) -> Recording:
    head = stream.peek(_BLOCK_BYTES)
    lines = [line.strip()[:_MAX_LINE] for line in decode_text(head).splitlines()]
    lines = [line for line in lines[: -1 if len(head) == _BLOCK_BYTES else None] if line]
    is_data = [bool(_NUMBERS.fullmatch(line[:200].translate(_PADDING))) for line in lines]
    titles = lines[: is_data.index(True) if any(is_data) else 0][:_MAX_TITLE_LINES]
    data = [line for line, wanted in zip(lines, is_data, strict=True) if wanted]
    dialect = _dialect(data, titles)
    places, rows = _numeric_columns([dialect.fields(line) for line in data])
    headings = [dialect.fields(line.lstrip("#% ")) for line in titles[-2:]]  # units often have a line of their own
    names = [" ".join(fields[place] for fields in headings if place < len(fields)) for place in places]
    chosen = choose_columns(rows, names, magnitudes)
    columns = Columns([places[k] for k in chosen.samples], [places[k] for k in chosen.counters], chosen.rate_hz)
    recording = _TextRecording(stream, "text", columns.layout(), columns.rate_hz or _stated_rate_hz(titles, dialect))
    recording.rate_source = "the time column" if columns.rate_hz else "the heading"
    recording.parser = _Parser(stream.name, recording.notes, dialect, columns, alone=len(places) == 1)
    if len(places) > 1:
        recording.notes.append(_say_columns(columns.samples))
    if dialect.separator != "," and (example := next((line for line in data if "," in line), None)):
        recording.notes.append(f"Commas are taken as decimal points, as in {example[:40]!r}.")
    return recording


def _dialect(data: list[str], titles: list[str]) -> _Dialect:
    text = "\n".join(data)
    complex_numbers = "i" in text or "j" in text
    if ";" in text or '","' in text:
        return _Dialect(";", complex_numbers)
    # Of "12,345" alone, one cannot say whether it is one number or two.
    pairs = [line.split(",") for line in data]
    separates = (
        "." in text
        or re.search(r",[- +]|,\d*,", text)
        or (titles and len(titles[-1].strip(", ").split(",")) == 2 and not re.search(r"\d\s+[-\d]", data[0]))
        or (len(data) > 16 and all(pair[0].isdecimal() for pair in pairs) and _counts([pair[0] for pair in pairs]))
    )
    return _Dialect("," if "," in text and separates else None, complex_numbers)


def _counts(words: list[str]) -> bool:
    return all(int(word[:18]) == int(words[0][:18]) + k for k, word in enumerate(words))


def _number(field: str) -> float | None:
    try:
        return float(field)
    except ValueError:
        return None


def _numeric_columns(table: list[list[str]]) -> tuple[list[int], Samples]:
    """The places where most lines have a number, and the lines that have them all."""
    numbers = [[*map(_number, fields[:_MAX_COLUMNS]), *[None] * (_MAX_COLUMNS - len(fields))] for fields in table]
    values = np.array(numbers, float).reshape(-1, _MAX_COLUMNS)
    places = np.flatnonzero(2 * np.isfinite(values).sum(axis=0) > len(values)).tolist() or [0]
    values = values[:, places]
    return places, values[np.isfinite(values).all(axis=1)]


def _stated_rate_hz(titles: list[str], dialect: _Dialect) -> float:
    """An oscilloscope that numbers its rows gives their interval beside a label, or under it."""
    table = [dialect.fields(line) for line in titles]
    under = [" ".join(column) for k in range(1, len(table)) for column in zip(table[k - 1], table[k], strict=False)]
    for text in [*map(" ".join, table), *under]:
        if (found := _INTERVAL.search(text)) and 0 < (interval_s := _number(found[1]) or 0) < 1e-3:
            return float(f"{1 / interval_s:.7g}")
    return 0.0


def _say_columns(places: list[int]) -> str:
    if len(places) == 1:
        return f"Column {places[0] + 1} is taken as the magnitude."
    return (
        f"Columns {places[0] + 1} and {places[1] + 1} are taken as I and Q. "
        "--format f32 takes the first of them alone, as the magnitude."
    )


class _TextRecording(Recording):
    parser: _Parser

    def blocks(self, antennas: int = 1) -> Iterator[Samples | int]:
        narrow = Narrower()
        for lines, is_last in self._lines():
            rows = self.parser.parse(lines, is_last)
            if not len(rows):
                yield 0
            else:
                yield narrow(rows[:, : 2 * antennas].reshape(-1, antennas, 2) if self.layout.is_complex else rows[:, 0])
        if not self.parser.started:
            raise UsageError(f"{self.stream.name} holds no numbers. {_ONE_LINE_EACH}")

    def _lines(self) -> Iterator[tuple[list[str], bool]]:
        letters = codecs.getincrementaldecoder(json.detect_encoding(self.stream.peek(4)))("replace")
        decoder = io.IncrementalNewlineDecoder(letters, translate=True)
        buffer, rest = memoryview(bytearray(_BLOCK_BYTES)), ""
        while (count := self.stream.read_into(buffer)) != 0:
            *lines, rest = (rest + decoder.decode(bytes(buffer[: count or 0]))).split("\n")
            if len(rest) > _MAX_LINE:
                raise UsageError(f"{self.stream.name} has a very long line. {_ONE_LINE_EACH}")
            yield lines, False
        yield [rest], True


class _Parser:
    def __init__(self, name: str, notes: list[str], dialect: _Dialect, columns: Columns, alone: bool) -> None:
        self._name, self._notes, self._dialect, self._alone = name, notes, dialect, alone
        self._width = len(columns.samples)
        self._places = columns.samples + columns.counters  # a heading may have a number in some columns, but not all
        self._line = 0  # the last one parsed
        self._titles = 0
        self.started = False

    def parse(self, lines: list[str], may_be_cut: bool) -> Samples:
        """A row for each sample."""
        try:
            rows = self._tidy(lines)
            self._line += len(lines)
            self.started |= bool(lines)
        except ValueError:
            found = [row for line in lines if (row := self._untidy(line, may_be_cut)) is not None]
            rows = np.array(found).reshape(-1, len(self._places))
        return rows[:, : self._width]

    def _tidy(self, lines: list[str]) -> Samples:
        text = self._dialect.plain("\n".join(lines))
        if not text.strip():
            raise ValueError("no numbers")
        if self._alone and self._dialect.separator is None:
            return np.fromiter(map(float, text.split("\n")), float, len(lines))[:, None]
        separator = self._dialect.separator
        return np.loadtxt(text.split("\n"), delimiter=separator, usecols=self._places, ndmin=2, comments=None)

    def _untidy(self, line: str, may_be_cut: bool) -> list[float] | None:
        self._line += 1
        fields = self._dialect.fields(line)
        if not any(fields) or (fields[0][:1] in ("#", "%") and fields[0].lower() not in _MISSING):
            return None
        wanted = [fields[place] for place in self._places if place < len(fields)]
        row = [np.nan if field.lower() in _MISSING else _number(field) for field in wanted]
        numbers = [value for value in row if value is not None]
        if len(numbers) < len(self._places) or (self._alone and sum(map(bool, fields)) > 1):
            self._pass_over(line.strip(), may_be_cut)
            return None
        self.started |= not np.isnan(numbers).any()
        return numbers if self.started else None

    def _pass_over(self, text: str, may_be_cut: bool) -> None:
        if self.started and may_be_cut:
            self._notes.append(f"The last line, {text[:40]!r}, is not whole, and was left out.")
        elif not self.started and self._titles < _MAX_TITLE_LINES:
            self._titles += 1
            if self._titles == 1:
                self._notes.append(f"Line {self._line}, {text[:40]!r}, is taken as the start of a heading.")
        else:
            raise UsageError(
                f"line {self._line} of {self._name} is {text[:40]!r}, which is not a sample like the others. "
                "Mend it, or start it with #."
            )
