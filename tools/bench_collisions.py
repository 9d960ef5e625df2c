"""How many collided RN16s `auto` recovers, beside the single-tag detector, on simulated slots.

python -m tools.bench_collisions [--slots 1000] [--only TEXT]

Live budgets are counted in steps, so every share repeats exactly. Only the times depend on the host.
"""

import argparse
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from reader._ext.joint.detector import JointDetector
from reader._ext.receiver.detector import Detector
from reader._ext.receiver.single import Single
from reader.sim.slots import SimulatedSlot, SlotSpec, make_slot

TWO = SlotSpec(tags=2, chip=25, ebn0_db=20, spread_db=6, clock_error=0.01)
RECORDED = {
    "1 tag": replace(TWO, tags=1),
    "2 tags": TWO,
    "3 tags": replace(TWO, tags=3),
    "4 tags, 25 dB": replace(TWO, tags=4, ebn0_db=25),
    "5 tags, 30 dB": replace(TWO, tags=5, ebn0_db=30),
    "2 equal tags, 10 dB": replace(TWO, ebn0_db=10, spread_db=0),
    "2 equal tags, 14 dB": replace(TWO, ebn0_db=14, spread_db=0),
    "2 tags in step": replace(TWO, clock_error=0, clock_drift=0, start_spread_chips=0),
    "2 tags up to 25 dB apart, 15 dB": replace(TWO, ebn0_db=15, spread_db=25),
    "2 tags coupled at -4 dB, 25 dB": replace(TWO, ebn0_db=25, coupling_db=-4),
    "5 tags, all pairs coupled at -4 dB, 30 dB": replace(TWO, tags=5, ebn0_db=30, coupling_db=-4),
    "3 tags, 5% duty error, edges of 0.4 chips": replace(TWO, tags=3, duty=0.05, edge_chips=0.4),
    "2 tags, 1.25 samples a chip": replace(TWO, chip=1.25),
    "2 tags, magnitude only, 25 dB": replace(TWO, ebn0_db=25, magnitude_only=True),
    "2 tags, two antennas, 9 dB": replace(TWO, ebn0_db=9, antennas=2),
    "2 tags, Miller 4": replace(TWO, miller=4),
    "4 tags, Miller 4, 25 dB": replace(TWO, tags=4, miller=4, ebn0_db=25),
    "1 tag, 40 dB, curved edges, Miller 2, 2.5 samples a chip": replace(
        TWO, tags=1, ebn0_db=40, miller=2, chip=2.5, curve=0.7, edge_chips=0.6, duty=0.04, blf_hz=160e3
    ),
    "1 tag at up to 10 m/s, Miller 8": replace(TWO, tags=1, miller=8, chip=5, doppler_hz=61),
    "2 tags at up to 10 m/s, Miller 4": replace(TWO, miller=4, chip=5, doppler_hz=61),
}
LIVE = {f"{tags} tag{'s' * (tags > 1)}": replace(TWO, tags=tags, ebn0_db=22, clock_error=0.015) for tags in range(1, 6)}
# Steps after each bit's samples, and after the reply's last.
SLOW_HOST, FAST_HOST = (4, 24), (16, 120)


def draw(spec: SlotSpec, count: int) -> list[SimulatedSlot]:
    rng = np.random.default_rng(0)
    return [make_slot(spec, rng) for _ in range(count)]


def share(hits: Sequence[bool]) -> str:
    return f"{np.mean(hits):.1%}"


def run_to_end(slots: Sequence[SimulatedSlot], detector: Detector) -> tuple[str, str, str]:
    """The shares with the first and with all RN16s right, and the mean CPU time."""
    first, every, cpu_s = [], [], 0.0
    for slot in slots:
        harness = slot.harness()
        began_s = time.thread_time()
        found = [tag[0] for tag in harness.detect(detector)]
        cpu_s += time.thread_time() - began_s
        first.append(bool(slot.rn16s.intersection(found[:1])))
        every.append(sorted(found) == sorted(slot.rn16s))
    return share(first), share(every), f"{1e6 * cpu_s / len(slots):.0f}"


def run_live(slots: Sequence[SimulatedSlot], detector: Detector, steps: tuple[int, int]) -> str:
    first = []
    for slot in slots:
        bit_samples = round(2 * slot.spec.miller * slot.spec.chip)
        found, _ = slot.harness().detect_live(detector, bit_samples, slot.end, *steps)
        first.append(bool(found) and found[0][0] in slot.rn16s)
    return share(first)


def row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--slots", type=int, default=1000, help="for each row")
    parser.add_argument("--only", default="", metavar="TEXT", help="rows whose name has this")
    args = parser.parse_args()
    auto, single = JointDetector(), Single()

    heading("Recorded slot", "`single`: first right", "`auto`: first right", "`auto`: all right", "`auto`: mean us")
    for name, spec in RECORDED.items():
        if args.only in name:
            slots = draw(spec, args.slots)
            row(name, run_to_end(slots, single)[0], *run_to_end(slots, auto))

    heading("Live slot", "`single`", "`auto`, slow host", "`auto`, fast host")
    for name, spec in LIVE.items():
        if args.only in name:
            slots = draw(spec, args.slots)
            budgets = ((single, FAST_HOST), (auto, SLOW_HOST), (auto, FAST_HOST))
            row(name, *(run_live(slots, detector, steps) for detector, steps in budgets))


if __name__ == "__main__":
    main()
