"""The options that `report` and `export` share: which log, which tags, and in what form."""

from __future__ import annotations

import argparse
import contextlib
from collections.abc import Collection
from typing import TYPE_CHECKING

from reader.cli import log_options, values
from reader.cli.config import add_config_argument
from reader.errors import UsageError
from reader.text import as_typed

if TYPE_CHECKING:
    from reader.store.queries import TagFilter
    from reader.tags.labels import Labels


def add_question_arguments(parser: argparse.ArgumentParser, homonyms: Collection[str]) -> None:
    parser.add_argument("log", metavar="DB", nargs="?", help="the log; a reader may be writing it")
    parser.add_argument("--db", metavar="PATH", type=log_options.file_name, help="the same, as --config may give it")
    parser.add_argument("--tag", metavar="TEXT", help="only tags whose EPC or TID starts, or whose name holds, this")
    parser.add_argument("--station", metavar="NAME", help="only this station")
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--csv", action="store_true", help="CSV that is safe to open in a spreadsheet")
    form.add_argument("--json", action="store_true", help="JSON Lines, and nothing else")
    parser.add_argument("--local", action="store_true", help="times in CSV are this host's, not UTC")
    log_options.add_label_arguments(parser)
    add_config_argument(parser, ("station", *homonyms))


def log_from(args: argparse.Namespace) -> str:
    if not (path := args.log or args.db):
        raise UsageError("which log? Name it, or give a --config file that sets db.")
    return str(path)


def filter_from(args: argparse.Namespace, labels: Labels) -> TagFilter:
    from reader.store.queries import TagFilter
    from reader.tags import gs1, keys

    if args.tag is None:
        return TagFilter(args.station)
    wanted = [key for key, name in labels.aliases.items() if as_typed(args.tag).casefold() in name.casefold()]
    with contextlib.suppress(argparse.ArgumentTypeError):
        wanted.append(values.hex_digits(args.tag))
    if gs1.WRITTEN.match(args.tag):
        try:
            wanted.append(gs1.parse(args.tag))
        except ValueError as error:
            raise UsageError(f"--tag {args.tag!r}: {error}") from None
    if not wanted:
        remedy = "no alias holds it" if labels.aliases else "names need --aliases FILE"
        raise UsageError(f"--tag {args.tag!r} is not the start of an EPC in hex, and {remedy}.")
    return TagFilter(args.station, [*filter(keys.is_hex, wanted)], [key for key in wanted if not keys.is_hex(key)])
