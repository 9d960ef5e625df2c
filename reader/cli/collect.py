"""`gen2reader collect`: merge many stations' reads into one log."""

from __future__ import annotations

import argparse

from reader.cli import console, log_options
from reader.cli.config import add_config_argument
from reader.cli.http import add_http_arguments, status_page
from reader.cli.summary import describe
from reader.outputs.jsonl import dumps
from reader.outputs.systemd import Service
from reader.text import counted

_COUNTS = ("reads", "events", "repeats", "malformed", "oversized", "lost", "deleted")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the closing summary as JSON")
    add_config_argument(parser)
    log_options.add_label_arguments(parser.add_argument_group("names on the status page"))
    log_options.add_log_arguments(parser, required=True)
    add_http_arguments(parser)


def run(args: argparse.Namespace) -> int:
    broker = log_options.broker_from(args)  # first, since it explains a missing paho-mqtt
    from reader.outputs.mqtt.collector import Collector
    from reader.outputs.mqtt.merge import MergedLog
    from reader.store import queries

    service, labels = Service(), log_options.labels_from(args)
    with console.stop_on_signals() as stop:
        with (
            MergedLog(args.db, log_options.retention_from(args), console.note) as log,
            status_page(args, labels, log, collector=True) as board,
        ):
            Collector(broker, log, console.note).run(stop, service.alive, board.collected if board else None)
            service.stopping()
            with log.failures_explained():
                stations = queries.stations(log.db, running=True)
        counts = {name: log.counts[name] for name in _COUNTS}
        counts |= {"missing": sum(station.missing for station in stations), "stations": len(stations)}
        if args.json:
            console.write(dumps({"type": "summary", **counts}) + "\n")
        else:
            head = f"{counted(counts.pop('reads'), 'new read')} from {counted(counts.pop('stations'), 'station')}"
            console.write("; ".join(filter(None, (head, describe(counts)))) + "\n")
    return 0
