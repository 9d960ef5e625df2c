"""`gen2reader export`: a log's reads as JSON Lines or CSV."""

from __future__ import annotations

import argparse
import contextlib
from datetime import UTC, datetime, timedelta
from itertools import islice

from reader.cli import console, log_options, question_options, values
from reader.errors import UsageError
from reader.tags.entries import format_time

_PAGE_ENTRIES = 1000


def _moment(text: str) -> datetime:
    """It has no zone if the text gives none."""
    with contextlib.suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(text.strip().upper())
        _as_stored(moment, local=False)  # which fails if its zone takes it off the calendar
        return moment
    with contextlib.suppress(argparse.ArgumentTypeError, ValueError, OverflowError):
        return datetime.now(UTC) - timedelta(seconds=values.seconds_with_unit(text))
    raise argparse.ArgumentTypeError(f"{text!r} is not a time such as 2026-03-01, 2026-03-01T14:00+01:00 or 2h (ago)")


def _as_stored(moment: datetime | None, local: bool) -> str | None:
    if moment is None:
        return None
    if local:
        with contextlib.suppress(ValueError, OverflowError):  # in the years 1 and 9999, where the zone is of no matter
            return format_time(moment)
    return format_time(moment if moment.tzinfo else moment.replace(tzinfo=UTC))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--since", metavar="TIME", type=_moment, help="from this time: ISO 8601, in UTC unless --local; or 2h, 7d ago"
    )
    parser.add_argument("--until", metavar="TIME", type=_moment, help="up to, but not at, this time")
    parser.add_argument("--events", action="store_true", help="arrivals and departures instead of reads")
    question_options.add_question_arguments(parser, homonyms=["events"])


def run(args: argparse.Namespace) -> int:
    from reader.outputs import spreadsheet
    from reader.outputs.jsonl import to_json
    from reader.store import database, queries

    since, until = _as_stored(args.since, args.local), _as_stored(args.until, args.local)
    if since and until and since >= until:
        raise UsageError(f"--since {since} is not before --until {until}, so no read can lie between them.")
    path, labels = question_options.log_from(args), log_options.labels_from(args)
    wanted = question_options.filter_from(args, labels)
    console.use_utf8()
    with database.reading(path) as (db, running):
        queries.require_station(db, args.station)
        if (since or until) and queries.has_untimed_entries(db):
            console.note("reads from recordings with no start time are in no time range, and are left out")
        if not args.json:
            mark = spreadsheet.mark(labels, (one.station for one in queries.stations(db, running)))
            console.write(mark + spreadsheet.header(labels, events=args.events))
        entries = queries.entries(db, wanted, events=args.events, since=since, until=until)
        while page := list(islice(entries, _PAGE_ENTRIES)):
            if args.json:
                text = "".join([to_json(entry, labels) + "\n" for entry in page])
            else:
                text = spreadsheet.to_csv(page, labels, local=args.local)
            if not console.write(text):
                break
    return 0
