"""Test a deployment: read rate, RSSI and margin for each tag, emitter and channel."""

from __future__ import annotations

import argparse
import os
import select
import shutil
import sys
import threading
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from typing import TYPE_CHECKING

from reader.cli import console, values
from reader.cli.config import add_config_argument
from reader.cli.inventory import add_inventory_arguments, rig_from, settings_from
from reader.cli.log_options import add_emitter_name_argument
from reader.cli.radio_options import keep_stdout_from_drivers
from reader.errors import TAGS_MISSING, RadioError, UsageError

if TYPE_CHECKING:
    from reader.field.survey.measuring import Surveyor
    from reader.field.survey.positions import Position
    from reader.field.survey.results import Results
    from reader.live.settings import InventorySettings
    from reader.records import Batch

_LEAST_AMPLITUDE = 0.02
_LEAST_COLUMNS = 40


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "survey (10 s, or once round all channels, unless --duration or --once)"
    ).add_argument
    add("--expect", metavar="FILE", help="a list of tags that must be read; if one is not, the exit status is 1")
    add("--positions", metavar="FILE", help="a table of named places: position, and optionally epc, x_m, y_m")
    add("--sweep", metavar="DB", type=values.number_in(3, 30), help="then lower the carrier this far, 3 dB at a time")
    add("--html", metavar="FILE", help="write a report with a coverage picture")
    add("--json", action="store_true", help="print JSON Lines, and nothing else")
    add_emitter_name_argument(parser)
    add_config_argument(parser)
    add_inventory_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from reader.field.survey.measuring import Surveyor
    from reader.field.survey.positions import load_positions
    from reader.field.survey.results import Results
    from reader.tags.lists import load_expected

    expected = load_expected(args.expect, console.note) if args.expect else {}
    positions = load_positions(args.positions, console.note) if args.positions else []
    keys = dict.fromkeys([*expected, *(position.epc for position in positions if position.epc)])
    rig, settings, names = rig_from(args), _settings(args, keys), args.emitter_name or ()
    if args.html:
        _check_report(args)
    keep_stdout_from_drivers()
    with console.stop_on_signals() as stop:
        surveyor = Surveyor(settings, rig, stop, _watch, keys)
        try:
            finished = _visit_all(surveyor, positions, args.sweep or 0, stop)
        except RadioError:
            if surveyor.visits:  # what was measured before the failure is still worth having
                _deliver(Results(surveyor.visits, expected, positions, names), args, settings, finished=False)
            raise
    results = Results(surveyor.visits, expected, positions, names)
    if not results.visits:
        console.note("No position was measured.")
    else:
        _deliver(results, args, settings, finished=finished)
    unchecked = results.has_expectations and len(results.visits) < len(_stops(positions))
    return TAGS_MISSING if results.unread or unchecked else 0


def _settings(args: argparse.Namespace, keys: Iterable[str]) -> InventorySettings:
    from reader.tags.keys import is_hex

    settings = settings_from(args)
    if args.sweep and settings.amplitude * 10 ** (-args.sweep / 20) < _LEAST_AMPLITUDE:
        raise UsageError(f"--sweep would take --amplitude under {_LEAST_AMPLITUDE}. Sweep less far, or start higher.")
    parts = (key.partition("/") for key in keys)
    return replace(settings, known_tags=tuple((epc, tid or None) for epc, _, tid in parts if is_hex(epc)))


def _check_report(args: argparse.Namespace) -> None:
    """Before the survey, so that none is made in vain."""
    path = os.path.realpath(args.html)
    if path in (os.path.realpath(other) for other in (args.expect, args.positions, args.config) if other):
        raise UsageError(f"--html would overwrite {args.html}, which this survey reads. Choose another name.")
    folder = os.path.dirname(path)
    if (
        os.path.isdir(path)
        or not os.path.isdir(folder)
        or not os.access(path if os.path.exists(path) else folder, os.W_OK)
    ):
        raise UsageError(f"cannot write the report {args.html}. Name a file in a folder that you may write to.")


def _stops(positions: list[Position]) -> list[Position | None]:
    return [position for position in positions if position.epc is None] or [None]


def _visit_all(surveyor: Surveyor, positions: list[Position], sweep_db: float, stop: threading.Event) -> bool:
    """False if it was cut short."""
    for position in _stops(positions):
        if position and not _await_user(position.name, stop):
            return False
        surveyor.visit(position, sweep_db)
    return not stop.is_set()


def _await_user(name: str, stop: threading.Event) -> bool:
    """Reads one line unbuffered, so that a signal is noticed meanwhile."""
    if not stop.is_set():
        console.note(f"Put the tags at {name}, step away, and press Enter.")
    while sys.stdin and not stop.is_set():
        if select.select([sys.stdin], [], [], 0.1)[0] and (byte := os.read(sys.stdin.fileno(), 1)) in (b"", b"\n"):
            return bool(byte)
    return False


def _watch(batch: Batch, dimmed_db: float) -> None:
    for note in batch.notes:
        console.note(note)
    if console.is_terminal(sys.stderr):
        step = f", {dimmed_db:g} dB down" if dimmed_db else ""
        print(f"\x1b[KSurveying: {batch.air_s:.1f} s{step}", end="\r", file=sys.stderr, flush=True)


def _deliver(results: Results, args: argparse.Namespace, settings: InventorySettings, *, finished: bool) -> None:
    from reader.field.survey import page, tables, terminal
    from reader.outputs.jsonl import dumps

    facts = ["Cut short"] * (not finished) + _facts(results, args, settings)
    if console.is_terminal(sys.stderr):
        print("\x1b[K", end="", file=sys.stderr, flush=True)
    if args.json:
        lines = [dumps(record) for record in tables.records(results)]
    else:
        lines, width = [], max(shutil.get_terminal_size().columns, _LEAST_COLUMNS)
        for table in (tables.tag_table(results), tables.emitter_table(results), tables.channel_table(results)):
            lines += [*terminal.table_lines(table, width), ""] if table.rows else []
        lines += terminal.wrapped(", ".join(facts), width) + terminal.wrapped(tables.verdict(results), width)
    console.write("\n".join(lines) + "\n")
    if args.html:
        try:
            with open(args.html, "w", encoding="utf-8") as file:
                file.write(page.render(results, facts))
        except OSError as error:
            raise UsageError(f"cannot write the report {args.html}: {error.strerror}. Choose another place.") from None
        console.note(f"The report is in {args.html}.")


def _facts(results: Results, args: argparse.Namespace, settings: InventorySettings) -> list[str]:
    gains_db = sorted({round(visit.gain_db, 1) for visit in results.visits if visit.gain_db is not None})
    return [
        "Simulated room" if args.sim else os.uname().nodename,
        datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
        f"{results.air_s:.1f} s of air",
        f"region {settings.region}",
        *sorted({visit.link for visit in results.visits if visit.link}),
        f"amplitude {settings.amplitude:g}",
        f"receive gain {' or '.join(f'{gain_db:g}' for gain_db in gains_db)} dB",
    ]
