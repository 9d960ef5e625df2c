"""Lists of tags, as people keep them. Every option that takes a list reads it here."""

from __future__ import annotations

import contextlib
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

from reader.errors import UsageError
from reader.tags import keys
from reader.tags.columns import Columns, find_columns
from reader.tags.sheet import NUMBER_OR_TIME, Row, read_rows
from reader.text import as_typed, counted, is_legacy, printable

MAX_NAME_CHARACTERS = 200
_LINES_NAMED = 5
_TOTALS = re.compile(r"((grand |sub)?totals?|sum|count):?", re.IGNORECASE)
_SPREADSHEET_GUARD = re.compile(r"^'(?=[-=+@]|[\d\s.,:/%-]+$)")  # as our own CSV has

Path: TypeAlias = str | os.PathLike[str]
Note: TypeAlias = Callable[[str], object]


class Listed(NamedTuple):
    key: str  # see reader.tags.keys
    row: Row


class Sheet:
    """A list being read. It counts the rows that are skipped, so that `tell` can account for every one."""

    def __init__(self, path: Path, what: str) -> None:
        self.path = path
        self.rows = _one_a_line(read_rows(path, what))
        self._skipped: dict[str, list[int]] = defaultdict(list)
        self._doubts: dict[str, list[Listed]] = defaultdict(list)

    @contextlib.contextmanager
    def blaming(self, row: Row | None) -> Iterator[None]:
        """Turns a ValueError into a message that names the place."""
        try:
            yield
        except ValueError as error:
            raise UsageError(f"{self.path}{f', line {row.line}' if row else ''}: {error}") from None

    def columns(self) -> Columns:
        with self.blaming(None):
            return find_columns(self.rows)

    def skip(self, row: Row, reason: str) -> None:
        self._skipped[reason].append(row.line)

    def is_totals(self, row: Row) -> bool:
        return row is self.rows[-1] and any(map(_TOTALS.fullmatch, row.cells))

    def tags(self, columns: Columns) -> list[Listed]:
        """Each row that names a tag, in order. Tags that share an EPC are told apart by their TIDs."""
        found = []
        for row in self.rows:
            with self.blaming(row):
                if key := self._key(row, columns):
                    tid = row.cell(columns.tid) if row.cell(columns.key) else ""
                    found.append((Listed(key, row), keys.parse_key(tid) if keys.could_be_epc(tid) else ""))
        tids: dict[str, set[str]] = defaultdict(set)
        for tag, tid in found:
            tids[tag.key].update([tid] if tid and keys.is_hex(tag.key) else [])
            if doubt := keys.damage(tag.key):
                self._doubts[doubt].append(tag)
        listed = []
        for tag, tid in found:
            if len(tids[tag.key]) < 2:
                listed.append(tag)
            elif tid:
                listed.append(Listed(f"{tag.key}/{tid}", tag.row))
            else:
                self.skip(tag.row, "with a shared EPC and no TID")
        return listed

    def _key(self, row: Row, columns: Columns) -> str | None:
        header, cell = columns.header, row.cell(columns.key)
        strays = [at for at, other in enumerate(row.cells) if at != columns.key and keys.holds_epc(other)]
        if row.commented:
            if strays or keys.holds_epc(cell):
                self.skip(row, "commented out")
            return None
        if header and row.line <= header.line:
            return keys.parse_key(cell) if keys.is_surely_epc(cell) else None
        if header and row.cells == header.cells:  # two files joined
            return None
        if keys.could_be_epc(cell) and not (self.is_totals(row) and len(cell) < 8):
            if not header and any(keys.is_surely_epc(row.cells[at]) and row.cells[at] != cell for at in strays):
                _require_same_tag(cell, row.cells[strays[0]])
            return keys.parse_key(cell)
        if not cell and keys.could_be_epc(row.cell(columns.tid)):
            return keys.parse_key(row.cell(columns.tid))
        if strays:
            raise ValueError(
                f"the EPC is not in column {(columns.key or 0) + 1}, as the others are. "
                "Move it there, or put a name that holds a separator in quotes."
            )
        self.skip(row, "with no EPC")
        return None

    def tell(self, note: Note, rows: int, things: int, thing: str) -> None:
        skipped = sum(map(len, self._skipped.values()))
        reasons = "; ".join(f"{len(lines)} {reason}, {_lines(lines)}" for reason, lines in self._skipped.items())
        repeats = f" ({counted(things, thing)})" if things != rows else ""
        note(f"{self.path}: {counted(rows, 'row')} taken{repeats}, {skipped} skipped{f' ({reasons})' * bool(reasons)}")
        for doubt, tags in self._doubts.items():
            note(f"{self.path}, {_lines([tag.row.line for tag in tags])}: {tags[0].key} {doubt}. If so: {keys.AS_TEXT}")


def load_list(path: Path, what: str, note: Note, *, for_names: bool = False) -> dict[str, str]:
    """Each tag's name by its key, in the file's order. A tag with no name has an empty one."""
    sheet = Sheet(path, what)
    columns = sheet.columns()
    tags = sheet.tags(columns)
    if for_names and columns.name is None and not columns.is_of_reads:
        _require_no_names_lost(sheet, columns, tags)
    names = _names(sheet, columns, tags, for_names)
    sheet.tell(note, len(tags), len(names), "tag")
    if columns.name_is_guessed and columns.header and any(names.values()):
        if not for_names and len(names) > len(set(names.values())) == 1:  # the same remark on every row
            return dict.fromkeys(names, "")
        note(f"{path}: names are taken from the column '{columns.header.cell(columns.name)[:40]}'")
    return names


def load_expected(path: Path, note: Note) -> dict[str, str]:
    if not (expected := load_list(path, "list of expected tags", note)):
        raise UsageError(f"{path} lists no EPC, so there is nothing to check. Write one EPC on each line.")
    return expected


def load_epcs(path: Path, what: str, note: Note) -> list[str]:
    """EPCs to be written, in hex and in order. One that is listed twice is refused."""
    sheet = Sheet(path, what)
    lines: dict[str, int] = {}
    for key, row in sheet.tags(sheet.columns()._replace(tid=None)):
        with sheet.blaming(row):
            if not keys.is_hex(key):
                raise ValueError(
                    "this identity does not give every bit of an EPC. "
                    "Write it in hex, or as a tag URI such as urn:epc:tag:sgtin-96:1.0614141.812345.6789."
                )
            if lines.setdefault(key, row.line) != row.line:
                raise ValueError(f"{key} is on line {lines[key]} too. Each tag needs an EPC of its own.")
    sheet.tell(note, len(lines), len(lines), "tag")
    return list(lines)


def parse_name(written: str) -> str:
    """A cell as one line of text. A ValueError says what is wrong with it."""
    if is_legacy(written):
        raise ValueError("this name is in a legacy code page. Save the file as UTF-8 (in Excel, 'CSV UTF-8').")
    name = as_typed(" ".join(_SPREADSHEET_GUARD.sub("", written).split()))
    if len(name) > MAX_NAME_CHARACTERS:
        raise ValueError(f"this name is over {MAX_NAME_CHARACTERS} characters long. Shorten it.")
    return name


def require_within(row: Row, header: Row | None) -> None:
    if header and row.width > max(len(header.cells), 2):
        raise ValueError("too many columns. Put a name or a number that holds the separator in quotes.")


def _names(sheet: Sheet, columns: Columns, tags: Sequence[Listed], needed: bool) -> dict[str, str]:
    names: dict[str, str] = {}
    lines: dict[str, int] = {}
    for key, row in tags:
        with sheet.blaming(row):
            if columns.name is not None:
                require_within(row, columns.header)
            name = parse_name(row.cell(columns.name))
            if keys.is_surely_epc(name):
                _require_same_tag(row.cell(columns.key), name)
                name = ""
            if name and names.get(key, "") not in ("", name):
                if columns.name_is_guessed and (not needed or NUMBER_OR_TIME.fullmatch(name)):
                    return {tag.key: "" for tag in tags}  # that column holds something else
                raise ValueError(f"{printable(key)} has another name on line {lines[key]}. Keep one of them.")
        if not names.get(key):
            names[key], lines[key] = name, row.line
    return names


def _require_same_tag(written: str, other: str) -> None:
    """A row may give its tag twice, as in hex and as a URI."""
    first, second = sorted(map(keys.parse_key, (written, other)), key=keys.is_hex, reverse=True)
    if first != second and not keys.KeyIndex([second]).find(first):
        raise ValueError("there is a second EPC where a name would be. Give each tag a line of its own.")


def _require_no_names_lost(sheet: Sheet, columns: Columns, tags: Sequence[Listed]) -> None:
    for _, row in tags:
        if sum(bool(cell) and not keys.is_surely_epc(cell) for cell in row.cells) > 1:
            if columns.header:
                raise UsageError(f"{sheet.path}: no column is headed 'name'. Head the column of names so.")
            raise UsageError(
                f"{sheet.path}, line {row.line}: too many columns. Put a name that holds a separator in quotes, "
                "or add a header line with 'epc' and 'name' among its columns."
            )


def _one_a_line(rows: list[Row]) -> list[Row]:
    """Three or more EPCs on a file's only line are a list. Two might be an EPC and its TID."""
    live = [row for row in rows if not row.commented]
    cells = [part for cell in live[0].cells for part in cell.split()] if len(live) == 1 else []
    if len(cells) > 2 and all(map(keys.is_surely_epc, cells)):
        return [Row(live[0].line, [cell]) for cell in cells]
    return rows


def _lines(lines: list[int]) -> str:
    shown = ", ".join(map(str, lines[:_LINES_NAMED]))
    return f"line{'s' * (len(lines) > 1)} {shown}{' and more' * (len(lines) > _LINES_NAMED)}"
