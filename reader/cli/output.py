"""Where a source's records go."""

from __future__ import annotations

import argparse
import json
import os
import threading
from collections.abc import Callable, Iterator

from reader.cli import console
from reader.cli.config import add_config_argument
from reader.records import Batch, Read, Record, Summary, as_dict
from reader.store.text import printable

Source = Callable[[threading.Event], Iterator[Batch]]


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print JSON Lines, and nothing else")
    group.add_argument("--frames", action="store_true", help="also print commands, RN16s and access replies")
    group.add_argument("--station", metavar="NAME", default=os.uname().nodename, help="default: the host name")
    add_config_argument(parser)


def deliver(source: Source, args: argparse.Namespace, *, table: bool = False) -> int:
    """Run a source to its end, or until a signal, and print what it yields."""
    with console.stop_on_signals() as stop:
        for batch in source(stop):
            for text in batch.notes:
                console.note(text)
            lines = [json.dumps(as_dict(record)) if args.json else _text(record) for record in batch.records]
            if lines and not console.write("\n".join(lines) + "\n"):
                stop.set()
    return 0


def _text(record: Record) -> str:
    if isinstance(record, Read):
        return f"{record.t:10.4f}  {record.epc}  {record.rssi_dbfs:6.1f} dBFS  {record.snr_db:5.1f} dB"
    if isinstance(record, Summary):
        return f"{record.reads} reads of {record.unique} tags in {record.air_s:.2f} s"
    return printable(" ".join(f"{name}={value}" for name, value in as_dict(record).items()))
