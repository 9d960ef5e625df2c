"""Checks the compiled code on ARM, under qemu:  python -m tools.check_arm

The first run downloads Debian's ARM Python into build/cross/. Emulated time says nothing about a Pi.
"""

from __future__ import annotations

import argparse
import hashlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from tools.arm_emulation import AARCH64, ARMV7, PROJECT, RUNTIME, Arm
from tools.cross_build import HEADERS, module_paths

TESTS = ("tests/receiver", "tests/joint", "tests/papers")
HUNG_S = 900
TAGS = 12
# Between them: FM0 and Miller, collisions, cut-through, two antennas, a dongle with a carrier offset, and a walk.
INVENTORIES = (
    "--q 2",
    "--encoding m4 --blf auto --antennas 2 --read tid",
    "--sim-emitters 2 --sim-latency 600",
    "--mode walk",
)
DECODED = INVENTORIES[:2]  # a walk's recording is all collisions, which take minutes under emulation


def output_of(command: list[str], folder: Path, **variables: str) -> str:
    environment = {name: value for name, value in os.environ.items() if name != "GEN2READER_PLAIN"} | variables
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=HUNG_S)
    if done.returncode:
        sys.exit(f"{done.stdout}{done.stderr}\nFailed: {' '.join(command)}")
    return done.stdout


def kernel_programs(builds: str) -> str:
    command = [sys.executable, "-m", "pytest", "-q", "tests/kernels", "-k", builds]
    output = output_of(command, PROJECT, GEN2READER_TEST_ARM="1")
    return output.splitlines()[-1]


def receiver_tests(arm: Arm) -> str:
    return output_of([*arm.python(), "-m", "pytest", "-q", *TESTS], arm.tree).splitlines()[-1]


def run_and_decode(arm: Arm, options: str, **variables: str) -> tuple[list[dict[str, object]], str]:
    """The records of an inventory and of any decoding of it, less the wall clock, and a digest of its samples."""
    reader = [*arm.python(), "-m", "reader"]
    with tempfile.TemporaryDirectory() as folder:
        inventory = f"inventory --sim --once --tags {TAGS} {options} --json --frames --record".split()
        text = output_of([*reader, *inventory, f"{folder}/air"], arm.tree, **variables)
        if options in DECODED:
            text += output_of([*reader, "decode", f"{folder}/air", "--json", "--frames"], arm.tree, **variables)
        digest = hashlib.sha256(Path(folder, "air.sigmf-data").read_bytes()).hexdigest()
    return [json.loads(line) | {"time": None} for line in text.splitlines()], digest


def same_with_and_without_neon(arm: Arm, options: str) -> str:
    """The loop is closed, so one different bit in a decision would change every later sample."""
    neon, plain = run_and_decode(arm, options), run_and_decode(arm, options, GEN2READER_PLAIN="1")
    for with_neon, without in zip(neon[0], plain[0], strict=False):
        if with_neon != without:
            sys.exit(f"NEON and plain differ with {options}:\n{with_neon}\n{without}")
    if neon != plain:
        sys.exit(f"NEON and plain give different samples with {options}.")
    if (found := len({record["epc"] for record in neon[0] if record["type"] == "read"})) != TAGS:
        sys.exit(f"{found} of {TAGS} tags were read with {options}.")
    return f"all {TAGS} tags; {len(neon[0])} records and every sample identical"


def kernels_in_use(arm: Arm) -> str:
    """Without this, the comparison could be of the plain kernels with themselves."""
    command = [*arm.python(), "-c", "from reader._ext.receiver.stream import simd_name; print(simd_name())"]
    names = (output_of(command, arm.tree) + output_of(command, arm.tree, GEN2READER_PLAIN="1")).split()
    if names != ["neon", "plain"]:
        sys.exit(f"The kernels in use are {names}, not neon and then plain.")
    return "neon, and plain on request"


def build(arm: Arm, packages: tuple[str, ...], flags: str = "") -> str:
    arm.require_tools()
    arm.unpack(packages)
    arm.build(flags)
    return f"{len(module_paths())} modules"


def step(name: str, work: Callable[[], str]) -> None:
    began_s = time.monotonic()
    print(f"ok  {name}: {work()} ({time.monotonic() - began_s:.0f} s)", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--armv7", action="store_true", help="run it on ARMv7 with NEON, in place of aarch64")
    parser.add_argument("--all", action="store_true", help="also the receiver's tests, and ARMv7 without NEON")
    args = parser.parse_args()
    if args.armv7:
        arm = ARMV7
        step("build for ARMv7", partial(build, arm, RUNTIME, "-mfpu=neon-vfpv4"))
    else:
        arm = AARCH64
        step("build for aarch64", partial(build, arm, RUNTIME))
    if args.all and not args.armv7:
        step("compile for ARMv7 without NEON", partial(build, ARMV7, HEADERS, "-O0"))
    steps = {
        **({"receiver tests": partial(receiver_tests, arm)} if args.all else {}),
        "kernel programs": partial(kernel_programs, "not native" if args.all else "aarch64 or neon"),
        "kernels in use": partial(kernels_in_use, arm),
        **{f"inventory {options}": partial(same_with_and_without_neon, arm, options) for options in INVENTORIES},
    }
    with ThreadPoolExecutor(os.cpu_count()) as threads:
        list(threads.map(step, steps, steps.values()))


if __name__ == "__main__":
    main()
