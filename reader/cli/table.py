"""The live table: one row a tag, redrawn in place. Each method returns the text to write."""

from __future__ import annotations

import time
from collections import OrderedDict, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice

from reader.cli.console import screen_size
from reader.records import Read
from reader.tags.entries import Event, TagKey, Tally
from reader.tags.labels import Labels
from reader.text import printable

_REDRAW_S = 0.19
_REMEMBERED_TAGS = 5000
_RATE_REDRAWS = 15
_LAST_COLUMN = 20  # a longer name runs over the edge, rather than push out the other columns
_NO_WRAP, _WRAP, _CLEAR_LINE, _CLEAR_BELOW = "\x1b[?7l", "\x1b[?7h", "\x1b[K", "\x1b[J"
_DIM, _BOLD, _NORMAL = "\x1b[2m", "\x1b[1m", "\x1b[m"


@dataclass(slots=True)
class Sighting:
    """A read that an interval holds back from the log. The table counts it at once, so that its figures are live."""

    read: Read


@dataclass(slots=True)
class _Row:
    last: Read
    tid: str | None = None
    count: int = 0
    emitters: set[int] = field(default_factory=set)


def aligned(rows: Sequence[Sequence[str]], right: Iterable[int]) -> list[str]:
    """Rows of cells as lines, without the columns that are empty below their heading. `right` are the numbers."""
    right = set(right)
    widths = [max(map(len, column)) if any(column[1:]) or len(rows) == 1 else 0 for column in zip(*rows, strict=True)]
    form = "  ".join(f"{{{at}:{'>' if at in right else '<'}{width}}}" for at, width in enumerate(widths) if width)
    return [form.format(*row).rstrip() for row in rows]


def fitted(
    rows: Sequence[Sequence[str]], right: Iterable[int], spare: Iterable[int], width: int | None = None
) -> tuple[list[str], list[str]]:
    """As `aligned`, but without the `spare` columns that do not fit, whose headings it gives. The last matter most."""
    width = width or screen_size()[0]
    widths = {at: max(map(len, column)) for at, column in enumerate(zip(*rows, strict=True)) if any(column[1:])}
    if (last := len(rows[0]) - 1) in widths:
        widths[last] = min(widths[last], _LAST_COLUMN)
    left_out = [at for at in spare if at in widths]
    used = sum(size + 2 for at, size in widths.items() if at not in left_out) - 2
    for at in left_out[::-1]:
        if used + widths[at] + 2 <= width:
            used += widths[at] + 2
            left_out.remove(at)
    kept = [rows[0], *(["" if at in left_out else cell for at, cell in enumerate(row)] for row in rows[1:])]
    return aligned(kept, right), [rows[0][at] for at in sorted(left_out)]


class LiveTable:
    def __init__(self, labels: Labels) -> None:
        self._labels = labels
        self._here: dict[TagKey, _Row] = {}  # in order of arrival, so that rows keep still
        self._gone: OrderedDict[TagKey, _Row] = OrderedDict()
        self._tids: dict[str, str] = {}  # the latest of each EPC that is here
        self._reads = 0
        self._air_s = 0.0
        self._history = deque([(0.0, 0)], _RATE_REDRAWS)
        self._drawn_lines = 0
        self._drawn_at = 0.0

    def update(self, records: Iterable[object], air_s: float, *, may_draw: bool = True) -> str:
        for record in records:
            if isinstance(record, Sighting):
                self._count(record.read)
            elif isinstance(record, Read) and not isinstance(record, Tally):
                self._count(record)
            elif isinstance(record, Event) and record.type == "departure":
                self._depart((record.epc, record.tid))
        self._air_s = air_s
        if not may_draw or time.monotonic() - self._drawn_at < _REDRAW_S:
            return ""
        self._drawn_at = time.monotonic()
        self._history.append((air_s, self._reads))
        columns, rows = screen_size()
        lines = self._lines(max(1, rows - 4), columns - 1)
        # With wrapping off, even a line of wide characters is one row, so we know how far up the table starts.
        text = self._home() + _NO_WRAP + "".join(f"{_CLEAR_LINE}{line}\n" for line in lines) + _CLEAR_BELOW + _WRAP
        self._drawn_lines = len(lines)
        return text

    def erase(self) -> str:
        text = self._home() + _CLEAR_BELOW if self._drawn_lines else ""
        self._drawn_lines = 0
        return text

    def final(self) -> str:
        return self.erase() + "".join(f"{line}\n" for line in self._lines(_REMEMBERED_TAGS, screen_size()[0])[1:])

    def _home(self) -> str:
        return f"\r\x1b[{self._drawn_lines}A" if self._drawn_lines else "\r"

    def _count(self, read: Read) -> None:
        tid = read.tid or self._tids.get(read.epc)  # as in presence, a tag is the same with and without its TID
        key, bare = (read.epc, tid), (read.epc, None)
        if key not in self._here:
            places = ((self._here, bare), (self._gone, key), (self._gone, bare))
            self._here[key] = next((rows.pop(known) for rows, known in places if known in rows), _Row(read))
        if tid:
            self._tids[read.epc] = tid
        row = self._here[key]
        row.last, row.tid = read, tid
        row.count += 1
        row.emitters.add(read.emitter)
        self._reads += 1

    def _depart(self, key: TagKey) -> None:
        for known in (key, (key[0], None)):
            if known in self._here:
                self._gone[known] = self._here.pop(known)
        if key[1] and self._tids.get(key[0]) == key[1]:
            del self._tids[key[0]]
        if len(self._gone) > _REMEMBERED_TAGS:
            self._gone.popitem(last=False)

    def _lines(self, room: int, columns: int) -> list[str]:
        since_s, reads_then = self._history[0]
        rate = (self._reads - reads_then) / (self._air_s - since_s) if self._air_s > since_s else 0
        title = (
            f"{len(self._here)} here, {len(self._gone)} gone; {self._reads} reads in {self._air_s:.0f} s, "
            f"now {rate:.0f} a second. Ctrl-C stops."
        )[:columns]
        here = [self._cells(row, "") for row in islice(self._here.values(), room)]
        gone = [self._cells(row, "gone") for row in islice(reversed(self._gone.values()), room - len(here))]
        if not here and not gone:
            return [title]
        heading = ("EPC", "reads", "dBFS", "SNR dB", "unseen s", "emitters", "", "TID", "name")
        table, _ = fitted([heading, *here, *gone], right=range(1, 5), spare=(3, 5, 4, 7, 2), width=columns)
        head, *body = (line[:columns] for line in table)
        lines = [
            title,
            _BOLD + head + _NORMAL,
            *body[: len(here)],
            *(_DIM + row + _NORMAL for row in body[len(here) :]),
        ]
        hidden = len(self._here) + len(self._gone) - len(body)
        return lines + [f"and {hidden} more"] * (hidden > 0)

    def _cells(self, row: _Row, state: str) -> tuple[str, ...]:
        read = row.last
        return (
            *(read.epc or "(empty)", str(row.count), f"{read.rssi_dbfs:.1f}", f"{read.snr_db:.1f}"),
            *(
                f"{max(0.0, self._air_s - read.t):.1f}",
                ",".join(map(self._labels.emitter, sorted(row.emitters))),
                state,
            ),
            *(row.tid or "", printable(self._labels.caption(read.epc, row.tid, read.pc))),
        )
