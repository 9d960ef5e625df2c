"""`gen2reader report`: what is here now, what is missing, and when was this tag last seen?"""

from __future__ import annotations

import argparse
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import TYPE_CHECKING

from reader.cli import console, log_options, question_options
from reader.cli.table import fitted
from reader.errors import TAGS_MISSING, UsageError
from reader.outputs import spreadsheet
from reader.outputs.jsonl import dumps, tag_members
from reader.tags.entries import local_time
from reader.tags.labels import Labels
from reader.text import counted, printable

if TYPE_CHECKING:
    import sqlite3

    from reader.store.queries import Station, Tag, TagFilter
    from reader.store.stock import Stock

GONE_SHOWN = 1000
_PAGE_TAGS = 5000
_HEADING = ("EPC", "TID", "state", "last seen", "first seen", "reads", "peak", "emitters", "station", "name")
_SPARE = ("first seen", "peak", "emitters", "reads", "TID")  # the first to be left out of a narrow screen comes first


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--expect", metavar="FILE", type=log_options.file_name, help="list the tags of this file that are missing"
    )
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--here", action="store_true", help="only the tags that are here now")
    which.add_argument("--all", action="store_true", help=f"every tag that has gone, not only the last {GONE_SHOWN}")
    question_options.add_question_arguments(parser, homonyms=["expect"])


def run(args: argparse.Namespace) -> int:
    from reader.store import database, queries
    from reader.tags.lists import load_expected

    if args.expect and args.tag is not None:
        raise UsageError("--expect and --tag each choose the tags. Give one of them.")
    path, labels = question_options.log_from(args), log_options.labels_from(args)
    expected = load_expected(args.expect, console.note) if args.expect else None
    if expected:
        names = expected | {key: name for key, name in labels.aliases.items() if name}
        labels = Labels(names, gs1=args.gs1, emitter_names=args.emitter_name or ())
    wanted = question_options.filter_from(args, labels)
    with database.reading(path) as (db, running):
        queries.require_station(db, args.station)
        stations = [one for one in queries.stations(db, running) if args.station in (None, one.station)]
        if args.here and not any(station.online for station in stations):
            console.note("no reader is running, so nothing is known to be here; without --here, tags are listed")
        stock = _stock(db, running, expected, args) if expected else None
        tags = iter(stock.missing + [*stock.present.values()] * args.all) if stock else _tags(db, running, wanted, args)
        if args.csv:
            console.use_utf8()
            texts = _as_csv(stations, tags, labels, args.local)
        else:
            texts = (_as_json if args.json else _as_text)(stations, tags, labels, stock)
        for text in texts:
            if not console.write(text):
                break
    return TAGS_MISSING if stock and stock.absent else 0


def _tags(db: sqlite3.Connection, running: bool, wanted: TagFilter, args: argparse.Namespace) -> Iterator[Tag]:
    from reader.store import queries

    yield from (tag for tag in queries.tags(db, running, wanted, gone=False) if tag.state == "here" or not args.here)
    if not args.here:
        gone = queries.tags(db, running, wanted, gone=True, limit=-1 if args.all else GONE_SHOWN + 1)
        yield from islice(gone, None if args.all else GONE_SHOWN)
        if next(gone, None):
            console.note(f"only the last {GONE_SHOWN} tags to go are shown; --all shows every one, and --tag finds any")


def _stock(db: sqlite3.Connection, running: bool, expected: dict[str, str], args: argparse.Namespace) -> Stock:
    from reader.store import queries
    from reader.store.stock import check_stock

    present = queries.tags(db, running, queries.TagFilter(args.station), gone=False)
    gone = queries.tags(db, running, queries.TagFilter(args.station, (), expected), gone=True)
    return check_stock(expected, chain(present, gone), ("here",) if args.here else ("here", "unknown"))


def _pages(tags: Iterator[Tag]) -> Iterable[list[Tag]]:
    return iter(lambda: list(islice(tags, _PAGE_TAGS)), [])


def _as_csv(stations: list[Station], tags: Iterator[Tag], labels: Labels, local: bool) -> Iterator[str]:
    yield spreadsheet.mark(labels, (one.station for one in stations)) + spreadsheet.tags_header(labels)
    for page in _pages(tags):
        yield spreadsheet.tags_to_csv(page, labels, local=local)


def _as_json(stations: list[Station], tags: Iterator[Tag], labels: Labels, stock: Stock | None) -> Iterator[str]:
    yield "".join(dumps(tag_members(station, labels)) + "\n" for station in stations)
    for page in _pages(tags):
        yield "".join(dumps(tag_members(tag, labels)) + "\n" for tag in page)
    if stock:
        counts = {"expected": len(stock.present) + len(stock.absent), "present": len(stock.present)}
        unexpected = sorted({tag.epc for tag in stock.unexpected})
        yield dumps({"type": "summary", **counts, "missing": stock.missing_keys, "unexpected": unexpected}) + "\n"


def _as_text(stations: list[Station], tags: Iterator[Tag], labels: Labels, stock: Stock | None) -> Iterator[str]:
    states: Counter[str] = Counter()
    left_out: list[str] = []
    for page in _pages(tags):
        states.update(tag.state for tag in page)
        rows = [_cells(tag, tag.station if len(stations) > 1 else "", labels) for tag in page]
        needs_tids = len({(tag.station, tag.epc) for tag in page}) < len(page)
        spare = [_HEADING.index(name) for name in _SPARE if name != "TID" or not needs_tids]
        lines, left_out = fitted([_HEADING, *rows], right=(5, 6), spare=spare)
        yield "\n".join(lines) + "\n"
    if states:
        yield f"times are local ({time.strftime('%Z')})\n"
    if left_out:
        yield f"no room for {', '.join(left_out)}: see --csv\n"
    if stock:
        yield from _verdict(stock)
    else:
        shares = ", ".join(f"{count} {state}" for state, count in states.items())
        yield f"{counted(states.total(), 'tag')}: {shares}\n" if states else "no tags found\n"
    if states["unknown"]:
        yield '"unknown": it had not departed when its reader stopped or lost touch\n'
    for station in stations:
        missing = f"; {station.missing} of its entries have not come yet" if station.missing else ""
        yield f"{printable(station.station)} is {'reading' if station.online else 'offline'}{missing}\n"


def _verdict(stock: Stock) -> Iterator[str]:
    listed = counted(len(stock.present) + len(stock.absent), "listed tag")
    yield f"{len(stock.absent)} of {listed} missing; {counted(len(stock.unexpected), 'tag')} present but not listed\n"
    if unwatched := [tag.last_seen or "" for tag in stock.present.values() if tag.state == "unknown"]:
        since = f" (the stalest at {local_time(min(unwatched))})" if min(unwatched) else ""
        yield f"{len(unwatched)} present when their reader stopped{since}\n"


def _cells(tag: Tag, station: str, labels: Labels) -> tuple[str, ...]:
    return (
        *(printable(tag.epc) or "(empty)", tag.tid or "", tag.state),
        *(local_time(tag.last_seen), local_time(tag.first_seen), str(tag.count or "")),
        *(
            "" if tag.peak_rssi_dbfs is None else f"{tag.peak_rssi_dbfs:.1f}",
            ",".join(map(labels.emitter, tag.emitters)),
        ),
        *(printable(station), printable(labels.caption(tag.epc, tag.tid, tag.pc))),
    )
