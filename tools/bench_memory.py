"""Resident memory over an hour of simulated air, with the log, retention and publishing all at work.

python -m tools.bench_memory [--minutes 60]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.support.logs import ask
from tests.support.processes import GEN2READER, Mosquitto, Processes, wait_for

TARGET_MB = 80
TARGET_GROWTH_MB = 2
STEPS = 10


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60)
    air_s = parser.parse_args().minutes * 60
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        db = Path(folder, "reads.db")
        outputs = ("--json", "--gs1", "--db", db, "--keep-size", "20M", "--mqtt", Mosquitto(processes).url)
        reader = processes.start(*GEN2READER, "inventory", "--sim", "--tags", 50, *outputs, stdout=subprocess.DEVNULL)
        wait_for(lambda: "connected" in reader.err, "the reader")
        resident_mb = []
        for step in range(1, STEPS + 1):
            while ask(db, "SELECT coalesce(max(last_t), 0) FROM tags") < air_s * step / STEPS:
                if reader.poll() is not None:
                    sys.exit(reader.err)
                time.sleep(0.5)
            resident_mb.append(reader.memory_mb("VmRSS"))
            print(f"{air_s * step / STEPS / 60:5.1f} min of air: {resident_mb[-1]:.1f} MB", flush=True)
        peak_mb, growth_mb = reader.memory_mb(), resident_mb[-1] - resident_mb[STEPS // 2 - 1]
        reader.stop()
        reads = ask(db, "SELECT sum(count) FROM tags")
    print(f"{reads} reads; peak {peak_mb:.1f} MB; {growth_mb:+.1f} MB over the second half")
    return int(peak_mb > TARGET_MB or growth_mb > TARGET_GROWTH_MB)


if __name__ == "__main__":
    sys.exit(main())
