"""The positions file: a table of named places, with a tag's EPC and coordinates in metres if the user has them."""

from __future__ import annotations

import os
import re
from typing import NamedTuple

from reader.errors import UsageError
from reader.tags.aliases import parse_epc, parse_name, read_rows
from reader.text import printable

_HEADINGS = {
    "position": ("position", "name", "place", "location"),
    "epc": ("epc", "tid"),
    "x": ("x",),
    "y": ("y",),
}
_OTHER_UNITS = {"cm", "mm", "km", "ft", "feet", "foot", "in", "inch", "inches", "yd"}
_FARTHEST_M = 1e7


class Position(NamedTuple):
    name: str
    epc: str | None = None  # of a tag that stays here; None where tags are carried from one position to the next
    xy_m: tuple[float, float] | None = None


def load_positions(path: str | os.PathLike[str]) -> list[Position]:
    positions: dict[str, Position] = {}  # by EPC, or on a walk by name
    header: list[str] = []
    columns: dict[str, int] = {}
    for line, cells in read_rows(path, "positions file"):
        try:
            if not columns:  # titles may stand above the header
                header, columns = cells, _columns(cells)
            elif cells != header:
                position = _position(cells, columns, len(header))
                if positions.setdefault(position.epc or position.name, position) != position:
                    raise ValueError(f"{printable(position.epc or position.name)} is in two places. Keep one line.")
        except ValueError as error:
            raise UsageError(f"{path}, line {line}: {error}") from None
    if not positions:
        raise UsageError(
            f"{path} lists no position. Start it with the line 'position,epc,x_m,y_m', and add a line for each."
        )
    return list(positions.values())


def _columns(cells: list[str]) -> dict[str, int]:
    """Empty if this row is no header."""
    headings = [re.findall("[a-z]+", cell.lower()) for cell in cells]
    columns: dict[str, int] = {}
    for column in ("epc", "x", "y", "position"):  # "x position" is a coordinate
        found = (
            at for word in _HEADINGS[column] for at, words in enumerate(headings) if word in words and len(words) <= 3
        )
        if (at := next((at for at in found if at not in columns.values()), None)) is not None:
            columns[column] = at
    if "position" not in columns or (len(columns) == 1 and len(headings[columns["position"]]) > 1):
        return {}
    if ("x" in columns) != ("y" in columns):
        raise ValueError("there is a column for only one of x and y. Give both, or neither.")
    if any(_OTHER_UNITS.intersection(headings[columns[axis]][-1:]) for axis in "xy" if axis in columns):
        raise ValueError("x and y must be in metres. Convert them, and head them x_m and y_m.")
    return columns


def _position(cells: list[str], columns: dict[str, int], width: int) -> Position:
    if any(cells[width:]):
        raise ValueError("too many columns. Put a name or a number that holds the separator in quotes.")
    written = {column: cells[at] if at < len(cells) else "" for column, at in columns.items()}
    if not (name := parse_name(written["position"])):
        raise ValueError("this position has no name. Give it one.")
    if written.get("epc") == "":
        raise ValueError(
            "this position has no EPC. Give each line one, or remove that column to walk from one to the next."
        )
    xy_m = (_metres(written["x"]), _metres(written["y"])) if written.get("x") or written.get("y") else None
    return Position(name, parse_epc(written["epc"]) if "epc" in written else None, xy_m)


def _metres(written: str) -> float:
    """A comma is a decimal mark, since no room is a thousand metres long."""
    number = re.sub(r"\s*m$", "", written.lstrip("='").strip('"')).replace(",", ".").replace("\u2212", "-")
    if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", number) or abs(float(number)) > _FARTHEST_M:
        raise ValueError(f"'{printable(written[:40])}' is not a coordinate. Give x and y in metres, such as 2.5.")
    return float(number)
