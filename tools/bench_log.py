"""How fast reads go into the log, and how fast `report` and `export` answer on a large one.

python -m tools.bench_log [--reads 10000000] [--tags 1000] [--folder DIR]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.support.processes import GEN2READER, ROOT, STATION
from tests.support.station import epc, time_at

TARGET_READS_A_SECOND = 20_000
TARGET_REPORT_S = 1.0


def timed(*command: object) -> tuple[float, float]:
    """Seconds by the clock, and of CPU, from start to exit."""
    started = time.monotonic()
    process = subprocess.Popen([str(word) for word in command], cwd=ROOT, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{command} failed")
    return time.monotonic() - started, usage.ru_utime + usage.ru_stime


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reads", type=int, default=10_000_000)
    parser.add_argument("--tags", type=int, default=1000)
    parser.add_argument("--folder", help="on the disk to be measured; it needs 130 bytes a read")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=args.folder) as folder:
        db = Path(folder, "reads.db")
        load = ("--reads", args.reads, "--tags", args.tags, "--rate", 300, "--batch", 1, "--speed", 0)
        wall_s, cpu_s = timed(*STATION, "--db", db, "--json", *load)
        rate = args.reads / wall_s
        print(f"made, logged and printed {rate:.0f} reads a second ({cpu_s / args.reads * 1e6:.1f} us of CPU each)")
        print(f"the log takes {db.stat().st_size / args.reads:.0f} bytes a read")
        slowest_s = 0.0
        for options in ((), ("--here",), ("--tag", epc(args.tags - 1))):
            wall_s, cpu_s = timed(*GEN2READER, "report", db, *options)
            slowest_s = max(slowest_s, wall_s)
            print(f"report {' '.join(options)}: {wall_s:.2f} s ({cpu_s:.2f} s of CPU)")
        middle_s = args.reads / 600
        for form in ("--json", "--csv"):
            span = ("--since", time_at(middle_s), "--until", time_at(middle_s + 600))
            wall_s, cpu_s = timed(*GEN2READER, "export", db, form, *span)
            print(f"export {form} of ten minutes from the middle: {wall_s:.2f} s ({cpu_s:.2f} s of CPU)")
    return int(rate < TARGET_READS_A_SECOND or slowest_s > TARGET_REPORT_S)


if __name__ == "__main__":
    sys.exit(main())
