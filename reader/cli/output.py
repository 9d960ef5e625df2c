"""Where a source's records go: through presence to the log, and only then to the screen and the broker."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import os
import threading
from collections.abc import Callable, Generator, Iterator
from typing import TYPE_CHECKING

from reader.cli import console, log_options, values
from reader.cli.config import add_config_argument
from reader.cli.http import add_http_arguments, status_page
from reader.cli.printing import Printer, Records
from reader.cli.table import Sighting
from reader.errors import UsageError
from reader.outputs.systemd import Service
from reader.records import Access, Batch, Read, Summary
from reader.tags.entries import MAX_STATION_CHARACTERS, is_station_name
from reader.tags.floor import RssiFloor
from reader.tags.labels import Labels
from reader.tags.presence import Presence
from reader.text import as_typed

if TYPE_CHECKING:
    from reader.outputs.http.board import Board
    from reader.store.log import StationLog

Source = Callable[[threading.Event], Iterator[Batch]]
Sink = Callable[[Records, float], None]

_TEMPORARY_LOG_BYTES = 32e6


def _station(text: str) -> str:
    if not is_station_name(text := as_typed(text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not 1 to {MAX_STATION_CHARACTERS} visible characters or spaces")
    return text


def add_output_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("output")
    add_config_argument(group)
    group.add_argument("--json", action="store_true", help="print JSON Lines, and nothing else")
    group.add_argument("--plain", action="store_true", help="print lines, even where a live table could be shown")
    group.add_argument("--frames", action="store_true", help="also print commands, RN16s and access replies")
    group.add_argument("--events", action="store_true", help="print arrivals and departures instead of reads")
    group.add_argument(
        "--timeout",
        metavar="SECONDS",
        type=values.seconds,
        default=10.0,
        help="a tag has departed once it is unseen for this long, and has been searched for (default 10)",
    )
    group.add_argument(
        "--interval",
        metavar="SECONDS",
        type=lambda text: values.seconds(text, may_be_zero=True),
        default=0.0,
        help="report a tag that stays only this often, with a count (default 0: every read)",
    )
    group.add_argument(
        "--min-rssi",
        metavar="DBFS",
        type=values.number_in(-200, 200),
        help="pass over reads that are weaker than this, such as -45",
    )
    group.add_argument(
        "--station",
        metavar="NAME",
        type=_station,
        default=os.uname().nodename,
        help="this reader's name (default: the host name)",
    )
    log_options.add_label_arguments(group)
    log_options.add_log_arguments(parser)
    add_http_arguments(parser)


def deliver(source: Source, args: argparse.Namespace, *, table: bool = False, live: bool | None = None) -> int:
    """Run a source to its end, or until a signal. `table` allows a live table, where there is a terminal.

    A `live` source cannot wait for its output to be read. By default that is a radio, or a room in real time.
    """
    logged = args.db is not None or args.mqtt is not None
    if (args.keep_for or args.keep_size) and not logged:
        raise UsageError("--keep-for and --keep-size limit a log, and there is none. Add --db PATH.")
    labels = log_options.labels_from(args)
    if live is None:
        is_piped_in = logged and getattr(args, "file", None) == "-"  # from a radio, for all we know
        live = bool(getattr(args, "radio", None) or getattr(args, "realtime", False) or is_piped_in)
    if args.min_rssi is not None and getattr(args, "radio", None) and args.gain is None:
        console.note("RSSI moves with the automatic gain; give --gain, so that --min-rssi stays at one level")
    with console.stop_on_signals() as stop:
        printer, has_ended = Printer(args, labels, stop, table=table, live=live), False
        try:
            _run(source, args, labels, printer, stop, logged)
            has_ended = True
        finally:
            printer.close(patiently=has_ended or not (live or stop.is_set()))
    return 0


def _run(
    source: Source, args: argparse.Namespace, labels: Labels, printer: Printer, stop: threading.Event, logged: bool
) -> None:
    presence = Presence(args.station, args.timeout, args.interval)
    counts: dict[str, object] = {}
    with contextlib.ExitStack() as stack:
        stack.callback(printer.end_table)
        log: StationLog | None = None
        sink: Sink = printer.show
        if logged:
            log, sink = stack.enter_context(_log(args, labels, printer, presence, stop, counts))
        board = stack.enter_context(status_page(args, labels, log))
        needs_presence = logged or args.events or args.interval or printer.has_table or board
        summary = _pump(source(stop), args, presence if needs_presence else None, sink, printer, board)
    if summary:
        printer.summarise(dataclasses.replace(summary, fields=summary.fields | counts))


def _pump(
    batches: Iterator[Batch],
    args: argparse.Namespace,
    presence: Presence | None,
    sink: Sink,
    printer: Printer,
    board: Board | None,
) -> Summary | None:
    service, summary, air_s = Service(), None, 0.0
    floor = None if args.min_rssi is None else RssiFloor(args.min_rssi)
    try:
        for batch in batches:
            if batch.air_s > air_s:
                air_s = batch.air_s
                service.alive()
            for text in batch.notes:
                printer.note(text)
            batch = floor.apply(batch) if floor else batch
            records: Records = []
            if presence:
                presence.begin(batch)
            for record in batch.records:
                if presence and isinstance(record, Read):
                    records += presence.see(record)
                    if args.interval and printer.has_table:
                        records.append(Sighting(record))
                elif isinstance(record, Summary):
                    summary = record
                else:
                    records.append(record)
                    if presence and isinstance(record, Access):
                        records += presence.see_access(record)
            if presence:
                records += presence.end(batch._replace(air_s=air_s))
            if board:
                board.show(batch, records)
            sink(records, air_s)
    finally:
        if isinstance(batches, Generator):
            batches.close()  # which turns the carrier off, before anything slow
        service.stopping()
        if presence:
            sink([*presence.flush()], air_s)
    return summary


@contextlib.contextmanager
def _log(
    args: argparse.Namespace,
    labels: Labels,
    printer: Printer,
    presence: Presence,
    stop: threading.Event,
    counts: dict[str, object],
) -> Iterator[tuple[StationLog, Sink]]:
    """The log, and a sink that commits before it prints. At the end it adds the log's own figures to `counts`."""
    from reader.store.log import StationLog
    from reader.store.recorder import Recorder

    broker = None if args.mqtt is None else log_options.broker_from(args)
    path, keep, publisher = args.db, log_options.retention_from(args), None
    with contextlib.ExitStack() as stack:
        if path is None:
            path = os.path.join(stack.enter_context(_temporary_folder()), "outbox.db")
            keep = dataclasses.replace(keep, size_bytes=args.keep_size or _TEMPORARY_LOG_BYTES)
            printer.note("without --db, reads that the broker has not taken are lost when this run ends")
        log = stack.enter_context(StationLog(path, args.station, keep, printer.note))
        wanted = getattr(args, "select", None) or ""  # no other tag is looked for, so none can be said to have gone
        presence.carry_over(tag for tag in log.tags_left_here() if tag.key[0].startswith(wanted))
        with contextlib.ExitStack() as threads:
            if broker:
                from reader.outputs.mqtt.publisher import Publisher

                publisher = Publisher(broker, log, labels, printer.note)
                threads.callback(publisher.close, stop)
            yield log, threads.enter_context(contextlib.closing(Recorder(log, printer.show, stop))).put
        counts |= +log.counts
        if publisher:
            counts["unpublished"] = left = publisher.unpublished()
            if left and args.db:
                printer.note(f"{left} entries are not published yet; the next run with this log will send them")


def _temporary_folder() -> contextlib.AbstractContextManager[str]:
    import tempfile

    try:
        return tempfile.TemporaryDirectory(prefix="gen2reader-", ignore_cleanup_errors=True)
    except OSError:
        raise UsageError(
            "--mqtt publishes from a log, and there is no room for a temporary one. Add --db PATH."
        ) from None
