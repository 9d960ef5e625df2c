"""How quickly a walk reads the simulated room's tags, for several radios and kinds of air.

python -m tools.bench_walk [--only TEXT] [--tags 60] [--seeds 3]

Times are seconds of air from the start, so they do not depend on the host. The first is for unknown tags, and the
second for tags that a list names. The rate is of reading those again, once all have been found.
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

WALK = InventorySettings(region="lab", frequency_hz=SIMULATED_FREQUENCY_HZ, mode="walk", once=True)
REREADING_S = 3.0
CASES: dict[str, dict[str, Any]] = {
    "Pluto": {"radio": "pluto"},
    "HackRF and dongle": {"radio": "hackrf"},
    "The same, round trip 1 s": {"radio": "hackrf", "latency_us": 1e6},
    "Pluto, tags miss 3% of commands": {"radio": "pluto", "deaf": 0.03},
    "Pluto, phase noise": {"radio": "pluto", "air": "phase-noise"},
}


class Result(NamedTuple):
    found: int
    false: int
    unknown_s: float
    listed_s: float
    reads_per_s: float


def reads_of(room: SimulatedRoom, settings: InventorySettings) -> list[Read]:
    batches = run_inventory(settings, simulated_rig(room), threading.Event())
    return [record for batch in batches for record in batch.records if isinstance(record, Read)]


def last_arrival_s(reads: list[Read]) -> float:
    return max({read.epc: read.t for read in reversed(reads)}.values())


def measure(room_settings: RoomSettings) -> Result:
    room = SimulatedRoom(room_settings)
    unknown = reads_of(room, WALK)
    listed = replace(WALK, known_tags=tuple((epc, None) for epc in room.epcs))
    listed_s = last_arrival_s(reads_of(SimulatedRoom(room_settings), listed))
    from_s = 1.3 * listed_s + 0.5
    again = reads_of(SimulatedRoom(room_settings), replace(listed, once=False, duration_s=from_s + REREADING_S))
    return Result(
        len({read.epc for read in unknown} & set(room.epcs)),
        len({read.epc for read in unknown + again} - set(room.epcs)),
        last_arrival_s(unknown),
        listed_s,
        sum(read.t >= from_s for read in again) / REREADING_S,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", default="", help="cases whose name contains this")
    parser.add_argument("--tags", type=int, default=60)
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args()
    print("| Radio and air | Tags read | False | Unknown, s | Listed, s | Reads a second |")
    print("|---|---|---|---|---|---|")
    for name, room in CASES.items():
        if args.only in name:
            results = [measure(RoomSettings(tags=args.tags, seed=seed, **room)) for seed in range(1, args.seeds + 1)]
            found, false, *figures = zip(*results, strict=True)
            unknown_s, listed_s, rate = map(statistics.mean, figures)
            print(
                f"| {name} | {sum(found)} of {args.tags * args.seeds} | {sum(false)} "
                f"| {unknown_s:.1f} | {listed_s:.1f} | {rate:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
