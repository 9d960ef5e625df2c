"""What an LLRP client and ten open status pages cost a reader, in tags a second and in memory.

python -m tools.bench_serve [--seconds 15] [--minutes 60] [-- RADIO OPTIONS]

The cost is measured in real time, against `inventory` with the same log. The simulated room catches up after a stall,
which a radio cannot, so the CPU that the other threads take from the radio's is held to the target too.
The hour of air runs as fast as it computes.
"""

import argparse
import contextlib
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from socket import create_connection
from typing import Any

from tests.support import llrp
from tests.support.logs import ask
from tests.support.page import get, get_json
from tests.support.processes import GEN2READER, Processes, wait_for

TARGET_COST, TARGET_MB, TARGET_GROWTH_MB = 0.05, 100, 2
PAGES, STEPS, SETTLE_S = 10, 10, 2.0
BUSY_ROOM = ("--sim", "--realtime", "--tags", "400", "--blf", "auto")
QUICK_ROOM = ("--sim", "--tags", "50", "--sim-visits", "60", "--detector", "single", "--rate", "500k")
UNPACED = "import sys; from reader.cli import main, serve; serve.run = serve.serve; sys.exit(main.main())"
_LISTS = ("here", "here", "all", "gone", "here&q=30")


@contextlib.contextmanager
def clients(reader: Any, poll_s: float) -> Iterator[int]:
    """Pages that ask what the real one asks, and a client that wants every field of every read. Gives the HTTP port."""
    wait_for(lambda: "waiting for" in reader.err or reader.poll() is not None, "the reader")
    if reader.poll() is not None:
        sys.exit(reader.err)
    http_port, llrp_port = map(int, re.findall(r"127\.0\.0\.1:(\d+)", reader.err)[:2])
    done, faults = threading.Event(), []

    def page(number: int) -> None:
        done.wait(poll_s * number / PAGES)
        while not done.wait(poll_s):
            if get(http_port, f"/api/view?list={_LISTS[number % len(_LISTS)]}").status != 200:
                faults.append("a page was refused")

    def client() -> None:
        requests = llrp.rospec(report=llrp.report_spec(n=1)), llrp.m.ENABLE_ROSPEC(ro_spec_id=1)
        with create_connection(("127.0.0.1", llrp_port), timeout=60) as connection:
            connection.sendall(b"".join(request.to_bytes(1) for request in requests))
            while not done.is_set():
                if not connection.recv(1 << 20):
                    faults.append("the LLRP client was dropped")
                    return

    threads = [threading.Thread(target=client), *(threading.Thread(target=page, args=[n]) for n in range(PAGES))]
    for thread in threads:
        thread.start()
    try:
        yield http_port
    finally:
        done.set()
        for thread in threads:
            thread.join()
    if faults:
        sys.exit(faults[0])


def _threads_cpu_s(reader: Any) -> dict[Path, float]:
    found = {}
    for path in Path(f"/proc/{reader.pid}/task").glob("*/stat"):
        with contextlib.suppress(OSError):
            found[path] = sum(map(int, path.read_text().rpartition(")")[2].split()[11:13])) / os.sysconf("SC_CLK_TCK")
    return found


def pace(reader: Any, db: Path, seconds: float) -> tuple[float, float]:
    """Tags in a second of the clock, and the share of a core that all threads but the radio's take."""

    def logged() -> tuple[int, float]:
        """Just after a commit, so that the count and the time belong together."""
        before = ask(db, "SELECT count(*) FROM reads")
        while (reads := ask(db, "SELECT count(*) FROM reads")) == before:
            time.sleep(0.01)
        return reads, time.monotonic()

    wait_for(lambda: reader.out or reader.poll() is not None, "the first read")
    if reader.poll() is not None:
        sys.exit(reader.err)
    time.sleep(SETTLE_S)
    (first, first_s), cpu_s, threads_s = logged(), reader.cpu_s(), _threads_cpu_s(reader)
    time.sleep(seconds)
    last, last_s = logged()
    radio_s = max(now_s - threads_s.get(thread, 0) for thread, now_s in _threads_cpu_s(reader).items())  # the busiest
    return (last - first) / (last_s - first_s), (reader.cpu_s() - cpu_s - radio_s) / (last_s - first_s)


def cost_holds(processes: Processes, room: list[str], seconds: float) -> bool:
    alone_db, served_db = processes.folder / "alone.db", processes.folder / "served.db"
    reader = processes.start(*GEN2READER, "inventory", *room, "--json", "--db", alone_db)
    alone, alone_cpu = pace(reader, alone_db, seconds)
    reader.stop()
    reader = processes.start(*GEN2READER, "serve", *room, "--json", "--db", served_db, "--llrp", 0, "--http", 0)
    with clients(reader, poll_s=2.0):
        served, served_cpu = pace(reader, served_db, seconds)
    reader.stop()
    cost, cpu = 1 - served / alone, served_cpu - alone_cpu
    print(f"{alone:.0f} tags a second alone, and {served:.0f} while serving: a cost of {cost:.1%}")
    print(f"serving takes {cpu:.1%} of a core, beside {alone_cpu:.1%} for the log and printing", flush=True)
    return max(cost, cpu) < TARGET_COST


def memory_holds(processes: Processes, air_s: float) -> bool:
    outputs = ("--json", "--db", processes.folder / "hour.db", "--keep-size", "20M", "--llrp", 0, "--http", 0)
    reader = processes.start(sys.executable, "-c", UNPACED, "serve", *QUICK_ROOM, *outputs, stdout=subprocess.DEVNULL)
    resident_mb = []
    with clients(reader, poll_s=0.5) as port:
        wait_for(lambda: get_json(port, "/api/status")["reads"], "the first read")
        start_s = get_json(port, "/api/status")["air_s"]
        for step in range(1, STEPS + 1):
            while (status := get_json(port, "/api/status"))["air_s"] < start_s + air_s * step / STEPS:
                time.sleep(0.25)
            resident_mb.append(reader.memory_mb("VmRSS"))
            print(f"{air_s * step / STEPS / 60:5.1f} min of air: {resident_mb[-1]:.1f} MB", flush=True)
    peak_mb, growth_mb = reader.memory_mb(), resident_mb[-1] - resident_mb[STEPS // 2 - 1]
    reader.stop()
    print(f"{status['reads']} reads; peak {peak_mb:.1f} MB; {growth_mb:+.1f} MB over the second half")
    return bool(peak_mb < TARGET_MB and growth_mb < TARGET_GROWTH_MB)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=float, default=15, help="of each timed run; 0 leaves them out")
    parser.add_argument("--minutes", type=float, default=60, help="of air, for memory; 0 leaves that out")
    parser.add_argument(
        "room", nargs="*", default=BUSY_ROOM, help="after --: the timed runs' radio, in the room's place"
    )
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        quick = not args.seconds or cost_holds(processes, args.room, args.seconds)
        small = not args.minutes or memory_holds(processes, 60 * args.minutes)
    return int(not (quick and small))


if __name__ == "__main__":
    sys.exit(main())
