"""Tell whether this host can meet T2."""

from __future__ import annotations

import argparse
import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING

from reader.cli import console, values
from reader.cli.config import add_config_argument
from reader.cli.sim_options import add_air_argument
from reader.cli.table import aligned
from reader.gen2.linecode import ENCODINGS
from reader.live.settings import SIMULATED_FREQUENCY_HZ
from reader.phy.detectors import NAMES
from reader.sim.settings import RoomSettings
from reader.text import counted

if TYPE_CHECKING:
    from reader.field.bench import Bench


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--json", action="store_true", help="print JSON Lines, and nothing else")
    add("--air", metavar="SECONDS", type=values.seconds, default=60.0, help="simulated time to measure (default: 60)")
    add(
        "--latency",
        metavar="US",
        type=values.number_in(10, 20_000),
        default=RoomSettings.latency_us,
        help=f"the radio's round trip, as `doctor` measures it (default: {RoomSettings.latency_us:g})",
    )
    add("--slowdown", metavar="X", type=values.number_in(1, 100), default=1.0, help="act a host this much slower")
    add("--rate", metavar="HZ", type=values.hertz, default=2e6, help="samples a second (default: 2M)")
    add("--encoding", choices=list(ENCODINGS), default="fm0", help="default: fm0")
    add("--blf", metavar="HZ", type=_blf, default=40e3, help="40k (default) to 640k, or auto")
    add("--antennas", metavar="N", type=values.integer_in(1, 2), default=1, help="receive channels (default: 1)")
    add("--detector", metavar="NAME", choices=NAMES, default="auto", help="as for `inventory` (default: auto)")
    add_air_argument(parser)
    add_config_argument(parser)


def _blf(text: str) -> float | None:
    return None if text.lower() == "auto" else values.blf(text)


def run(args: argparse.Namespace) -> int:
    from reader.field.bench import measure
    from reader.live.settings import InventorySettings
    from reader.outputs.jsonl import dumps

    link = {"encoding": args.encoding, "blf_hz": args.blf, "antennas": args.antennas, "detector": args.detector}
    settings = InventorySettings(region="lab", frequency_hz=SIMULATED_FREQUENCY_HZ, rate_hz=args.rate, **link)
    console.note(f"Timing {args.air:g} s of simulated air. Nothing is transmitted.")
    room = RoomSettings(latency_us=args.latency, slowdown=args.slowdown, air=args.sim_air or "")
    with console.stop_on_signals() as stop:
        bench = measure(settings, room, args.air, stop)
    if args.json:
        lines = [dumps({"type": "bench", "name": name, "value": value}) for name, value in _figures(bench)]
    else:
        lines = [*_stage_lines(bench), "", *_turnaround_lines(bench), *textwrap.wrap(_verdict(bench), 100)]
    console.write("\n".join(lines) + "\n")
    return 0


def _figures(bench: Bench) -> Iterator[tuple[str, float | bool | None]]:
    for stage in bench.stages:
        yield f"throughput_{stage.name}_msps", round(stage.samples_per_s / 1e6, 2)
    for turn in bench.turnarounds():
        name = f"turnaround_{counted(turn.tags, 'tag').replace(' ', '_')}"
        for figure in ("p50_us", "p99_us", "worst_us"):
            yield f"{name}_{figure}", round(getattr(turn, figure), 1)
        yield f"{name}_right_share", round(turn.right, 4)
        yield f"{name}_slots", turn.slots
    if longest_us := bench.longest_round_trip_us():
        yield "longest_round_trip_us", round(longest_us)
    yield "in_time_share", round(bench.in_time, 4)
    yield "meets_t2", bench.meets_t2


def _stage_lines(bench: Bench) -> list[str]:
    rate_hz = bench.settings.rate_hz
    rows = [(s.what, f"{s.samples_per_s / 1e6:.1f}", f"{rate_hz / s.samples_per_s:.1%}") for s in bench.stages]
    return aligned(
        [(f"Throughput ({bench.kernels} kernels)", "MS/s", f"of a core at {rate_hz / 1e6:g} MS/s"), *rows], (1, 2)
    )


def _turnaround_lines(bench: Bench) -> list[str]:
    rows: list[tuple[str, ...]] = [("Turnaround", "p50 us", "p99 us", "worst us", "decoded rightly", "slots")]
    for turn in bench.turnarounds():
        times = (f"{time_us:.1f}" for time_us in (turn.p50_us, turn.p99_us, turn.worst_us))
        rows.append((counted(turn.tags, "tag"), *times, f"{turn.right:.1%}", str(turn.slots)))
    return [*aligned(rows, range(1, 6)), ""] if rows[1:] else []


def _verdict(bench: Bench) -> str:
    settings, room = bench.settings, bench.room
    host = "This host" if room.slowdown == 1 else f"A host {room.slowdown:g} times slower"
    blf = f"{bench.blf_hz / 1e3:g} kHz" if bench.blf_hz else "any BLF"
    link = f"{settings.encoding} at {blf} with a {room.latency_us:g} us round trip"
    in_time = f"{bench.in_time:.1%} of {counted(bench.acks, 'ACK')} were in time." if bench.acks else "no ACK was sent."
    if bench.meets_t2:
        longest_us = bench.longest_round_trip_us()
        limit = f" By estimate, it does up to a round trip of {longest_us:.0f} us." if longest_us else ""
        return f"{host} meets T2 on {link}: {in_time}{limit}"
    if bench.failure:
        return f"{host} does not meet T2 on {link}. {bench.failure}"
    if bench.meets_t2 is None:
        return f"There is no verdict from only {counted(bench.acks, 'ACK')}. Give it more --air."
    advice = "Try a lower --rate or --blf, --detector single, or the performance CPU governor."
    return f"{host} does not meet T2 on {link}: {in_time} {advice}"
