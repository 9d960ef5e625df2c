"""A progress bar on standard error, for a long recording on a terminal."""

from __future__ import annotations

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

from reader.cli.console import is_terminal
from reader.records import Batch

_QUIET_S = 0.5  # a short file needs no bar
_WIDTH = 16


def with_progress(batches: Iterator[Batch], fraction_read: Callable[[], float | None]) -> Iterator[Batch]:
    if not is_terminal(sys.stderr):
        yield from batches
        return
    began = time.monotonic()
    try:
        for batch in batches:
            _draw("")
            yield batch
            if (spent_s := time.monotonic() - began) > _QUIET_S:
                _draw(progress_line(fraction_read(), batch.air_s, spent_s))
    finally:
        _draw("")


def progress_line(fraction: float | None, air_s: float, spent_s: float) -> str:
    """A pipe has no length, so it shows only how far it has come."""
    if not fraction:
        return f"{air_s:.1f} s of air"
    bar = "#" * round(_WIDTH * fraction)
    return f"[{bar:-<{_WIDTH}}] {fraction:4.0%}, {spent_s * (1 - fraction) / fraction:.0f} s left"


def _draw(line: str) -> None:
    """The cursor stays at the line's start, so a record that is printed meanwhile covers the bar."""
    with contextlib.suppress(OSError):
        print(f"\x1b[K{line}", end="\r", file=sys.stderr, flush=True)
