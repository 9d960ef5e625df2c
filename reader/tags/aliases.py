"""The alias file: an EPC (or a TID) and a name on each line, as an editor or a spreadsheet saves them."""

from __future__ import annotations

import csv
import io
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator

from reader.errors import UsageError
from reader.text import is_legacy, printable, read_text

MAX_NAME_CHARACTERS = 200
_DELIMITERS = ",;\t|="
_KEY_HEADINGS = ("epc", "tid")
_NAME_HEADINGS = ("name", "alias")
_LIKE_AN_EPC = re.compile(r"[0-9A-F]{10}|\dE\+\d|^[0-9A-F]{4}$")
_DIGIT_GROUPS = re.compile(r"[\s:_-]")


def load_aliases(path: str | os.PathLike[str], what: str = "alias file") -> dict[str, str]:
    """Names by upper-case hex, in the file's order. A tag with no name has an empty one."""
    names: dict[str, str] = {}
    lines: dict[str, int] = {}
    for line, written, name in _pairs(path, list(read_rows(path, what))):
        try:
            key, name = parse_epc(written), parse_name(name)
        except ValueError as error:
            raise UsageError(f"{path}, line {line}: {error}") from None
        if name and names.get(key, "") not in ("", name):
            raise UsageError(f"{path}, line {line}: {key} has another name on line {lines[key]}. Keep one of them.")
        if not names.get(key):
            names[key], lines[key] = name, line
    return names


def read_rows(path: str | os.PathLike[str], what: str) -> Iterator[tuple[int, list[str]]]:
    """The rows of a table that say something, as trimmed cells, with their line numbers."""
    text = re.sub(r'(?mi)^[ \t]*("?#.*|```\w*|"?sep=."?[,;\t]*)$', "", read_text(path, what))
    delimiter = _delimiter(text)
    if delimiter is None:  # "EPC name", or EPCs alone
        text = re.sub(r"(?m)^ *((?:0x)?[0-9A-Fa-f]{8,}) +(?![0-9A-Fa-f]{4,}\b)", "\\1\t", text)
    text = re.sub(rf'(?m)" +(?=[{delimiter or ","}]|$)', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter or "\t", skipinitialspace=True, strict=True)
    line = 1
    try:
        for row in reader:
            cells = [cell.replace("\u200b", "").strip() for cell in row]
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise UsageError(f'{path}, line {line}: a quote is not closed, or is inside a name. Write it as "".') from None


def _delimiter(text: str) -> str | None:
    """The one that is on the most lines, and then the one that most often comes first. Names may hold the others."""
    lines = [re.findall(f"[{_DELIMITERS}]", line) for line in re.sub(r'=?"[^"]*"', "", text).split("\n")]
    present = Counter(mark for marks in lines for mark in set(marks))
    first = Counter(marks[0] for marks in lines if marks)
    return max(_DELIMITERS, key=lambda mark: (present[mark], first[mark])) if present else None


def _heading(cells: list[str], words: tuple[str, ...]) -> int | None:
    """The column headed by one of these words, or failing that by a phrase that holds one."""
    headings = [re.findall("[a-z]+", cell.lower()) for cell in cells]
    exact = (at for word in words for at, heading in enumerate(headings) if heading == [word])
    loose = (at for word in words for at, heading in enumerate(headings) if word in heading)
    return next(exact, next(loose, None))


def _pairs(path: str | os.PathLike[str], rows: list[tuple[int, list[str]]]) -> Iterator[tuple[int, str, str]]:
    """Each tag's line, EPC and name. Titles above a header are passed over."""
    start, key_at, name_at, width = 0, 0, 1, 2
    for index, (_, cells) in enumerate(rows):
        if any(_LIKE_AN_EPC.search(_bare(cell)) for cell in cells):
            if not start and not any(_LIKE_AN_EPC.search(_bare(row[0])) for _, row in rows):
                key_at, name_at = 1, 0
            break
        if (found := _heading(cells, _KEY_HEADINGS)) is not None:
            named = _heading(cells, _NAME_HEADINGS)
            start, key_at, width = index + 1, found, len(cells)
            others = [at for at, cell in enumerate(cells) if cell and at != found]
            name_at = named if named not in (None, found) else others[0] if len(others) == 1 else width
            if name_at == width and others:
                raise UsageError(f"{path}: no column is headed 'name'. Head the column of names so.")
    for line, cells in rows[start:]:
        if start and cells == rows[start - 1][1]:  # two files joined
            continue
        if any(cells[max(width, 2) :]):
            raise UsageError(
                f"{path}, line {line}: too many columns. Put a name that holds a separator in quotes, "
                "or add a header line with 'epc' and 'name' among its columns."
            )
        cells += [""] * (width + 1 - len(cells))
        yield line, cells[key_at], cells[name_at or 0]


def _bare(written: str) -> str:
    """Without the marks that keep digits from being read as a number, or that group them."""
    return _DIGIT_GROUPS.sub("", written.lstrip("='").strip('"')).upper().removeprefix("0X")


def parse_epc(written: str) -> str:
    """A cell as upper-case hex. A ValueError says what is wrong with it."""
    key, shown = _bare(written), printable(written[:40])
    as_text = "Format that column as text, and enter it again."
    if re.fullmatch(r"\d([.,]\d+)?E\+\d+|[\d,.]*\d[.,]\d+", key):
        raise ValueError(f"a spreadsheet has turned this EPC into the number {shown}. {as_text}")
    if not re.fullmatch("[0-9A-F]+", key):
        raise ValueError(f"'{shown}' is not an EPC in hex. Write 'EPC,name' on each line, or head the columns so.")
    if len(key) % 4:
        advice = f"It may have lost its leading zeros. {as_text}" if key.isdigit() else "Check it against the tag."
        raise ValueError(f"{shown} has {len(key)} digits, and an EPC has a multiple of four. {advice}")
    return key


def parse_name(written: str) -> str:
    """A cell as one line of text. A ValueError says what is wrong with it."""
    if is_legacy(written):
        raise ValueError("this name is in a legacy code page. Save the file as UTF-8 (in Excel, 'CSV UTF-8').")
    name = unicodedata.normalize("NFC", " ".join(written.split()))
    if len(name) > MAX_NAME_CHARACTERS:
        raise ValueError(f"this name is over {MAX_NAME_CHARACTERS} characters long. Shorten it.")
    return name
