"""`--http`: the status page's options, and running it beside a reader or a collector."""

from __future__ import annotations

import argparse
import contextlib
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from reader.cli import console, log_options
from reader.outputs.listening import Address, parse_address
from reader.tags.labels import Labels

if TYPE_CHECKING:
    from reader.outputs.http.board import Board
    from reader.store.log import Log


def address(text: str) -> Address:
    try:
        return parse_address(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_http_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("status page").add_argument
    add("--http", metavar="[HOST:]PORT", type=address, help="serve a read-only page (default host: 127.0.0.1)")
    add("--http-host", metavar="NAME", action="append", help="a further name by which browsers reach this machine")
    add(
        "--expect",
        metavar="FILE",
        type=log_options.file_name,
        help="the tags that should be here, so that the page shows which are missing (default: the --aliases)",
    )


@contextlib.contextmanager
def status_page(
    args: argparse.Namespace, labels: Labels, log: Log | None, *, collector: bool = False
) -> Iterator[Board | None]:
    """None without --http."""
    if args.http is None:
        if args.expect is not None:  # not an error, since a settings file may hold it for another command
            console.note("--expect is checked only on the status page; add --http PORT, or use `report --expect`")
        yield None
        return
    from reader.outputs.http.board import Board
    from reader.outputs.http.lists import Lists
    from reader.outputs.http.server import Server
    from reader.outputs.http.site import Site
    from reader.outputs.http.tags import LiveTags, LoggedTags
    from reader.tags.lists import load_expected

    expected = labels.aliases
    if args.expect is not None:
        expected = load_expected(args.expect, console.note)
        names = expected | {key: name for key, name in labels.aliases.items() if name}
        labels = Labels(names, gs1=args.gs1, emitter_names=args.emitter_name or ())
    source = LoggedTags(log, expected) if log else LiveTags(args.station, expected)
    board = Board(source if isinstance(source, LiveTags) else None, collector=collector)
    site = Site(
        "All stations" if collector else args.station, board, Lists(source, labels, expected), labels, doctors_advice
    )
    with contextlib.closing(Server(args.http, args.http_host or (), site.respond)) as server:
        openness = "" if server.address.is_loopback else "; it has no password, so anyone who reaches it sees the tags"
        console.note(f"the status page is at http://{server.address}/{openness}")
        try:
            yield board
        finally:
            board.feed.close()


def doctors_advice(health: Mapping[str, Any]) -> list[tuple[str, str]]:
    from reader.field.doctor.health import advice

    return [(check.name, check.advice) for check in advice(health)]
