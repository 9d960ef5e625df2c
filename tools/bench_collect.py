"""Many stations, each a process with its own log, into one collector through Mosquitto on loopback.

python -m tools.bench_collect [--stations 50] [--rate 300] [--seconds 60]
"""

import argparse
import json
import sys
import tempfile
import time
from pathlib import Path

from tests.support.logs import ask
from tests.support.processes import GEN2READER, STATION, Mosquitto, Processes, wait_for

TARGET_LAG_S = 2.0


def logged(db: Path) -> int:
    """How many reads a log has, from its summaries, which is quick."""
    return int(ask(db, "SELECT total(count) FROM tags"))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, default=50)
    parser.add_argument("--rate", type=int, default=300, help="reads a second at each")
    parser.add_argument("--seconds", type=int, default=60)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        broker, merged = Mosquitto(processes), Path(folder, "all.db")
        collector = processes.start(*GEN2READER, "collect", "--json", "--mqtt", broker.url, "--db", merged)
        wait_for(lambda: "connected" in collector.err, "the collector")
        logs = [Path(folder, f"station{number}.db") for number in range(args.stations)]
        options = ("--mqtt", broker.url, "--events", "--rate", args.rate)
        # Real stations have their own processors. These must not crowd the collector off its share of ours.
        stations = [
            processes.start("nice", "-n", 15, *STATION, "--db", log, "--station", log.stem, *options) for log in logs
        ]
        wait_for(lambda: all("connected" in station.err for station in stations), "the stations", 300)
        time.sleep(5)  # for the rush of starting to pass

        started, reads_before, cpu_before_s = time.monotonic(), logged(merged), collector.cpu_s()
        lag_s, stations_before_s = 0.0, sum(station.cpu_s() for station in stations)
        while time.monotonic() - started < args.seconds:
            time.sleep(2)
            behind = sum(map(logged, logs)) - logged(merged)
            lag_s = max(lag_s, behind / args.stations / args.rate)
        wall_s, reads = time.monotonic() - started, logged(merged) - reads_before
        print(f"{reads / wall_s:.0f} reads a second merged; at worst {lag_s:.2f} s behind the stations' logs")
        print(f"collector: {(collector.cpu_s() - cpu_before_s) / wall_s:.0%} of a core, {collector.memory_mb():.0f} MB")
        stations_s = sum(station.cpu_s() for station in stations) - stations_before_s
        print(f"each station: {stations_s / wall_s / args.stations:.1%} of a core")

        for station in stations:
            station.terminate()
        for station in stations:
            station.wait()
        time.sleep(TARGET_LAG_S)
        collector.stop()
        made, kept = sum(map(logged, logs)), ask(merged, "SELECT count(*) FROM reads")
        print(f"{kept} of {made} reads kept; {json.loads(collector.out)}")
    return int(kept != made or lag_s > TARGET_LAG_S or reads / wall_s < 0.98 * args.stations * args.rate)


if __name__ == "__main__":
    sys.exit(main())
