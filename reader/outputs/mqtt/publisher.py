"""The thread that publishes a station's log, in order, from wherever the broker last had it."""

from __future__ import annotations

import contextlib
import math
import secrets
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable
from itertools import islice
from typing import TypeAlias

from reader.outputs.mqtt import messages
from reader.outputs.mqtt.broker import Broker
from reader.outputs.mqtt.connection import Connection
from reader.outputs.mqtt.messages import Malformed, Range, Status
from reader.outputs.mqtt.outbox import Outbox
from reader.store.log import StationLog
from reader.tags.labels import Labels

STATUS_S = 10.0
PATIENCE_S = 3.0  # at exit, with a broker that takes nothing
_POLL_S = 0.05
_WINDOW = 10  # messages on their way at once
_LINGER_S = 0.6  # at exit, for a collector to ask for what it missed
_REPEAT_S = 2.0
REFUSED_S = 5.0  # before what the broker refused is offered again

Place: TypeAlias = tuple[int, int]  # in the log: a run's number and a seq


class Publisher:
    def __init__(self, broker: Broker, log: StationLog, labels: Labels, note: Callable[[str], None]) -> None:
        self._log = log
        self._labels = labels
        self._note = note
        will = (self._topic("status"), messages.encode_status(log.station, Status(online=False)))
        # A random name, since the cards of fifty stations may be copies of one.
        self._connection = Connection(broker, f"g2r{secrets.token_hex(8)}", [self._topic("request")], note, will=will)
        self._taken = self._sent = log.published = log.saved_published
        # Each message has its kind, and the place that the broker has reached when it has taken it.
        self._waiting: deque[tuple[str, str, Place | None]] = deque()  # with its payload
        self._flying: deque[tuple[str, int, Place | None]] = deque()  # with its number
        self._refused: set[str] = set()  # kinds
        self._resume_at = 0.0
        self._request: list[Range] = []
        self._answered: tuple[Range | None, float] = (None, 0.0)
        self._status_at = -math.inf
        self._progress_at = time.monotonic()
        self._closing = threading.Event()
        self._abandoned = threading.Event()
        self._thread = threading.Thread(target=self._run, name="mqtt", daemon=True)
        self._thread.start()

    def close(self, stop: threading.Event) -> None:
        """Publish what is left, for as long as the broker takes it; but once told to stop, not for long."""
        self._progress_at = unstopped_at = time.monotonic()
        self._closing.set()
        while self._thread.is_alive() and time.monotonic() - min(self._progress_at, unstopped_at) < PATIENCE_S:
            self._thread.join(_POLL_S)
            if not stop.is_set():
                unstopped_at = time.monotonic()
        self._abandoned.set()
        self._thread.join(4 * _POLL_S)  # it may be stuck looking up a name

    def unpublished(self) -> int:
        """Entries that the broker has not taken. Call it from the thread that writes the log."""
        run, seq = self._taken
        with self._log.failures_explained():
            return (
                int(self._log.db.execute("SELECT total(last_seq) FROM runs WHERE id >= ?", (run,)).fetchone()[0]) - seq
            )

    def _topic(self, kind: str) -> str:
        return messages.topic(self._log.station, kind)

    def _run(self) -> None:
        said_goodbye = False
        while not said_goodbye and not self._abandoned.is_set():
            try:
                self._connection.poll(_POLL_S, self._abandoned)
                said_goodbye = self._connection.up and self._converse()
            except sqlite3.Error as error:
                self._note(f"cannot read the log to publish it: {error}. Trying again.")
                self._connection.close(cleanly=False)
                self._abandoned.wait(_REPEAT_S)
        self._connection.close(cleanly=said_goodbye)

    def _converse(self) -> bool:
        """Serve one connection. True if it ended with nothing left that the broker would take, and our goodbye."""
        self._waiting.clear()
        self._flying.clear()
        self._sent, self._status_at = self._taken, -math.inf
        announced = said_goodbye = False
        while self._connection.up and not self._abandoned.is_set():
            closing = self._closing.is_set()  # read first, so that the last commit is seen below
            if time.monotonic() - self._status_at > STATUS_S:
                self._send_status(online=True)
            self._send_new()
            if self._request and len(self._waiting) < _WINDOW and not said_goodbye:
                self._answer()
            if closing and not self._flying and not self._waiting:
                if said_goodbye:
                    return True
                if not announced:
                    announced = True
                    self._send_status(online=True)
                elif time.monotonic() - self._progress_at > _LINGER_S:
                    said_goodbye = True
                    self._send_status(online=False)
            self._launch()
            self._connection.poll(_POLL_S, self._abandoned)
            self._take_replies()
        return False

    def _launch(self) -> None:
        while self._waiting and len(self._flying) < min(_WINDOW, self._connection.window):
            kind, payload, place = self._waiting.popleft()
            number = self._connection.publish(self._topic(kind), payload, retain=kind == "status")
            self._flying.append((kind, number, place))

    def _send_status(self, *, online: bool) -> None:
        self._status_at = time.monotonic()
        with self._log.reading() as db:
            status = Status(online, Outbox(db).position(self._sent))
        self._waiting.append(("status", messages.encode_status(self._log.station, status), None))

    def _send_new(self) -> None:
        while len(self._waiting) + len(self._flying) < _WINDOW and time.monotonic() >= self._resume_at:
            with self._log.reading() as db:
                found = Outbox(db).after(self._sent)
            if not found:
                return
            message, self._sent = found
            self._waiting += [("events", payload, None) for payload in messages.encode_events(message, self._labels)]
            self._waiting.append(("records", messages.encode_records(message, self._labels), self._sent))

    def _answer(self) -> None:
        """Send one window of what a collector missed. The status after it makes the collector ask for the next."""
        with self._log.reading() as db:
            answer = list(islice(Outbox(db).again(self._request), _WINDOW))
        self._request = []
        repeated, answered_at = self._answered
        if not answer or (answer[0].covers == repeated and time.monotonic() - answered_at < _REPEAT_S):
            return
        self._answered = (answer[0].covers, time.monotonic())
        for message in answer:
            self._waiting.append(("resent", messages.encode_records(message, self._labels), None))
        self._send_status(online=True)

    def _take_replies(self) -> None:
        while self._flying and self._flying[0][1] in self._connection.answers:
            kind, number, place = self._flying.popleft()
            if reason := self._connection.answers.pop(number):
                self._take_refusal(kind, reason, place)
                continue
            if kind in self._refused:
                self._refused.remove(kind)
                self._note(f"the broker takes {self._topic(kind)} again")
            self._progress_at = time.monotonic()
            if place:
                self._log.published = self._taken = place
        while self._connection.inbox:
            message = self._connection.inbox.pop(0)
            self._connection.acknowledge(message)
            with contextlib.suppress(Malformed):
                if len(message.payload) <= messages.MAX_BYTES:
                    self._request = messages.decode_request(message.payload)

    def _take_refusal(self, kind: str, reason: str, place: Place | None) -> None:
        if kind not in self._refused and (not self._refused or kind == "records"):
            effect = "Those entries stay in the log, unpublished. " if kind == "records" else ""
            self._note(
                f"the broker refuses {self._topic(kind)} ({reason}). {effect}"
                f"Give this user the line `topic readwrite {self._topic('#')}` in its access list."
            )
        self._refused.add(kind)
        if place:  # go back to it, and let nothing that is already on its way count as progress
            self._flying = deque((each, number, None) for each, number, _ in self._flying)
            self._waiting = deque(message for message in self._waiting if message[0] == "resent")
            self._sent, self._resume_at = self._taken, time.monotonic() + REFUSED_S
