"""`gen2reader export`: a log's reads as JSON Lines or CSV."""

from __future__ import annotations

import argparse
import contextlib
import io
import sys
from datetime import UTC, datetime, timedelta
from itertools import islice

from reader.cli import console, log_options, values
from reader.cli.config import add_config_argument
from reader.errors import UsageError
from reader.tags.entries import format_time

_PAGE_ENTRIES = 1000


def _moment(text: str) -> str:
    """A time in the log's form."""
    with contextlib.suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(text.strip().upper())
        return format_time(moment if moment.tzinfo else moment.replace(tzinfo=UTC))
    with contextlib.suppress(argparse.ArgumentTypeError, ValueError, OverflowError):
        return format_time(datetime.now(UTC) - timedelta(seconds=values.seconds_with_unit(text)))
    raise argparse.ArgumentTypeError(f"{text!r} is not a time such as 2026-03-01, 2026-03-01T14:00+01:00 or 2h (ago)")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", metavar="DB", help="the log; a reader may be writing it")
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--csv", action="store_true", help="CSV that is safe to open in a spreadsheet (the default)")
    form.add_argument("--json", action="store_true", help="JSON Lines")
    parser.add_argument(
        "--since", metavar="TIME", type=_moment, help="from this time: ISO 8601, UTC unless it says; or 2h, 7d ago"
    )
    parser.add_argument("--until", metavar="TIME", type=_moment, help="up to, but not at, this time")
    parser.add_argument("--station", metavar="NAME", help="only this station")
    parser.add_argument("--events", action="store_true", help="arrivals and departures instead of reads")
    log_options.add_label_arguments(parser)
    add_config_argument(parser)


def run(args: argparse.Namespace) -> int:
    from reader.outputs import spreadsheet
    from reader.outputs.jsonl import to_json
    from reader.store import database, queries

    if args.since and args.until and args.since >= args.until:
        raise UsageError(f"--since {args.since} is not before --until {args.until}, so no read can lie between them.")
    labels = log_options.labels_from(args)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    with database.reading(args.log) as (db, running):
        queries.require_station(db, args.station)
        if (args.since or args.until) and queries.has_untimed_entries(db):
            console.note("reads from recordings with no start time are in no time range, and are left out")
        if not args.json:
            names = [*labels.aliases.values(), *(one.station for one in queries.stations(db, running))]
            # Excel needs the mark to read UTF-8; scripts are better off without it.
            mark = "" if all(map(str.isascii, names)) else "\ufeff"
            console.write(mark + spreadsheet.header(labels, events=args.events))
        entries = queries.entries(db, events=args.events, station=args.station, since=args.since, until=args.until)
        while page := list(islice(entries, _PAGE_ENTRIES)):
            if args.json:
                text = "".join([to_json(entry, labels) + "\n" for entry in page])
            else:
                text = spreadsheet.to_csv(page, labels)
            if not console.write(text):
                break
    return 0
