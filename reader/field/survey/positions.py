"""The positions file: a table of named places, with a tag's EPC and coordinates in metres if the user has them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from reader.errors import UsageError
from reader.tags.columns import Columns, is_about_a_read, words
from reader.tags.keys import is_surely_epc
from reader.tags.lists import Note, Path, Sheet, parse_name, require_within
from reader.tags.sheet import Row
from reader.text import printable

_HEADINGS = {
    "position": ("position", "name", "place", "location"),
    "x": ("x",),
    "y": ("y",),
}
_OTHER_UNITS = {"cm", "mm", "km", "ft", "feet", "foot", "in", "inch", "inches", "yd"}
_FARTHEST_M = 1e7


class Position(NamedTuple):
    name: str
    epc: str | None = None  # the key (reader.tags.keys) of a tag that stays here; None where tags are carried about
    xy_m: tuple[float, float] | None = None


def load_positions(path: Path, note: Note = lambda _: None) -> list[Position]:
    sheet = Sheet(path, "positions file")
    header, columns, tags = _layout(sheet)
    rows: list[tuple[str | None, Row]] = [*sheet.tags(tags)] if tags else [*_places(sheet, header)]
    positions: dict[str, Position] = {}  # by EPC, or on a walk by name
    for key, row in rows:
        with sheet.blaming(row):
            require_within(row, header)
            position = _position(key, row, columns)
            if positions.setdefault(key or position.name, position) != position:
                raise ValueError(f"{printable(key or position.name)} is in two places. Keep one line.")
    if not positions:
        raise UsageError(
            f"{path} lists no position. Start it with the line 'position,epc,x_m,y_m', and add a line for each."
        )
    sheet.tell(note, len(rows), len(positions), "position")
    return list(positions.values())


def _layout(sheet: Sheet) -> tuple[Row | None, dict[str, int], Columns | None]:
    """The header, where the names and coordinates are, and where the tags are if any stay."""
    tags = sheet.columns()
    is_sure = any(is_surely_epc(row.cell(tags.key)) for row in sheet.rows)
    if is_sure or (tags.header and _mentions_epcs(tags.header)):
        with sheet.blaming(tags.header):
            columns = _columns(tags.header.cells, tags.key) if tags.header else {}
        if tags.name is not None and tags.name not in columns.values():
            columns.setdefault("position", tags.name)
        if not tags.header and any(row.width > 2 for row in sheet.rows):
            return None, {}, None  # which of its numbers are coordinates is anyone's guess
        return tags.header, columns, tags
    for row in sheet.rows:  # titles may stand above the header
        with sheet.blaming(row):
            if not row.commented and (columns := _columns(row.cells, None)):
                if _mentions_epcs(row):
                    raise ValueError("no EPC stands under this header. Give some, or remove that column for a walk.")
                return row, columns, None
    return None, {}, None


def _mentions_epcs(header: Row) -> bool:
    return any({"epc", "tid"}.intersection(words(cell)) for cell in header.cells)


def _places(sheet: Sheet, header: Row | None) -> Iterator[tuple[None, Row]]:
    for row in sheet.rows if header else ():
        if header and row.line > header.line and row.cells != header.cells:
            if row.commented:
                sheet.skip(row, "commented out")
            elif sheet.is_totals(row):
                sheet.skip(row, "of totals")
            else:
                yield None, row


def _columns(cells: list[str], key: int | None) -> dict[str, int]:
    """Empty if this row is no header."""
    headings = [[] if at == key or is_about_a_read(cell) else words(cell) for at, cell in enumerate(cells)]
    columns: dict[str, int] = {}
    for column in ("x", "y", "position"):  # "x position" is a coordinate
        found = (
            at for word in _HEADINGS[column] for at, some in enumerate(headings) if word in some and len(some) <= 3
        )
        if (at := next((at for at in found if at not in columns.values()), None)) is not None:
            columns[column] = at
    is_title = len(columns) == 1 and len(headings[columns.get("position", 0)]) > 1
    if key is None and ("position" not in columns or is_title):
        return {}
    if ("x" in columns) != ("y" in columns):
        raise ValueError("there is a column for only one of x and y. Give both, or neither.")
    if any(_OTHER_UNITS.intersection(headings[columns[axis]][-1:]) for axis in "xy" if axis in columns):
        raise ValueError("x and y must be in metres. Convert them, and head them x_m and y_m.")
    return columns


def _position(key: str | None, row: Row, columns: dict[str, int]) -> Position:
    x, y, written = (row.cell(columns.get(column)) for column in ("x", "y", "position"))
    if not (name := parse_name(written) or key):
        raise ValueError("this position has no name. Give it one.")
    return Position(name, key, (_metres(x), _metres(y)) if x or y else None)


def _metres(written: str) -> float:
    """A comma is a decimal mark, since no room is a thousand metres long."""
    number = re.sub(r"\s*m$", "", written.lstrip("='").strip('"')).replace(",", ".").replace("\u2212", "-")
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", number) or abs(float(number)) > _FARTHEST_M:
        raise ValueError(f"'{printable(written[:40])}' is not a coordinate. Give x and y in metres, such as 2.5.")
    return float(number)
