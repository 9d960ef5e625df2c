"""Tags a second in the simulated room, for several radios, links and detectors.

python -m tools.bench_inventory [--only TEXT] [--tags 400] [--seeds 3]

Rates are per second of air, over the first 95% of the tags that are found, so they do not depend on the host.
"""

import argparse
import statistics
import threading
from dataclasses import replace
from typing import Any, NamedTuple

from reader.live.inventory import run_inventory
from reader.live.rig import simulated_rig
from reader.live.settings import SIMULATED_FREQUENCY_HZ, InventorySettings
from reader.radio.simulated import SimulatedRoom
from reader.records import Read
from reader.sim.settings import RoomSettings

USUAL = InventorySettings(region="lab", frequency_hz=SIMULATED_FREQUENCY_HZ, once=True)
CASES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "200 us": ({}, {}),
    "200 us, --detector single": ({}, {"detector": "single"}),
    "200 us, --encoding m4": ({}, {"encoding": "m4"}),
    "200 us, --read tid": ({}, {"read_tid": True}),
    "900 us": ({"latency_us": 900}, {}),
    "dongle, 3 emitters, 500 us": ({"latency_us": 500, "emitters": 3}, {}),
    "200 us, --sim-air all": ({"air": "all"}, {}),
    "200 us, 45 dB leak with phase noise": ({"air": "phase-noise,leak=45"}, {}),
    "the same, --blf auto --encoding auto": ({"air": "phase-noise,leak=45"}, {"blf_hz": None, "encoding": "auto"}),
    **{f"{trip} us, --blf auto": ({"latency_us": trip}, {"blf_hz": None}) for trip in (50, 200, 500)},
}


class Result(NamedTuple):
    found: int
    tags_per_s: float
    missed_t2: int
    acks: int
    blf_hz: float


def measure(room_settings: RoomSettings, settings: InventorySettings) -> Result:
    room = SimulatedRoom(room_settings)
    records = [
        each for batch in run_inventory(settings, simulated_rig(room), threading.Event()) for each in batch.records
    ]
    reads = [record for record in records if isinstance(record, Read)]
    first_s = sorted({read.epc: read.t for read in reversed(reads)}.values())
    truth, most = room.truth(), int(0.95 * (len(first_s) - 1))
    return Result(
        len(first_s),
        most / (first_s[most] - first_s[0]),
        round(truth.faults.get("t2_too_early", 0) + truth.faults.get("t2_too_late", 0)),
        truth.commands["ACK"],
        statistics.median(read.blf_hz for read in reads),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", default="", help="cases whose name contains this")
    parser.add_argument("--tags", type=int, default=400)
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args()
    print("| Round trip and options | BLF, kHz | Tags read | Tags a second | T2 missed |")
    print("|---|---|---|---|---|")
    for name, (room, options) in CASES.items():
        if args.only in name:
            rooms = [RoomSettings(tags=args.tags, seed=seed, **room) for seed in range(1, args.seeds + 1)]
            total = Result(*map(sum, zip(*(measure(each, replace(USUAL, **options)) for each in rooms), strict=True)))
            mean = Result(*(value / len(rooms) for value in total))  # type: ignore[arg-type]
            print(
                f"| {name} | {mean.blf_hz / 1e3:.0f} | {total.found} of {args.tags * len(rooms)} "
                f"| {mean.tags_per_s:.0f} | {total.missed_t2 / total.acks:.1%} |"
            )


if __name__ == "__main__":
    main()
