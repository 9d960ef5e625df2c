"""The options of the simulated room, for every command that can run in it."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from reader.cli.values import integer_in, number_in, seconds
from reader.errors import UsageError
from reader.sim.effects import EFFECTS, parse_effects
from reader.sim.hardware import RADIOS
from reader.sim.settings import MAX_EMITTERS, MAX_TAGS, RoomSettings

if TYPE_CHECKING:
    from reader.radio.simulated import SimulatedRoom

# Each option's name in `args`, and in RoomSettings.
_SETTINGS = {
    "tags": "tags",
    "seed": "seed",
    "realtime": "realtime",
    "sim_emitters": "emitters",
    "sim_latency": "latency_us",
    "sim_size": "size_m",
    "sim_radio": "radio",
    "sim_stalls": "stalls_per_s",
    "sim_air": "air",
    "sim_visits": "visit_s",
    "sim_deaf": "deaf",
    "sim_blanks": "blanks",
    "sim_memory": "memory_file",
}


def add_sim_arguments(parser: argparse.ArgumentParser) -> None:
    usual = RoomSettings()
    group = parser.add_argument_group("simulated room")
    add = group.add_argument
    add("--sim", action="store_true", help="use the built-in room in place of a radio")
    add("--tags", type=integer_in(0, MAX_TAGS), metavar="N", help=f"tags in it (default {usual.tags})")
    add("--seed", type=integer_in(0, 2**64 - 1), metavar="N", help=f"which room (default {usual.seed})")
    add("--realtime", action="store_true", help="keep to the clock, not as fast as it computes")
    add(
        "--sim-emitters",
        type=integer_in(0, MAX_EMITTERS),
        metavar="N",
        help="light it from N emitters, and receive with an 8-bit dongle (default: one full-duplex radio)",
    )
    add(
        "--sim-latency",
        type=number_in(0, 1_000_000),
        metavar="US",
        help=f"the radio's round trip, in microseconds (default {usual.latency_us:g})",
    )
    add("--sim-size", type=number_in(1, 100), metavar="M", help=f"its side, in metres (default {usual.size_m:g})")
    add(
        "--sim-radio",
        choices=list(RADIOS),
        help=f"what transmits; the others are too slow for T2 (default {usual.radio})",
    )
    add("--sim-stalls", type=number_in(0, 1000), metavar="N", help="the host stalls N times a second, for up to 20 ms")
    add_air_argument(group)
    add("--sim-visits", type=_visit, metavar="TIME", help="every second tag comes and goes, staying about this long")
    add("--sim-deaf", type=number_in(0, 1), metavar="SHARE", help="the chance that a tag misses a command (default 0)")
    add("--sim-blanks", type=integer_in(0, MAX_TAGS), metavar="N", help="N of the tags have an EPC of 24 zeros")
    add("--sim-memory", type=Path, metavar="FILE", help="keep what is written to the tags in FILE, between runs")


def add_air_argument(group: argparse._ActionsContainer) -> None:
    what = f"rough air: all, or any of {', '.join(EFFECTS)}"
    group.add_argument("--sim-air", type=_air, metavar="EFFECT[=LEVEL],...", help=what)


def _air(text: str) -> str:
    try:
        parse_effects(text)
    except UsageError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return text


def _visit(text: str) -> float:
    if (stay_s := seconds(text)) < 0.01:
        raise argparse.ArgumentTypeError(f"{text!r} is under 10ms")
    return stay_s


def room_from(args: argparse.Namespace) -> SimulatedRoom | None:
    """The room that the options describe, or None without --sim."""
    given = {name: value for name in _SETTINGS if (value := getattr(args, name)) is not None and value is not False}
    if not args.sim:
        if given:
            raise UsageError(
                f"--{next(iter(given)).replace('_', '-')} is for the simulated room: add --sim, or drop it"
            )
        return None
    from reader.radio.simulated import SimulatedRoom

    chosen = {_SETTINGS[name]: value for name, value in given.items()}
    blanks = chosen.get("blanks", 0)
    if chosen.setdefault("tags", max(RoomSettings.tags, blanks)) < blanks:
        raise UsageError(f"--sim-blanks counts among the tags: give --tags {blanks} or more")
    return SimulatedRoom(RoomSettings(**chosen))
