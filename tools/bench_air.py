"""The share of EPCs that the receiver reads in each kind of rough air, as a Markdown table.

python -m tools.bench_air [--only TEXT] [--tags 200] [--seed 0]

Tags lie at random angles to a carrier that is 9 kHz from the tuning. Levels in dB are against a tag's step, and Eb/N0
counts the receiver's white noise alone.
"""

import argparse
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from reader.gen2.link import choose_link
from reader.sim.backscatter import complex_noise, noise_variance
from tests.support import air_effects as effects
from tests.support.air import Recording, Scene, inventory
from tests.support.receiving import epcs_in, receive

EBN0_DB = (8, 12, 25)
BASE = Scene(leak_db=35, cfo_hz=9e3, clock_error=0.04, ebn0_db=math.inf)
LOUD = replace(BASE, leak_db=45)
CASES: dict[str, tuple[Scene, Callable[[Recording], Recording] | None]] = {
    "Clean": (BASE, None),
    "Phase noise": (BASE, effects.phase_noise),
    "Phase noise, carrier at 45 dB": (LOUD, effects.phase_noise),
    "The same, Miller-4 at 256 kHz": (replace(LOUD, link=choose_link(256e3, "m4", pilot=True)), effects.phase_noise),
    "A reader 600 kHz away, 25 dB": (BASE, effects.neighbour),
    "LoRa 200 kHz away, 20 dB": (BASE, effects.chirps),
    "A reader on our channel, 0 dB": (BASE, partial(effects.neighbour, level_db=0, offset_hz=2e3)),
    "Image, -30 dBc": (BASE, effects.image),
    "Tone at 33 kHz, 6 dB": (BASE, effects.tone),
    "Lamp, 6 dB": (BASE, partial(effects.lamp, level_db=6)),
    "Carrier at 30 dB, 3% over full scale": (replace(BASE, leak_db=30, carrier=1.03), None),
}


def read_share(recording: Recording, ebn0_db: float) -> float:
    scene = recording.scene
    step = scene.carrier * 10 ** (-scene.leak_db / 20)
    variance = noise_variance(step, scene.rate_hz * scene.link.miller / scene.link.blf_hz, ebn0_db)
    noise = complex_noise(np.random.default_rng(scene.seed), recording.signal.shape, variance)
    records = receive(replace(recording, signal=recording.signal + noise), detector="single")
    return len(set(epcs_in(records)) & set(recording.epcs)) / len(recording.epcs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", default="", help="cases whose name contains this")
    parser.add_argument("--tags", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    print("| Air |", *(f"{ebn0_db} dB |" for ebn0_db in EBN0_DB))
    print("|---" * (1 + len(EBN0_DB)) + "|")
    for name, (scene, effect) in CASES.items():
        if args.only in name:
            recording = inventory(replace(scene, seed=args.seed), [1] * args.tags)
            recording = effect(recording) if effect else recording
            print(f"| {name} |", *(f"{read_share(recording, ebn0_db):.0%} |" for ebn0_db in EBN0_DB), flush=True)


if __name__ == "__main__":
    main()
