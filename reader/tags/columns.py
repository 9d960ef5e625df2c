"""Which row of a table is its header, and which columns hold the EPCs, the TIDs and the names."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from reader.tags import gs1
from reader.tags.keys import could_be_epc, is_rounded_epc, is_surely_epc
from reader.tags.sheet import NUMBER_OR_TIME, Row

_SAMPLED_ROWS = 500
_TOP_ROWS = 50  # among which a header is sought
_LOOSE_KEY_WORDS = ("uii", "rfid", "tagid", "tag", "uri")
_NAME_WORDS: tuple[str, ...] = ("name", "alias", "description", "item", "product", "label", "title", "article", "asset")
_NAME_WORDS += ("bezeichnung", "artikel", "nom", "nombre", "nome", "naam", "nazwa")
# A column headed by one of these is about a read, so it names no tag.
_READ_WORDS = frozenset(
    "time timestamp date seen rssi count reads antenna emitter station reader host hostname frequency phase".split()  # noqa: SIM905
)
_NOT_NAME_WORDS = _READ_WORDS | {"epc", "tid", "uri", "pc", "qty", "quantity"}


class Columns(NamedTuple):
    header: Row | None
    key: int | None
    tid: int | None = None  # beside an EPC
    name: int | None = None
    name_is_guessed: bool = False

    @property
    def is_of_reads(self) -> bool:
        return self.header is not None and any(map(is_about_a_read, self.header.cells))


def words(heading: str) -> list[str]:
    return re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", heading).lower())


def is_about_a_read(heading: str) -> bool:
    return not _READ_WORDS.isdisjoint(words(heading))


def find_columns(rows: Sequence[Row]) -> Columns:
    """Headings count only where the cells below bear them out. Raises ValueError where it would have to guess."""
    live = [row for row in rows[:_SAMPLED_ROWS] if not row.commented]
    sure = Counter(
        at for row in live for at, cell in enumerate(row.cells) if is_surely_epc(cell) or is_rounded_epc(cell)
    )
    tops = [row for row in rows[:_TOP_ROWS] if not any(map(is_surely_epc, row.cells))]
    header, keys = _headed(tops, live, sure)
    if not keys:
        keys = _unheaded(live, sure)
        header = _header_above(tops, live, keys[0]) if keys else None
    if not keys:
        return Columns(None, None)
    body = [row for row in live if not header or row.line > header.line]
    in_hex = [at for at in keys if any(row.cell(at) and not gs1.WRITTEN.match(row.cell(at)) for row in body)]
    if len(in_hex) > 1:  # a long serial number or a TID may look like an EPC
        in_hex = [at for at in in_hex if header and _headed_by(Row(0, [header.cell(at)]), _LOOSE_KEY_WORDS)] or in_hex
    if len(in_hex) > 1:
        raise ValueError(
            f"columns {in_hex[0] + 1} and {in_hex[1] + 1} both hold EPCs. Give each tag a line of its own, "
            "or head just one of the columns 'epc'."
        )
    key = (in_hex or keys)[0]
    tid = next((at for at in _headed_by(header, ["tid"]) if at != key), None)
    return Columns(header, key, tid, *_name_column(header, body, {key, tid, *keys}, sure))


def _headed_by(header: Row | None, wanted: Iterable[str]) -> list[int]:
    """The columns headed by the first of these words to head any; or failing that, by a phrase that holds one."""
    headings = [words(cell) for cell in header.cells] if header else []
    exact = ([at for at, heading in enumerate(headings) if heading == [word]] for word in wanted)
    loose = ([at for at, heading in enumerate(headings) if word in heading] for word in wanted)
    return next(filter(None, (*exact, *loose)), [])


def _headed(tops: list[Row], live: list[Row], sure: Counter[int]) -> tuple[Row | None, list[int]]:
    """The header that says where the EPCs are, and the columns that it gives them."""
    for wanted in (["epc"], ["tid"], *([] if sure else [_LOOSE_KEY_WORDS])):
        found = []
        for row in tops:
            if not (columns := _headed_by(row, wanted)) or any(could_be_epc(row.cells[at]) for at in columns):
                continue
            below = [other for other in live if other.line > row.line]
            filled = [at for at in columns if sure[at]] or [
                at for at in columns if any(could_be_epc(other.cell(at)) for other in below)
            ]
            is_phrase = len(words(row.cells[columns[0]])) > 1
            if filled and (sure[filled[0]] or not sure or not is_phrase):
                found.append((row, filled if sure[filled[0]] else filled[:1]))
        # A title may mention EPCs too, but it is narrower than the header, or is above it. So may an item's name.
        for row, columns in sorted(found, key=lambda each: (-each[0].width, each[0].commented, each[0].line)):
            first = next((other for other in live if is_surely_epc(other.cell(columns[0]))), None)
            is_title = first is not None and row.width < min(2, first.width) and len(words(row.cells[columns[0]])) > 1
            if not is_title and (not row.commented or first is None or row.width >= first.width):
                return row, columns
    return None, []


def _unheaded(live: list[Row], sure: Counter[int]) -> list[int]:
    """The columns that hold EPCs, by their look. A few strays in another column are left for each row's own check."""
    if sure:
        return sorted(at for at, count in sure.items() if 2 * count > max(sure.values()))
    short = Counter(
        at for row in live for at, cell in enumerate(row.cells[:2]) if could_be_epc(cell) and "." not in cell
    )
    return [0] if short[0] else [1] if short[1] else []


def _header_above(tops: list[Row], live: list[Row], key: int) -> Row | None:
    """A header in words that we do not know: the last row above the tags that is as wide as they are."""
    first = next(row for row in live if could_be_epc(row.cell(key)))
    above = [row for row in tops if row.line < first.line and row.cell(key) and row.width >= first.width]
    named = [row for row in above if _headed_by(row, _NAME_WORDS) and row.width > 1]
    return next(reversed(named or [row for row in above if not row.commented]), None)


def _name_column(
    header: Row | None, body: list[Row], taken: set[int | None], sure: Counter[int]
) -> tuple[int | None, bool]:
    """The column, and whether it is only a guess."""
    if header:
        cells = [
            "" if at in taken or _NOT_NAME_WORDS.intersection(words(cell)) else cell
            for at, cell in enumerate(header.cells)
        ]
        if named := _headed_by(header._replace(cells=cells), _NAME_WORDS):
            return named[0], False
        others = [at for at, cell in enumerate(cells) if cell.strip("#") and not sure[at]]
        if any(map(is_about_a_read, header.cells)):
            others = []
        elif len(others) > 1:
            others = [at for at in others if len({row.cell(at) for row in body}) > 1 or len(body) < 2]
        return (others[0] if len(others) == 1 else None), True
    tags = [row for row in body if any(could_be_epc(row.cell(at)) for at in taken)]
    others = sorted({at for row in tags for at, cell in enumerate(row.cells) if cell} - taken)
    if len(others) > 1 and len(tags) > 1 and len({len(row.cells) for row in tags}) == 1:
        others = [at for at in others if not all(NUMBER_OR_TIME.fullmatch(row.cell(at) or "0") for row in tags)]
    return (others[0] if len(others) == 1 else None), True
