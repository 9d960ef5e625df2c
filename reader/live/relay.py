"""Runs a radio's work in a thread of its own, which whoever takes the results can never hold up."""

from __future__ import annotations

import atexit
import math
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from typing import Generic, TypeVar

from reader.records import Batch, Summary

Item = TypeVar("Item")
CAPACITY = 600  # a minute, at ten items a second
BACKLOG = 10


class Relay(Generic[Item]):
    """Iterates `source` in another thread. A full queue drops its oldest item, so the last is always delivered.

    `dropped` adds up `weigh` of what was dropped. The source's error is raised after the items before it.
    Behind a backlog, an item that only `repeats` the one before is left out, so that idling pushes nothing out.
    Leaving the iteration early sets `stop`, and waits for the source to end.
    """

    def __init__(
        self,
        source: Callable[[threading.Event], Iterator[Item]],
        stop: threading.Event,
        weigh: Callable[[Item], int],
        capacity: int = CAPACITY,
        repeats: Callable[[Item, Item], bool] = lambda item, before: False,
    ) -> None:
        self._repeats = repeats
        self._source, self._stop, self._weigh, self._capacity = source, stop, weigh, capacity
        self._items: deque[Item] = deque()
        self._news = threading.Event()
        self._ended = False
        self._error: BaseException | None = None
        self.dropped = 0

    def __iter__(self) -> Generator[Item, None, None]:
        thread = threading.Thread(target=self._produce, name="radio", daemon=True)

        def abandon() -> None:
            if not self._ended:
                self._stop.set()
            thread.join()

        thread.start()
        atexit.register(abandon)  # a caller may exit without closing this generator, and the carrier must go off
        try:
            ended = False
            while not ended:
                self._news.wait()
                self._news.clear()
                ended = self._ended
                while self._items:
                    yield self._items.popleft()
        finally:
            abandon()
            atexit.unregister(abandon)
        if self._error:
            raise self._error

    def _produce(self) -> None:
        before: list[Item] = []
        left_out = False
        try:
            for item in self._source(self._stop):
                left_out = len(self._items) >= BACKLOG and self._repeats(item, *before)
                before = [item]
                if left_out:
                    continue
                if len(self._items) >= self._capacity:
                    self.dropped += self._weigh(self._items.popleft())
                self._items.append(item)
                self._news.set()
        except BaseException as error:
            self._error = error
        finally:
            if left_out:
                self._items.extend(before)
            self._ended = True
            self._news.set()


def report_drops(batches: Iterator[Batch], dropped: Callable[[], int]) -> Iterator[Batch]:
    """Adds a note when records have been dropped, and their number to the Summary."""
    told, blind_until_s, blind_task = 0, -math.inf, None
    for batch in batches:
        count = dropped()
        if count > told:
            note = f"{count - told} records were dropped because the output was blocked for over a minute."
            batch = batch._replace(notes=(*batch.notes, note), follows_drop=True)
            told, blind_until_s, blind_task = count, batch.air_s, batch.task
        if batch.searched_s is not None and batch.searched_s < blind_until_s:  # that search's reads were dropped
            batch = batch._replace(searched_s=-math.inf, complete=batch.complete and batch.task is not blind_task)
        if batch.records and isinstance(batch.records[-1], Summary):
            batch.records[-1].fields["dropped_records"] = count
        yield batch
