"""Runs tests/fuzz/ with many seeds, on a copy that is built with AddressSanitizer and array bounds checks.

python -m tools.fuzz --seconds 60              each of the parsers, the receiver and a simulated inventory
python -m tools.fuzz receiver --seed 7 -k auto
"""

import argparse
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
COPY = ROOT / "build/fuzz"
TARGETS = sorted(path.stem.removeprefix("test_") for path in ROOT.glob("tests/fuzz/test_*.py"))
# AddressSanitizer alone cannot see an overrun from one member of a struct into the next.
SANITIZERS = "-fsanitize=address,bounds,integer-divide-by-zero -fno-sanitize-recover=all"
SEEDS_A_RUN = 20
HANG_S = 120


def build() -> dict[str, str]:
    """Builds the copy, and returns the environment that runs it."""
    for folder in ("cext", "reader", "tests"):
        shutil.rmtree(COPY / folder, ignore_errors=True)
        shutil.copytree(ROOT / folder, COPY / folder, ignore=shutil.ignore_patterns("*.so", "__pycache__"))
    for name in ("setup.py", "pyproject.toml", "README.md"):
        shutil.copy2(ROOT / name, COPY)
    flags = {"GEN2READER_CFLAGS": f"-O1 -g1 -fno-omit-frame-pointer {SANITIZERS}", "LDFLAGS": SANITIZERS}
    command = [sys.executable, "setup.py", "-q", "build_ext", "-i"]
    subprocess.run(command, cwd=COPY, env=os.environ | flags, stdout=subprocess.DEVNULL, check=True)
    runtime = subprocess.check_output(["gcc", "-print-file-name=libasan.so"], text=True).strip()
    options = {"ASAN_OPTIONS": "detect_leaks=0", "UBSAN_OPTIONS": "print_stacktrace=1"}
    return os.environ | options | {"LD_PRELOAD": runtime, "PYTHONMALLOC": "malloc"}


def run_seeds(target: str, first: int, only: str, environment: dict[str, str]) -> str | None:
    """The end of pytest's output if a case failed, crashed or hung. It names the case and its seed."""
    command = [sys.executable, "-m", "pytest", f"tests/fuzz/test_{target}.py", "-xvs", "--tb=short", "-k", only]
    command += ["-o", f"faulthandler_timeout={HANG_S}", "-o", "faulthandler_exit_on_timeout=true"]
    seeds = {"GEN2READER_FUZZ_SEEDS": f"{first},{SEEDS_A_RUN}"}
    done = subprocess.run(
        command, cwd=COPY, env=environment | seeds, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    return done.stdout.rpartition("PASSED\n")[2] if done.returncode else None


def fuzz(target: str, args: argparse.Namespace, environment: dict[str, str]) -> bool:
    first, end = args.seed, time.monotonic() + args.seconds
    while first == args.seed or time.monotonic() < end:
        if failure := run_seeds(target, first, args.k, environment):
            print(f"{failure}\n{target}: FAILED. To repeat it: tools.fuzz {target} --seed {first} --seconds 0")
            return False
        first += SEEDS_A_RUN
    print(f"{target}: seeds {args.seed} to {first - 1} passed", flush=True)
    return True


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("target", nargs="?", choices=TARGETS, help="default: each in turn")
    parser.add_argument("--seconds", type=float, default=60, help="for each target")
    parser.add_argument("--seed", type=int, default=1000, help="the first")
    parser.add_argument("-k", default="", metavar="WORDS", help="only the tests that match, as in pytest")
    args = parser.parse_args()
    environment = build()
    passed = [fuzz(target, args, environment) for target in ([args.target] if args.target else TARGETS)]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
