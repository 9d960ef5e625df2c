"""CSV that a spreadsheet opens without running any of it, or rounding an EPC."""

from __future__ import annotations

import csv
import functools
import io
import re
from collections.abc import Iterable
from itertools import chain
from typing import TYPE_CHECKING

from reader.tags.entries import Entry, Event, count_and_peak, local_time
from reader.tags.labels import Labels
from reader.text import printable

if TYPE_CHECKING:
    from reader.store.queries import Tag

TAG_COLUMNS = ("epc", "tid", "station", "state", "first_seen", "last_seen", "count", "peak_rssi_dbfs", "emitters")
READ_COLUMNS = (
    *("time", "t", "station", "epc", "tid", "pc", "xpc", "rssi_dbfs", "phase_rad", "snr_db"),
    *("blf_hz", "encoding", "frequency_hz", "emitter", "count", "peak_rssi_dbfs"),
)
EVENT_COLUMNS = ("time", "t", "station", "epc", "tid", "type", "last_seen")
# These follow the labels, so that no column that a script knows by its place has moved.
_LAST_READ_COLUMNS, _LAST_EVENT_COLUMNS = ("user", "mode"), ("emitter",)

# Where the list separator is a semicolon, a spreadsheet starts a new cell after one, in quotes or not.
_FORMULA = re.compile('(^|;)(?=[\\s"]*[-=+@\uff0b\uff0d\uff1d\uff20])')
_NUMBER_OR_DATE = re.compile(r"[\d\s.,:/%-]+(E[-+]?\d+)?", re.IGNORECASE)
_SURVIVES = re.compile(r"0|[1-9]\d{0,10}")


@functools.lru_cache(4096)
def cell(text: str | None) -> str:
    """Text with an apostrophe before whatever would be taken for a formula, or changed as a number."""
    text = _FORMULA.sub(r"\1'", printable(text or ""))
    return "'" + text if _NUMBER_OR_DATE.fullmatch(text) and not _SURVIVES.fullmatch(text) else text


def _time(time: str | None, local: bool) -> str | None:
    return local_time(time, "milliseconds") if local else time


def _labels(labels: Labels, epc: str, tid: str | None, pc: str | None) -> list[object]:
    found = labels.of(epc, tid, pc) if labels.fields else {}
    return [cell(found.get(name)) for name in labels.fields]


def _row(entry: Entry, labels: Labels, local: bool) -> list[object]:
    row: list[object] = [_time(entry.time, local), entry.t, cell(entry.station), cell(entry.epc), cell(entry.tid)]
    if isinstance(entry, Event):
        row += (entry.type, _time(entry.last_seen, local))
    else:
        row += (cell(entry.pc), cell(entry.xpc), entry.rssi_dbfs, entry.phase_rad, entry.snr_db, entry.blf_hz)
        row += (cell(entry.encoding), entry.frequency_hz, entry.emitter, *count_and_peak(entry))
    if labels.fields:
        row += _labels(labels, entry.epc, entry.tid, entry.pc)
    row += (entry.emitter,) if isinstance(entry, Event) else (cell(entry.user), cell(entry.mode))
    if labels.emitter_names:
        row.append("" if entry.emitter is None else cell(labels.emitter_names.get(entry.emitter)))
    return row


def _tag_row(tag: Tag, labels: Labels, local: bool) -> list[object]:
    return [
        *(cell(tag.epc), cell(tag.tid), cell(tag.station), tag.state, _time(tag.first_seen, local)),
        *(
            _time(tag.last_seen, local),
            tag.count,
            tag.peak_rssi_dbfs,
            cell(" ".join(map(labels.emitter, tag.emitters))),
        ),
        *_labels(labels, tag.epc, tag.tid, tag.pc),
    ]


def mark(labels: Labels, stations: Iterable[str]) -> str:
    """What a file starts with. Excel needs the byte-order mark to read UTF-8; scripts are better off without it."""
    names = chain(labels.aliases.values(), labels.emitter_names.values(), stations)
    return "" if all(map(str.isascii, names)) else "\ufeff"


def header(labels: Labels, *, events: bool) -> str:
    first, last = (EVENT_COLUMNS, _LAST_EVENT_COLUMNS) if events else (READ_COLUMNS, _LAST_READ_COLUMNS)
    return _text([first + labels.fields + last + ("emitter_name",) * bool(labels.emitter_names)])


def to_csv(entries: Iterable[Entry], labels: Labels, *, local: bool = False) -> str:
    return _text(_row(entry, labels, local) for entry in entries)


def tags_header(labels: Labels) -> str:
    return _text([TAG_COLUMNS + labels.fields])


def tags_to_csv(tags: Iterable[Tag], labels: Labels, *, local: bool = False) -> str:
    return _text(_tag_row(tag, labels, local) for tag in tags)


def _text(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
