"""Standard output, standard error and signals, as every command uses them."""

from __future__ import annotations

import _thread
import contextlib
import errno
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator
from typing import TextIO

from reader.errors import UsageError
from reader.text import printable


def write(text: str) -> bool:
    """Write and flush standard output. False means that nobody reads it any more."""
    try:
        _put(sys.stdout, text)
    except OSError as error:
        hung_up = isinstance(error, BrokenPipeError) or error.errno == errno.EIO  # the terminal has gone
        _silence(sys.stdout)
        if hung_up:
            return False
        raise output_failure(error) from None
    return True


def output_failure(error: OSError) -> UsageError:
    return UsageError(f"cannot write the output: {error.strerror}. Free some space, or send it elsewhere.")


def note(text: str) -> None:
    """Tell the person something, on standard error."""
    try:
        _put(sys.stderr, as_note(text))
    except OSError:
        _silence(sys.stderr)


def as_note(text: str) -> str:
    return ("\r\x1b[K" if is_terminal(sys.stderr) else "") + printable(text) + "\n"


def screen_size() -> tuple[int, int]:
    """Columns and rows: the terminal's, or COLUMNS if it is set, or 80 by 24."""
    try:
        columns, rows = os.get_terminal_size(sys.stdout.fileno())
    except (OSError, ValueError, AttributeError):
        columns = rows = 0  # as a serial console says too
    chosen = os.environ.get("COLUMNS", "")
    return (int(chosen) if chosen.isdecimal() else 0) or columns or 80, rows or 24


def use_utf8() -> None:
    """For a file that other programs read, whatever the locale."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")


def is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and stream.isatty() and os.environ.get("TERM") != "dumb"


def _put(stream: TextIO | None, text: str) -> None:
    if stream is None:  # the process was started with it closed
        return
    try:
        stream.write(text)
    except UnicodeEncodeError:
        stream.write(text.encode(stream.encoding, "backslashreplace").decode(stream.encoding))
    stream.flush()


def _silence(stream: TextIO) -> None:
    """Let later writes, and the interpreter's last flush, succeed."""
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


@contextlib.contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    """An event that a signal sets. A second Ctrl-C raises KeyboardInterrupt, for when the first is not heeded."""
    stop = threading.Event()

    def handle(number: int, _frame: object) -> None:
        if stop.is_set() and number == signal.SIGINT:
            raise KeyboardInterrupt
        # From another thread, because the code that was interrupted may hold the event's lock.
        _thread.start_new_thread(stop.set, ())

    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)
    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in numbers:
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                previous[number] = signal.signal(number, handle)
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
