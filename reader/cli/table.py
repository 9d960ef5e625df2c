"""The live table: one row a tag, redrawn in place. Each method returns the text to write."""

from __future__ import annotations

import os
import sys
import time
from collections import OrderedDict, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice

from reader.records import Read
from reader.tags.entries import Event, TagKey, count_and_peak
from reader.tags.labels import Labels
from reader.text import printable

_REDRAW_S = 0.19
_REMEMBERED_TAGS = 5000
_RATE_REDRAWS = 15
_NO_WRAP, _WRAP, _CLEAR_LINE, _CLEAR_BELOW = "\x1b[?7l", "\x1b[?7h", "\x1b[K", "\x1b[J"
_DIM, _BOLD, _NORMAL = "\x1b[2m", "\x1b[1m", "\x1b[m"


@dataclass(slots=True)
class _Row:
    last: Read
    count: int = 0
    emitters: set[int] = field(default_factory=set)


def aligned(rows: Sequence[Sequence[str]], right: Iterable[int]) -> list[str]:
    """Rows of cells as lines, without the columns that are empty below their heading. `right` are the numbers."""
    right = set(right)
    widths = [max(map(len, column)) if any(column[1:]) or len(rows) == 1 else 0 for column in zip(*rows, strict=True)]
    form = "  ".join(f"{{{at}:{'>' if at in right else '<'}{width}}}" for at, width in enumerate(widths) if width)
    return [form.format(*row).rstrip() for row in rows]


class LiveTable:
    def __init__(self, labels: Labels) -> None:
        self._labels = labels
        self._here: dict[TagKey, _Row] = {}  # in order of arrival, so that rows keep still
        self._gone: OrderedDict[TagKey, _Row] = OrderedDict()
        self._reads = 0
        self._air_s = 0.0
        self._history = deque([(0.0, 0)], _RATE_REDRAWS)
        self._drawn_lines = 0
        self._drawn_at = 0.0

    def update(self, records: Iterable[object], air_s: float) -> str:
        for record in records:
            if isinstance(record, Read):
                self._count(record)
            elif isinstance(record, Event) and record.type == "departure":
                self._depart((record.epc, record.tid))
        self._air_s = air_s
        if time.monotonic() - self._drawn_at < _REDRAW_S:
            return ""
        self._drawn_at = time.monotonic()
        self._history.append((air_s, self._reads))
        columns, rows = _screen_size()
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
        return self.erase() + "".join(f"{line}\n" for line in self._lines(_REMEMBERED_TAGS, None)[1:])

    def _home(self) -> str:
        return f"\r\x1b[{self._drawn_lines}A" if self._drawn_lines else "\r"

    def _count(self, read: Read) -> None:
        key = (read.epc, read.tid)
        if key not in self._here:
            self._here[key] = self._gone.pop(key) if key in self._gone else _Row(read)
        row, count = self._here[key], count_and_peak(read)[0]
        row.last = read if read.t >= row.last.t else row.last
        row.count += count
        row.emitters.add(read.emitter)
        self._reads += count

    def _depart(self, key: TagKey) -> None:
        if key in self._here:
            self._gone[key] = self._here.pop(key)
        if len(self._gone) > _REMEMBERED_TAGS:
            self._gone.popitem(last=False)

    def _lines(self, room: int, columns: int | None) -> list[str]:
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
        head, *body = (line[:columns] for line in aligned([heading, *here, *gone], right=range(1, 5)))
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
            *(f"{max(0.0, self._air_s - read.t):.1f}", ",".join(map(str, sorted(row.emitters))), state),
            *(read.tid or "", printable(self._labels.caption(read.epc, read.tid))),
        )


def _screen_size() -> tuple[int, int]:
    try:
        columns, rows = os.get_terminal_size(sys.stdout.fileno())
    except OSError:
        columns = rows = 0  # as a serial console says too
    return columns or 80, rows or 24
