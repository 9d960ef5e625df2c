"""Filling a log and asking it questions, through the commands but in this process."""

from __future__ import annotations

import contextlib
import io
import json
import sqlite3
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from reader.cli.main import main
from reader.cli.output import deliver
from reader.records import Batch, Read, Summary
from tests.support import station


def parsed(text: str) -> list[dict[str, Any]]:
    """The whole lines of JSON. A process that was killed may have left half of one."""
    return [json.loads(line) for line in text.split("\n")[:-1]]


def printed(*words: object) -> str:
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert main([str(word) for word in words]) == 0
    return out.getvalue()


def exported(db: Path, *options: object) -> list[dict[str, Any]]:
    return parsed(printed("export", db, "--json", *options))


def reported(db: Path, *options: object, kind: str = "tag") -> list[dict[str, Any]]:
    return [record for record in parsed(printed("report", db, "--json", *options)) if record["type"] == kind]


def delivered(reads: Iterable[Read], *options: object, air_s: float | None = None) -> str:
    """What a run prints that has these reads, one a batch."""
    batches = [Batch([read], read.t) for read in reads]
    end_s = air_s or (batches[-1].air_s if batches else 0.0)
    batches.append(Batch([Summary(len(batches), 1, end_s, {}, {}, 0)], end_s))
    args = station.parser().parse_args(["--station", "dock", *map(str, options)])
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert deliver(lambda _stop: iter(batches), args) == 0
    return out.getvalue()


def ask(db: Path, sql: str) -> Any:
    """The first value of the answer."""
    with contextlib.closing(sqlite3.connect(db, isolation_level=None)) as connection:
        return (connection.execute(sql).fetchone() or (None,))[0]
