"""A table as an editor, a spreadsheet or a reader's tool saved it, split into rows and cells."""

from __future__ import annotations

import csv
import json
import os
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from reader.errors import UsageError
from reader.tags.keys import EPC_IN_TEXT
from reader.text import read_text

_DELIMITERS = ",;\t|="
_SAMPLED_LINES = 500
_SPREADSHEET_ERROR = r"#(N/A|DIV/0!|REF!|VALUE!|NUM!|NULL!|NAME\?)"
_COMMENT_MARK = re.compile(rf"\s*(?!{_SPREADSHEET_ERROR})(#|//)")
NUMBER_OR_TIME = re.compile(r"[-+\u2212]?\d[-+\d\s:.,/TZ]*([AP]M)?")


class Row(NamedTuple):
    line: int
    cells: list[str]  # trimmed, and without a comment's mark
    commented: bool = False

    def cell(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""

    @property
    def width(self) -> int:
        return max((at + 1 for at, cell in enumerate(self.cells) if cell), default=0)


def read_rows(path: str | os.PathLike[str], what: str) -> list[Row]:
    """The rows that say something."""
    text = re.sub(r'(?mi)^[ \t]*(```\w*|"?sep=."?[,;\t]*)$', "", read_text(path, what).replace("\u200b", ""))
    if re.match(r'\s*(\[\s*)?(\{\s*"|"[^"]*"\s*[],])', text) and text.lstrip()[0] in "[{":
        return list(_json_rows(path, text))
    lines = text.split("\n")
    delimiter = _delimiter(lines)
    split = _delimited_rows(path, lines, delimiter) if delimiter else _spaced_rows(lines)
    rows = [row._replace(cells=[cell.strip() for cell in row.cells]) for row in split]
    return _with_comments_found([row for row in rows if any(row.cells)])


def _delimiter(lines: list[str]) -> str | None:
    """The mark that stands next to the EPCs; or with none in sight, that on most lines. Names may hold the others."""
    lines = [line for line in lines[:_SAMPLED_LINES] if not _COMMENT_MARK.match(line) or EPC_IN_TEXT.search(line)]
    marks, spaced = [], 0
    for line in lines:
        if found := EPC_IN_TEXT.search(line):
            before = re.sub(r"(=?\"|')$", "", line[: found.start()]).rstrip(" \xa0")[-1:]
            after = line[found.end() :].lstrip("\"' \xa0")[:1]
            marks.append([mark for mark in (after, before) if mark and mark in _DELIMITERS])
            spaced += bool(after and not marks[-1] and line[found.end()] == " ")
    if spaced > sum(map(bool, marks)):
        return None
    if not any(marks):
        unquoted = (re.sub(r'=?"[^"]*"', "", line) for line in lines)
        marks = [re.findall(f"[{_DELIMITERS}]", line) for line in unquoted]
    present = Counter(mark for on_line in marks for mark in set(on_line))
    first = Counter(on_line[0] for on_line in marks if on_line)
    return max(_DELIMITERS, key=lambda mark: (present[mark], first[mark])) if present else None


def _delimited_rows(path: str | os.PathLike[str], lines: list[str], delimiter: str) -> Iterator[Row]:
    padding = re.compile(rf'" +(?=[{delimiter}]|$)')
    at = 0
    while at < len(lines):
        # A comment may hold a stray quote, and ends with its line. A quoted cell may go on over several.
        is_marked = _COMMENT_MARK.match(lines[at]) is not None
        ahead = (padding.sub('"', lines[n]) + "\n" for n in range(at, at + 1 if is_marked else len(lines)))
        reader = csv.reader(ahead, delimiter=delimiter, skipinitialspace=True, strict=not is_marked)
        try:
            yield Row(at + 1, next(reader))
        except csv.Error:
            raise UsageError(
                f'{path}, line {at + 1}: a quote is not closed, or is inside a name. Write it as "".'
            ) from None
        at += reader.line_num


def _spaced_rows(lines: list[str]) -> Iterator[Row]:
    """Lines of one cell, or of an EPC with words before or after it."""
    for number, line in enumerate(lines, 1):
        line = re.sub(r'^="|^"|"$', "", line.strip())
        found = EPC_IN_TEXT.search(line) or re.match(r"(0x)?[0-9A-Fa-f]{8,}(?= +(?![0-9A-Fa-f]{4,}\b))", line)
        if not found:
            yield Row(number, [line])
            continue
        before, after = line[: found.start()].strip("-*\u2022:'\" "), line[found.end() :].strip()
        second = EPC_IN_TEXT.search(after)
        rest = after.partition(second[0]) if second else (after,)
        yield Row(number, [cell for cell in (before, found[0], *rest) if cell.strip()])


def _with_comments_found(rows: list[Row]) -> list[Row]:
    """`#10 screws` is a name. `# Saw`, `#Saw` and `#` before an EPC, or before a row's own number or time, are not."""
    firsts = [row.cells[0] for row in rows if not _COMMENT_MARK.match(row.cells[0])]
    numbered = 2 * sum(NUMBER_OR_TIME.fullmatch(first) is not None for first in firsts) >= max(1, len(firsts))
    found = []
    for row in rows:
        first = row.cells[0]
        rest = first.lstrip("#/ ")
        is_name = re.match(r"#\d", first) and not EPC_IN_TEXT.match(rest)
        heads_numbers = first == "#" and row.width > 1 and not any(map(EPC_IN_TEXT.search, row.cells))
        if (
            not _COMMENT_MARK.match(first)
            or heads_numbers
            or (is_name and not (numbered and NUMBER_OR_TIME.fullmatch(rest)))
        ):
            found.append(row)
        else:
            found.append(Row(row.line, [rest, *row.cells[1:]], commented=True))
    return found


def _json_rows(path: str | os.PathLike[str], text: str) -> Iterator[Row]:
    """JSON Lines, as we print them, or an array, whose items count as its lines."""
    values: list[tuple[int, object]] = []
    number = 1
    try:
        if text.lstrip().startswith("["):
            values += enumerate(json.loads(text), 1)
        else:
            for number, written in enumerate(text.split("\n"), 1):
                if written.strip():
                    values.append((number, json.loads(written)))
    except (ValueError, RecursionError):
        raise UsageError(
            f"{path}, line {number}: this is not whole JSON. Give one object a line, or one array, or CSV."
        ) from None
    records = [(line, value if isinstance(value, dict) else {"epc": value}) for line, value in values]
    records = [(line, record) for line, record in records if record.get("type") not in ("station", "summary")]
    headings = list(dict.fromkeys(name for _, record in records for name in record))
    yield Row(0, headings)
    for line, record in records:
        cells = (record.get(name) for name in headings)
        yield Row(line, [str(cell).strip() if isinstance(cell, str | int | float) else "" for cell in cells])
