"""Builds and runs each program here. Each compares SIMD kernels with their plain twins, and fails on a difference."""

import os
import subprocess
from pathlib import Path

import pytest

HERE = Path(__file__).parent
CEXT = HERE.parents[1] / "cext"
FLAGS = ["-O2", "-fwrapv", "-ffp-contract=off", "-fno-strict-aliasing", f"-I{CEXT}"]
ARMV7 = ["arm-linux-gnueabihf-gcc", "-static"]
BUILDS = {"native": (["gcc"], [])}  # the compiler, and what runs its output
if os.environ.get("GEN2READER_TEST_ARM"):  # set by tools/check_arm.py
    BUILDS |= {
        "aarch64": (["aarch64-linux-gnu-gcc", "-static"], ["qemu-aarch64", "-cpu", "cortex-a53"]),
        "armv7-neon": ([*ARMV7, "-mfpu=neon-vfpv4"], ["qemu-arm", "-cpu", "cortex-a7"]),
        "armv7-plain": (ARMV7, ["qemu-arm", "-cpu", "cortex-a7,neon=off"]),
    }


@pytest.mark.parametrize("build", BUILDS)
@pytest.mark.parametrize("name", sorted({path.stem for path in CEXT.glob("kernels/*.h")} - {"simd", "precompiled"}))
def test_simd_kernels_match_their_plain_twins(name, build, tmp_path):
    compiler, runner = BUILDS[build]
    subprocess.run([*compiler, *FLAGS, HERE / f"{name}.c", "-lm", "-o", tmp_path / name], check=True)
    environment = {key: value for key, value in os.environ.items() if key != "GEN2READER_PLAIN"}
    subprocess.run([*runner, tmp_path / name], check=True, env=environment, timeout=300)
