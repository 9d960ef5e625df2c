"""A station with made-up reads and no radio. Run as a module, it takes the output options of a real command."""

from __future__ import annotations

import argparse
import sys
import threading
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from reader.cli.output import add_output_arguments, deliver
from reader.errors import ReaderError
from reader.records import Batch, Read, Record, Summary
from reader.tags.entries import format_time

START = datetime(2026, 3, 1, tzinfo=UTC)


def epc(number: int) -> str:
    return f"3074257BF7194E40{number:08X}"


def time_at(seconds: float) -> str:
    return format_time(START + timedelta(seconds=seconds))


def read(t: float, tag: int = 0, *, station: str = "dock", emitter: int = 0, rssi_dbfs: float = -40.25) -> Read:
    return Read(t, time_at(t), epc(tag), "3000", rssi_dbfs, 1.234, 17.5, 40012.5, "fm0", 866.3e6, emitter, station)


def steady(args: argparse.Namespace, stop: threading.Event) -> Iterator[Batch]:
    """`--rate` reads a second of air, from `--tags` tags in turn, `--speed` times faster than the clock."""
    started, done, air_s = time.monotonic(), 0, 0.0
    while done < args.reads and not stop.is_set():
        air_s += args.batch
        if args.speed:
            stop.wait(started + air_s / args.speed - time.monotonic())
        due = min(args.reads, int(air_s * args.rate))
        records: list[Record] = [
            read(round(n / args.rate, 6), n % args.tags, station=args.station, rssi_dbfs=-40.25 - n % 7)
            for n in range(done, due)
        ]
        done = due
        yield Batch(records, air_s)
    yield Batch([Summary(done, min(done, args.tags), air_s, {"1": done}, {}, 0)], air_s)


def parser() -> argparse.ArgumentParser:
    made = argparse.ArgumentParser()
    add_output_arguments(made)
    made.add_argument("--reads", type=int, default=10**9)
    made.add_argument("--tags", type=int, default=50)
    made.add_argument("--rate", type=float, default=300)
    made.add_argument("--speed", type=float, default=1, help="0 is as fast as possible")
    made.add_argument("--batch", type=float, default=0.1)
    return made


def main(argv: list[str] | None = None) -> int:
    args = parser().parse_args(argv)
    try:
        return deliver(lambda stop: steady(args, stop), args, table=True)
    except ReaderError as error:
        print(error, file=sys.stderr)
        return error.exit_status


if __name__ == "__main__":
    sys.exit(main())
