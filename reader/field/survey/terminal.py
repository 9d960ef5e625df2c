"""A survey's tables as lines that fit a terminal."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence

from reader.field.survey.tables import Table
from reader.text import printable

# Where the table is too wide, these columns move in turn to a line under each row.
_MOVABLE = ("TID", "Position", "Emitters", "Name", "EPC")
_GAP = "  "
_INDENT = " " * 9


def wrapped(text: str, width: int, indent: str = "") -> list[str]:
    return textwrap.wrap(
        printable(text), width, initial_indent=indent, subsequent_indent=indent, break_on_hyphens=False
    )


def table_lines(table: Table, width: int) -> Iterator[str]:
    """Without the columns that are empty. Nothing else is left out or cut."""
    rows = [[printable(cell) for cell in row] for row in table.rows]
    # "SNR margin dB" takes two lines: "SNR" over "margin".
    heads = list(zip(*((["", *heading.split()[:2]])[-2:] for heading in table.headings), strict=True))
    widths = {
        at: max(len(row[at]) for row in (*heads, *rows))
        for at in range(len(table.headings))
        if any(row[at] for row in rows)
    }
    moved = []
    for at in (table.headings.index(heading) for heading in _MOVABLE if heading in table.headings):
        if at in widths and sum(widths.values()) + len(_GAP) * (len(widths) - 1) > width:
            moved.append(at)
            del widths[at]

    def line(row: Sequence[str]) -> str:
        cells = (row[at].ljust(size) if at < table.texts else row[at].rjust(size) for at, size in widths.items())
        return _GAP.join(cells).rstrip()

    yield from map(line, heads)
    for row in rows:
        yield line(row)
        yield from wrapped(
            "; ".join(_labelled(table.headings[at], row[at]) for at in sorted(moved) if row[at]), width, _INDENT
        )


def _labelled(heading: str, cell: str) -> str:
    return {"Name": cell, "EPC": cell, "Position": f"at {cell}", "Emitters": f"from {cell}"}.get(
        heading, f"{heading} {cell}"
    )
