"""Records on standard output: JSON Lines, lines for a person, or the live table."""

from __future__ import annotations

import argparse
import dataclasses
import os
import sys
import threading
from typing import cast

from reader.cli import console
from reader.cli.spool import Spool, descriptor_that_may_block
from reader.cli.summary import summary_lines
from reader.cli.table import LiveTable, Sighting
from reader.outputs.jsonl import to_json, to_json_lines
from reader.records import Access, Command, Read, Record, Rn16, Summary
from reader.tags.entries import Event, Tally, local_time
from reader.tags.labels import Labels
from reader.text import printable

Records = list[Record | Event | Sighting]


class Printer:
    """`note` may be called from any thread. When the output is closed, `stop` is set.

    Output that nobody reads makes a recording wait. A `live` source cannot, so its lines are dropped and counted.
    Either way `close` must be called. With `live` None, text is simply written, however long that takes.
    """

    def __init__(
        self, args: argparse.Namespace, labels: Labels, stop: threading.Event, *, table: bool, live: bool | None = None
    ) -> None:
        self._json = args.json
        self._hidden = Read if args.events else Event
        self._kind_width = 9 if args.frames or args.events else 4
        self._labels = labels
        self._stop = stop
        self._terminal = console.is_terminal(sys.stdout)
        self._needs_heading = not (args.json or args.events)
        self.has_table = table and self._terminal and not (args.json or args.plain or args.frames or args.events)
        self._table = LiveTable(labels) if self.has_table else None
        self._lock = threading.Lock()
        self._unprinted = 0
        out, err = (None if live is None else descriptor_that_may_block(each) for each in (sys.stdout, sys.stderr))
        self._out = None if out is None else Spool(sys.stdout, stop, live=bool(live))
        if out is not None and err is not None and os.path.sameopenfile(out, err):
            self._err = self._out  # so that notes keep their place among the records
        else:
            self._err = None if err is None else Spool(sys.stderr, stop, live=True, stops_run=False)

    def show(self, records: Records, air_s: float) -> None:
        with self._lock:
            if self._table:
                is_behind = self._out is not None and self._out.waiting_bytes > 0
                self._write(self._table.update(records, air_s, may_draw=not is_behind), always=True)
                return
        without_table = cast("list[Record | Event]", records)  # there are no sightings
        shown = [record for record in without_table if not isinstance(record, self._hidden)]
        if shown:
            if self._json:
                lines = to_json_lines(shown, self._labels)
            else:
                lines = [_line(record, self._labels, self._kind_width) for record in shown]
            if self._needs_heading:
                self._needs_heading = False
                lines.insert(0, _heading(self._kind_width))
            if not self._write_lines(lines):
                if not self._unprinted:
                    self.note("nobody is reading the output, so records go unprinted; a log or broker still gets them")
                self._unprinted += len(shown)

    def note(self, text: str) -> None:
        with self._lock:
            if self._table:
                self._write(self._table.erase(), always=True)
            if self._err:
                self._err.put(console.as_note(text))
            else:
                console.note(text)

    def end_table(self) -> None:
        """Leave the whole table on the screen."""
        with self._lock:
            if self._table:
                self._write(self._table.final(), always=True)
                self._table = None

    def summarise(self, summary: Summary) -> None:
        if self._unprinted:
            summary = dataclasses.replace(summary, fields=summary.fields | {"unprinted": self._unprinted})
        self._write_lines([to_json(summary, self._labels)] if self._json else summary_lines(summary), always=True)

    def close(self, *, patiently: bool) -> None:
        for spool in dict.fromkeys((self._out, self._err)):
            if spool:
                spool.close(patiently=patiently and spool is self._out)

    def _write_lines(self, lines: list[str], *, always: bool = False) -> bool:
        clear_progress_bar = "\r\x1b[K" if self._terminal and not self._json else ""
        return self._write(clear_progress_bar + "\n".join(lines) + "\n", always=always)

    def _write(self, text: str, *, always: bool) -> bool:
        if text and self._out:
            return self._out.put(text, always=always)
        if text and not console.write(text):
            self._stop.set()
        return True


def _heading(kind_width: int) -> str:
    return f"{'t (s)':>11} {'':{kind_width}} {'EPC':24} {'dBFS':>6} {'SNR':>5} {'phase':>5} {'link':10} emitter"


def _line(record: Record | Event, labels: Labels, kind_width: int) -> str:
    if isinstance(record, Read | Event):
        extras = [f"TID {record.tid}"] if record.tid else []
        if isinstance(record, Read):
            extras += [f"user {record.user or '(empty)'}"] * (record.user is not None)
            extras += [record.mode] if record.mode else []
        if isinstance(record, Tally) and record.count > 1:
            extras.append(f"{record.count} reads, peak {record.peak_rssi_dbfs:.1f}")
        if labels.fields:
            extras.append(printable(labels.caption(record.epc, record.tid, record.pc)))
        kind, text = record.type, "  ".join([f"{record.epc:24} {_measures(record, labels)}", *extras])
    elif isinstance(record, Rn16):
        kind, text = "  RN16", " ".join(record.values)
    elif isinstance(record, Access):
        kind, text = record.op, _outcome(record)
    elif isinstance(record, Summary):
        raise TypeError("a summary is not a line")
    else:
        kind = record.name if isinstance(record, Command) else "  reply"
        words = [f"{key}={value}" for key, value in record.fields.items()]
        text = printable(" ".join(words + ["(bad CRC)"] * (record.crc_ok is False)))
    return f"{record.t:11.6f} {kind:{kind_width}} {text}".rstrip()


def _outcome(access: Access) -> str:
    details = {"TID": access.tid, "data": access.data, "new EPC": access.new_epc, "words written": access.words_written}
    verdict = "done" if access.ok else f"failed: {access.error}" if access.error else "failed"
    parts = [access.epc, verdict, *(f"{name} {value}" for name, value in details.items() if value is not None)]
    return printable("  ".join(filter(None, parts)))


def _measures(record: Read | Event, labels: Labels) -> str:
    if isinstance(record, Event):
        place = "" if record.emitter is None else labels.emitter_names.get(record.emitter, "")
        return f" {local_time(record.time)}  {place}".rstrip()
    link = f"{record.encoding} {record.blf_hz / 1e3:.1f}k"
    emitter = labels.emitter(record.emitter)
    return f"{record.rssi_dbfs:6.1f} {record.snr_db:5.1f} {record.phase_rad:5.2f} {link:10} {emitter:>7}"
