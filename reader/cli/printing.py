"""Records on standard output: JSON Lines, lines for a person, or the live table."""

from __future__ import annotations

import argparse
import re
import sys
import textwrap
import threading

from reader.cli import console
from reader.cli.table import LiveTable
from reader.outputs.jsonl import to_json
from reader.records import Access, Command, Read, Record, Rn16, Summary
from reader.tags.entries import Event, Tally
from reader.tags.labels import Labels
from reader.text import printable

Records = list[Record | Event]

_LISTED = 16  # of a longer list, a person is told only the length
_HEADING = f"{'t (s)':>11}  {'':9} {'EPC':24}  {'RSSI dBFS':>9}  {'SNR dB':>6}  {'phase':>5}  {'link':10}  emitter"


class Printer:
    """`note` may be called from any thread. When nobody reads the output any more, `stop` is set."""

    def __init__(self, args: argparse.Namespace, labels: Labels, stop: threading.Event, *, table: bool) -> None:
        self._json = args.json
        self._hidden = Read if args.events else Event
        self._labels = labels
        self._stop = stop
        self._terminal = console.is_terminal(sys.stdout)
        self._needs_heading = not (args.json or args.events)
        self.has_table = table and self._terminal and not (args.json or args.plain or args.frames or args.events)
        self._table = LiveTable(labels) if self.has_table else None
        self._lock = threading.Lock()

    def show(self, records: Records, air_s: float) -> None:
        with self._lock:
            if self._table:
                self._write(self._table.update(records, air_s))
                return
        form = to_json if self._json else _line
        lines = [form(record, self._labels) for record in records if not isinstance(record, self._hidden)]
        if lines:
            if self._needs_heading:
                self._needs_heading = False
                lines.insert(0, _HEADING)
            self._write_lines(lines)

    def note(self, text: str) -> None:
        with self._lock:
            if self._table:
                self._write(self._table.erase())
            console.note(text)

    def close(self) -> None:
        """Leave the whole table on the screen."""
        with self._lock:
            if self._table:
                self._write(self._table.final())
                self._table = None

    def summarise(self, summary: Summary) -> None:
        self._write_lines([to_json(summary, self._labels)] if self._json else _summary_lines(summary))

    def _write_lines(self, lines: list[str]) -> None:
        clear_progress_bar = "\r\x1b[K" if self._terminal and not self._json else ""
        self._write(clear_progress_bar + "\n".join(lines) + "\n")

    def _write(self, text: str) -> None:
        if text and not console.write(text):
            self._stop.set()


def _line(record: Record | Event, labels: Labels) -> str:
    if isinstance(record, Read | Event):
        extras = [f"TID {record.tid}"] if record.tid else []
        if isinstance(record, Read):
            extras += [f"user {record.user or '(empty)'}"] * (record.user is not None)
            extras += [record.mode] if record.mode else []
        if isinstance(record, Tally) and record.count > 1:
            extras.append(f"{record.count} reads, peak {record.peak_rssi_dbfs:.1f}")
        if labels.fields:
            extras.append(printable(labels.caption(record.epc, record.tid)))
        name, text = record.type, "  ".join([f"{record.epc:24}", _measures(record), *extras])
    elif isinstance(record, Rn16):
        name, text = "  RN16", " ".join(record.values)
    elif isinstance(record, Access):
        name, text = record.op, _outcome(record)
    elif isinstance(record, Summary):
        raise TypeError("a summary is not a line")
    else:
        name = record.name if isinstance(record, Command) else "  reply"
        words = [f"{key}={value}" for key, value in record.fields.items()]
        text = printable(" ".join(words + ["(bad CRC)"] * (record.crc_ok is False)))
    return f"{record.t:11.6f}  {name:9} {text}".rstrip()


def _outcome(access: Access) -> str:
    details = {"TID": access.tid, "data": access.data, "new EPC": access.new_epc, "words written": access.words_written}
    verdict = "done" if access.ok else f"failed: {access.error}" if access.error else "failed"
    parts = [access.epc, verdict, *(f"{name} {value}" for name, value in details.items() if value is not None)]
    return printable("  ".join(filter(None, parts)))


def _measures(record: Read | Event) -> str:
    if isinstance(record, Event):
        return record.time or ""
    link = f"{record.encoding} {record.blf_hz / 1e3:.1f}k"
    return f"{record.rssi_dbfs:9.1f}  {record.snr_db:6.1f}  {record.phase_rad:5.2f}  {link:10}  {record.emitter:7}"


def counted(number: int, thing: str) -> str:
    return f"{number} {thing}{'s' * (number != 1)}"


def _summary_lines(summary: Summary) -> list[str]:
    rate = f" ({summary.reads / summary.air_s:.0f} a second)" if summary.reads and summary.air_s >= 1 else ""
    lines = [f"{counted(summary.reads, 'read')} of {counted(summary.unique, 'tag')} in {summary.air_s:.2f} s{rate}"]
    for name, group in _groups(summary).items():
        if text := describe(group):
            line = printable(f"{name.replace('_', ' ')}: {text}" if name else text)
            # Lines break only after a comma: the spaces inside a figure's phrase are hidden from textwrap.
            wrapped = textwrap.wrap(re.sub("(?<!,) ", "\0", line), 100, initial_indent="  ", subsequent_indent="    ")
            lines += [part.replace("\0", " ") for part in wrapped]
    return lines


def _groups(summary: Summary) -> dict[str, object]:
    """The summary's figures, a line's worth under each name. Those that stand alone come last, under no name."""
    groups: dict[str, object] = {"slots by tags heard": summary.slots, "failures": summary.failures}
    single: dict[str, object] = {"lost_samples": summary.lost_samples}
    for name, value in summary.fields.items():
        if isinstance(value, dict):
            groups[name] = value
        elif isinstance(value, list) and len(value) > _LISTED:
            single[name] = len(value)
        elif isinstance(value, list) and all(isinstance(item, dict) for item in value):
            groups |= {f"{name.removesuffix('s')} {number}": item for number, item in enumerate(value)}
        else:
            single[name] = value
    return groups | {"": single}


def describe(value: object) -> str:
    """A figure, or a group of them, for a person. Those that are zero or absent are left out of a group."""
    if isinstance(value, dict):
        parts = ((str(name).replace("_", " "), item) for name, item in value.items() if item)
        return ", ".join(f"{name} = {describe(item)}" for name, item in parts)
    if isinstance(value, list | tuple):
        return f"[{'; '.join(map(describe, value))}]"
    return f"{round(value, 3):.10g}" if isinstance(value, float) else str(value)
