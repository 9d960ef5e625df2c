"""CSV that a spreadsheet opens without running any of it, or rounding an EPC."""

from __future__ import annotations

import csv
import functools
import io
import re
from collections.abc import Iterable

from reader.tags.entries import Entry, Event, count_and_peak
from reader.tags.labels import Labels
from reader.text import printable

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
_SURVIVES = re.compile(r"[1-9]\d{0,10}")


@functools.lru_cache(4096)
def cell(text: str | None) -> str:
    """Text with an apostrophe before whatever would be taken for a formula, or changed as a number."""
    text = _FORMULA.sub(r"\1'", printable(text or ""))
    return "'" + text if _NUMBER_OR_DATE.fullmatch(text) and not _SURVIVES.fullmatch(text) else text


def _row(entry: Entry, labels: Labels) -> list[object]:
    row: list[object] = [entry.time, entry.t, cell(entry.station), cell(entry.epc), cell(entry.tid)]
    if isinstance(entry, Event):
        row += (entry.type, entry.last_seen)
    else:
        row += (cell(entry.pc), cell(entry.xpc), entry.rssi_dbfs, entry.phase_rad, entry.snr_db, entry.blf_hz)
        row += (cell(entry.encoding), entry.frequency_hz, entry.emitter, *count_and_peak(entry))
    if labels.fields:
        found = labels.of(entry.epc, entry.tid)
        row += [cell(found.get(name)) for name in labels.fields]
    return row + ([entry.emitter] if isinstance(entry, Event) else [cell(entry.user), cell(entry.mode)])


def header(labels: Labels, *, events: bool) -> str:
    first, last = (EVENT_COLUMNS, _LAST_EVENT_COLUMNS) if events else (READ_COLUMNS, _LAST_READ_COLUMNS)
    return ",".join(first + labels.fields + last) + "\n"


def to_csv(entries: Iterable[Entry], labels: Labels) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(_row(entry, labels) for entry in entries)
    return text.getvalue()
