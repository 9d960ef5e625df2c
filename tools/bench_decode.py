"""Throughput and peak memory of `gen2reader decode`, on busy recordings of several links.

python -m tools.bench_decode [--only TEXT] [--seconds 10]

Each link is decoded from a file of so many seconds and from one a tenth as long. The difference in CPU time leaves
start-up out, and the two peaks of memory should be equal.
"""

import argparse
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from reader.gen2.link import choose_link
from tests.support.air import Scene, inventory

RUNS = 5
FORMATS = {"cf32": "float32", "cs16": "int16", "cu8": "uint8"}
DENSE = choose_link(250e3, "m4", 25e-6, pilot=True)
CASES = {
    "FM0 40 kHz, cf32 at 2 MS/s": ("cf32", Scene()),
    "FM0 40 kHz, cs16 at 2 MS/s": ("cs16", Scene()),
    "Miller-4 250 kHz PR-ASK, cu8 at 2.4 MS/s, 27 kHz off": (
        "cu8",
        Scene(link=DENSE, rate_hz=2.4e6, modulation="prask", cfo_hz=27e3, dc=0.01, leak_db=26, clock_error=0.1),
    ),
    "FM0 640 kHz, cs16 at 8 MS/s": ("cs16", Scene(link=choose_link(640e3), rate_hz=8e6, clock_error=0.15)),
}


class Cost(NamedTuple):
    cpu_s: float
    peak_mb: float
    reads: int


def decode(path: Path, sample_format: str, rate_hz: float) -> Cost:
    # A child's peak memory starts at its parent's, so a small launcher stands between.
    launcher = "import os, sys; _, _, use = os.wait4(os.spawnv(os.P_NOWAIT, sys.executable, sys.argv[1:]), 0); "
    launcher += "print(use.ru_utime + use.ru_stime, use.ru_maxrss / 1024)"
    command = [sys.executable, "-m", "reader", "decode", str(path), "--format", sample_format, "--rate", str(rate_hz)]
    done = subprocess.run([sys.executable, "-c", launcher, *command, "--json"], capture_output=True, text=True)
    *_, summary, use = done.stdout.splitlines()
    cpu_s, peak_mb = map(float, use.split())
    return Cost(cpu_s, peak_mb, json.loads(summary)["reads"])


def measure(folder: Path, sample_format: str, scene: Scene, seconds: float) -> str:
    recording = inventory(scene, [1] * 64)
    block = recording.samples(FORMATS[sample_format]).tobytes()
    repeats = math.ceil(seconds / 10 / recording.seconds)
    for name, times in (("short", repeats), ("long", 10 * repeats)):
        with (folder / name).open("wb") as file:
            file.writelines([block] * times)
            os.fsync(file.fileno())
    pairs = [[decode(folder / name, sample_format, scene.rate_hz) for name in ("short", "long")] for _ in range(RUNS)]
    air_s = 9 * repeats * recording.seconds
    cpu_s = statistics.median(long.cpu_s - short.cpu_s for short, long in pairs)
    short, long = pairs[-1]
    return (
        f"{air_s * scene.rate_hz / cpu_s / 1e6:.0f} MS/s, {air_s / cpu_s:.0f} x real time, "
        f"{long.reads} of {640 * repeats} read, {short.peak_mb:.0f} and {long.peak_mb:.0f} MB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", default="", help="cases whose name contains this")
    parser.add_argument("--seconds", type=float, default=10)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name, (sample_format, scene) in CASES.items():
            if args.only in name:
                print(f"{name}: {measure(Path(folder), sample_format, scene, args.seconds)}", flush=True)


if __name__ == "__main__":
    main()
