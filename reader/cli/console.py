"""Standard output, standard error and signals, as every command uses them."""

from __future__ import annotations

import _thread
import contextlib
import errno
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
        raise UsageError(f"cannot write the output: {error.strerror}. Free some space, or send it elsewhere.") from None
    return True


def note(text: str) -> None:
    """Tell the person something, on standard error."""
    try:
        _put(sys.stderr, ("\r\x1b[K" if is_terminal(sys.stderr) else "") + printable(text) + "\n")
    except OSError:
        _silence(sys.stderr)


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
