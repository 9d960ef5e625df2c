"""`gen2reader report`: what is here now, and when was this tag last seen?"""

from __future__ import annotations

import argparse
import contextlib
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import TYPE_CHECKING

from reader.cli import console, log_options, values
from reader.cli.config import add_config_argument
from reader.cli.printing import counted
from reader.cli.table import aligned
from reader.errors import UsageError
from reader.outputs.jsonl import dumps
from reader.tags.labels import Labels
from reader.text import printable

if TYPE_CHECKING:
    from reader.store.queries import Station, Tag

GONE_SHOWN = 1000
_PAGE_TAGS = 5000
_HEADING = ("EPC", "TID", "state", "last seen (UTC)", "first seen (UTC)", "reads", "peak dBFS", "emitters")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", metavar="DB", help="the log; a reader may be writing it")
    parser.add_argument("--tag", metavar="TEXT", help="only tags whose EPC or TID starts, or whose alias holds, this")
    parser.add_argument("--station", metavar="NAME", help="only this station")
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--here", action="store_true", help="only the tags that are here now")
    which.add_argument("--all", action="store_true", help=f"every tag that has gone, not only the last {GONE_SHOWN}")
    parser.add_argument("--json", action="store_true", help="print JSON Lines, and nothing else")
    log_options.add_label_arguments(parser)
    add_config_argument(parser)


def run(args: argparse.Namespace) -> int:
    from reader.store import database, queries

    labels = log_options.labels_from(args)
    wanted = queries.TagFilter(args.station, None if args.tag is None else _prefixes(args.tag, labels))
    with database.reading(args.log) as (db, running):
        queries.require_station(db, args.station)
        stations = [one for one in queries.stations(db, running) if args.station in (None, one.station)]
        tags: Iterator[Tag] = queries.tags(db, running, wanted, gone=False)
        if args.here:
            tags = (tag for tag in tags if tag.state == "here")
            if not any(station.online for station in stations):
                console.note("no reader is running, so nothing is known to be here; without --here, tags are listed")
        else:
            gone = queries.tags(db, running, wanted, gone=True, limit=-1 if args.all else GONE_SHOWN + 1)
            tags = chain(tags, gone if args.all else _capped(gone))
        for text in (_as_json if args.json else _as_text)(stations, tags, labels):
            if not console.write(text):
                break
    return 0


def _prefixes(text: str, labels: Labels) -> list[str]:
    prefixes = [key for key, name in labels.aliases.items() if text.casefold() in name.casefold()]
    with contextlib.suppress(argparse.ArgumentTypeError):
        prefixes.append(values.hex_digits(text))
    if not prefixes:
        remedy = "no alias holds it" if labels.aliases else "names need --aliases FILE"
        raise UsageError(f"--tag {text!r} is not the start of an EPC in hex, and {remedy}.")
    return prefixes


def _capped(gone: Iterator[Tag]) -> Iterator[Tag]:
    yield from islice(gone, GONE_SHOWN)
    if next(gone, None):
        console.note(f"only the last {GONE_SHOWN} tags to go are shown; --all shows every one, and --tag finds any")


def _pages(tags: Iterator[Tag]) -> Iterable[list[Tag]]:
    return iter(lambda: list(islice(tags, _PAGE_TAGS)), [])


def _as_json(stations: list[Station], tags: Iterator[Tag], labels: Labels) -> Iterator[str]:
    def line(record: Station | Tag, extra: dict[str, str]) -> str:
        members = {name: getattr(record, name) for name in record.__slots__}
        if members.get("tid", "") is None:
            del members["tid"]
        return dumps({"type": record.type, **members, **extra}) + "\n"

    yield "".join(line(station, {}) for station in stations)
    for page in _pages(tags):
        yield "".join(line(tag, labels.of(tag.epc, tag.tid)) for tag in page)


def _as_text(stations: list[Station], tags: Iterator[Tag], labels: Labels) -> Iterator[str]:
    states: Counter[str] = Counter()
    for page in _pages(tags):
        states.update(tag.state for tag in page)
        rows = [_cells(tag, tag.station if len(stations) > 1 else "", labels) for tag in page]
        yield "\n".join(aligned([(*_HEADING, "station", "name"), *rows], right=(5, 6))) + "\n"
    shares = ", ".join(f"{count} {state}" for state, count in states.items())
    yield f"{counted(states.total(), 'tag')}: {shares}\n" if states else "no tags found\n"
    if states["unknown"]:
        yield '"unknown": it had not departed when its reader stopped or lost touch\n'
    for station in stations:
        missing = f"; {station.missing} of its entries have not come yet" if station.missing else ""
        yield f"{printable(station.station)} is {'reading' if station.online else 'offline'}{missing}\n"


def _cells(tag: Tag, station: str, labels: Labels) -> tuple[str, ...]:
    return (
        *(tag.epc or "(empty)", tag.tid or "", tag.state, _short(tag.last_seen), _short(tag.first_seen)),
        *(str(tag.count), "" if tag.peak_rssi_dbfs is None else f"{tag.peak_rssi_dbfs:.1f}"),
        *(",".join(map(str, tag.emitters)), printable(station), printable(labels.caption(tag.epc, tag.tid))),
    )


def _short(time: str | None) -> str:
    return time[:19].replace("T", " ") if time else ""
