"""Estimates the compiled code's cost on a Raspberry Pi 3, 4 and 5:  python -m tools.estimate_pi

qemu logs every block of aarch64 instructions that the reader's own modules run. That gives an exact count, and
llvm-mca (apt: llvm) then schedules evenly spaced excerpts of the same trace on a model of each core.
The models have no caches and never mispredict a branch, and Python, libc and libm are left out.
"""

from __future__ import annotations

import ctypes
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from array import array
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from tools.arm_emulation import AARCH64, PROJECT, RUNTIME

AIR_S = 0.2
RATE_HZ = 2e6
EXCERPTS, EXCERPT_BLOCKS = 150, 100
ROOMS = {"lone tags": "--tags 1 --q 0 --fixed-q", "a crowd": "--tags 100 --q 5 --fixed-q"}
INVENTORY = f"inventory --sim --duration {AIR_S} --rate {RATE_HZ} --json"


class Pi(NamedTuple):
    name: str
    core: str
    clock_hz: float


PIS = (Pi("Pi 3B+", "cortex-a53", 1.4e9), Pi("Pi 4", "cortex-a72", 1.5e9), Pi("Pi 5", "cortex-a76", 2.4e9))


def workloads(folder: Path) -> dict[str, Callable[[], object]]:
    """`folder` holds a recording of each room."""
    import numpy as np

    from reader.cli.main import main as reader
    from reader.phy.receiver import Receiver

    def listening(room: str) -> Callable[[], object]:
        samples = np.fromfile(folder / f"{room}.sigmf-data", np.int16).reshape(-1, 1, 2)
        receiver = Receiver(RATE_HZ)
        return lambda: (receiver.push(samples), receiver.skip(0))

    def reading(room: str) -> Callable[[], object]:
        return lambda: reader(f"{INVENTORY} {ROOMS[room]}".split())

    return {
        f"{job}, {room}": make(room) for job, make in (("listen", listening), ("inventory", reading)) for room in ROOMS
    }


def emulated(folder: str) -> None:
    """Runs under qemu. With no folder, it only prints the addresses to trace: the marker's, then the modules'."""
    marker = ctypes.CDLL("libm.so.6").j0  # nothing else calls it, so it can mark where each workload starts
    modules = [path for path in sorted(PROJECT.glob("reader/_ext/*/*.so")) if path.parent.name != "sim"]
    for module in modules:
        ctypes.CDLL(str(module))  # before anything else, so that both runs have them at the same addresses
    edges = [
        int(address, 16)
        for line in Path("/proc/self/maps").read_text().splitlines()
        for address in line.split()[0].split("-")
        if Path(line.split()[-1]) in modules
    ]
    # One span for them all, since qemu tries every span on every block that Python runs.
    print(f"{ctypes.cast(marker, ctypes.c_void_p).value:#x}+4,{min(edges):#x}..{max(edges) - 1:#x}")
    if folder:
        import reader.live.inventory  # noqa: F401  (so that no workload is charged for the modules' start-up)

        for work in workloads(Path(folder)).values():
            marker(ctypes.c_double(0))
            work()


def parse_log(lines: Iterable[bytes], marker: int) -> tuple[dict[int, list[int]], list[array[int]]]:
    """Each block's opcodes by its address, and the addresses that each workload ran, in order."""
    blocks: dict[int, list[int]] = {}
    traces = [array("Q")]
    opcodes: list[int] = []
    for line in lines:
        if line.startswith(b"Trace"):
            address = int(line.split(b"/", 2)[1], 16)
            if opcodes:  # a block is listed just before it first runs
                blocks[address], opcodes = opcodes, []
            if address == marker:
                traces.append(array("Q"))
            else:
                traces[-1].append(address)
        elif line.startswith(b"IN:"):
            opcodes = []
        elif line.startswith(b"0x"):
            opcodes.append(int(line.split()[1], 16))
    return blocks, traces[1:]


def trace(folder: Path) -> tuple[dict[int, list[int]], list[array[int]]]:
    script = ["-c", "import os, tools.estimate_pi as tool; tool.emulated(os.environ['FOLDER'])"]
    environment = os.environ | {"PYTHONHASHSEED": "0", "FOLDER": ""}
    for _ in range(2):  # the first leaves bytecode, which changes the layout of memory
        spans = subprocess.check_output([*AARCH64.python(), *script], cwd=AARCH64.tree, env=environment, text=True)
    command = [*AARCH64.python("-d", "in_asm,exec,nochain", "-dfilter", spans.strip()), *script]
    environment["FOLDER"] = str(folder)
    with (
        (folder / "output").open("w") as output,
        subprocess.Popen(command, cwd=AARCH64.tree, env=environment, stdout=output, stderr=subprocess.PIPE) as qemu,
    ):
        assert qemu.stderr
        parsed = parse_log(qemu.stderr, int(spans.partition("+")[0], 16))  # gigabytes, so they are never stored
    if qemu.returncode or not (folder / "output").read_text().startswith(spans):
        sys.exit("The emulated run failed, or its modules moved. Try `python -m tools.check_arm` first.")
    return parsed


def assembly(blocks: dict[int, list[int]], addresses: array[int]) -> str:
    """Excerpts of the trace, each as one region for llvm-mca."""
    starts = range(0, len(addresses) - EXCERPT_BLOCKS, max(len(addresses) // EXCERPTS, 1))
    excerpts = [[code for address in addresses[at : at + EXCERPT_BLOCKS] for code in blocks[address]] for at in starts]
    codes = sorted({code for excerpt in excerpts for code in excerpt})
    listing = "\n".join(" ".join(map(hex, code.to_bytes(4, "little"))) for code in codes)
    lines = subprocess.check_output(["llvm-mc", "--disassemble", "-triple=aarch64"], input=listing, text=True)
    # llvm-mca charges 100 cycles for a call, but the callee is in the trace already.
    lines = re.sub(r"\bbl(r?)\b", r"b\1", lines)
    text = dict(zip(codes, [line for line in lines.splitlines() if line.split()[0] != ".text"], strict=True))
    return "".join(
        "# LLVM-MCA-BEGIN\n" + "\n".join(map(text.__getitem__, each)) + "\n# LLVM-MCA-END\n" for each in excerpts
    )


def cycles_per_instruction(regions: str, core: str) -> float:
    options = ["-mtriple=aarch64", f"-mcpu={core}", "-iterations=1", "-all-views=false", "-summary-view"]
    report = subprocess.run(["llvm-mca", *options], input=regions, capture_output=True, text=True, check=True).stdout
    cycles, instructions = (
        sum(map(int, re.findall(rf"{name}: +(\d+)", report))) for name in ("Total Cycles", "Instructions")
    )
    return cycles / instructions


def host_s(folder: Path, name: str) -> float:
    times_s = []
    for _ in range(9):
        work = workloads(folder)[name]
        began_s = time.thread_time()
        work()
        times_s.append(time.thread_time() - began_s)
    return min(times_s)


def main() -> None:
    if not shutil.which("llvm-mca"):
        sys.exit("Run: sudo apt install --no-install-recommends llvm")
    AARCH64.require_tools()
    AARCH64.unpack(RUNTIME)
    AARCH64.build()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for room, options in ROOMS.items():
            command = [sys.executable, "-m", "reader", *f"{INVENTORY} {options} --record".split(), str(folder / room)]
            subprocess.run(command, cwd=PROJECT, check=True, capture_output=True)
        blocks, traces = trace(folder)
        print(f"Estimated share of one core at {RATE_HZ / 1e6:g} MS/s (and time, as a multiple of this host's)\n")
        print(f"| Work | Instructions a sample | {' | '.join(pi.name for pi in PIS)} |\n|{'---|' * (2 + len(PIS))}")
        for work, addresses in zip(workloads(folder), traces, strict=True):
            count, regions = sum(len(blocks[address]) for address in addresses), assembly(blocks, addresses)
            times_s = [count * cycles_per_instruction(regions, pi.core) / pi.clock_hz for pi in PIS]
            here_s = host_s(folder, work) if work.startswith("listen") else 0  # an inventory would time its room too
            cells = [f"{time_s / AIR_S:.1%}" + (f" ({time_s / here_s:.1f})" if here_s else "") for time_s in times_s]
            print(f"| {work} | {count / AIR_S / RATE_HZ:.0f} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
