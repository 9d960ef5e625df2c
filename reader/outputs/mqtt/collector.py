"""Merging every station's messages into one log: receive, commit, acknowledge, and ask for what is missing."""

from __future__ import annotations

import threading
import time
from collections import Counter
from collections.abc import Callable

from paho.mqtt.client import MQTTMessage

from reader.outputs.mqtt import messages
from reader.outputs.mqtt.broker import Broker
from reader.outputs.mqtt.connection import Connection
from reader.outputs.mqtt.merge import MergedLog
from reader.outputs.mqtt.messages import Malformed, Records, Status
from reader.store.log import COMMIT_S
from reader.tags.entries import Entry

# Some brokers send few unacknowledged messages, whatever we ask for. Once one may be waiting for us, we commit early.
_BROKER_WINDOW = 10
_QUIET_S = 0.004
_COMMIT_BYTES = 2 << 20
_REMEMBERED_STATIONS = 10_000
_TURNS_OF_NAMESAKES = 20


class Collector:
    def __init__(self, broker: Broker, log: MergedLog, note: Callable[[str], None]) -> None:
        self._log = log
        self._note = note
        topics = [f"{messages.ROOT}/+/{kind}" for kind in ("records", "resent", "status")]
        # The session belongs to the log, so the broker keeps messages for it while we are away.
        self._connection = Connection(broker, f"g2c{log.uid}", topics, note, lasting_session=True)
        self._connections = 0
        self._was_refused = False
        self._online: dict[str, bool] = {}
        self._recent_runs: dict[str, tuple[str, str]] = {}
        self._turns: Counter[str] = Counter()

    def run(
        self, stop: threading.Event, alive: Callable[[], None], collected: Callable[[list[Entry]], object] | None
    ) -> None:
        """`collected` is given the new entries of each commit."""
        try:
            while not stop.is_set():
                self._receive(stop)
                if self._connections != self._connection.connections:
                    self._connections = self._connection.connections
                    self._log.forget_statuses()
                if self._connection.inbox:
                    added = self._commit()
                    if collected:
                        collected(added)
                self._take_answers()
                self._log.tend()
                alive()
        finally:
            self._connection.close(cleanly=True)

    def _receive(self, stop: threading.Event) -> None:
        inbox, size = self._connection.inbox, 0
        deadline = time.monotonic() + COMMIT_S
        while (wait_s := deadline - time.monotonic()) > 0 and size < _COMMIT_BYTES and not stop.is_set():
            count, was_up = len(inbox), self._connection.up
            self._connection.poll(_QUIET_S if count >= _BROKER_WINDOW else wait_s, stop)
            size += sum(len(message.payload) for message in inbox[count:])
            if was_up and not self._connection.up:
                self._log.forget_statuses()
            if len(inbox) == count >= _BROKER_WINDOW:
                break

    def _take_answers(self) -> None:
        if (reason := next(filter(None, self._connection.answers.values()), None)) and not self._was_refused:
            self._was_refused = True
            self._note(
                f"the broker refuses our requests for what is missing ({reason}). "
                f"Give this user the line `topic readwrite {messages.ROOT}/#` in its access list."
            )
        self._connection.answers.clear()

    def _commit(self) -> list[Entry]:
        received = self._connection.inbox[:]
        self._connection.inbox.clear()
        to_ask, lost = set(), self._log.counts["lost"]
        added: list[Entry] = []
        with self._log.transaction():
            for publisher, kind, message in filter(None, map(self._decode, received)):
                if isinstance(message, Status):
                    self._log.set_status(publisher, message)
                    self._tell_status(publisher, message.online)
                    ask = message.online
                else:
                    entries, ask = self._log.add(publisher, message, live=kind == "records")
                    added += entries
                if ask:
                    to_ask.add(publisher)
            self._log.trim(len(added))
            requests = {publisher: self._log.missing(publisher) for publisher in to_ask}
        for packet in received:
            self._connection.acknowledge(packet)
        for publisher, ranges in requests.items():
            if ranges:
                self._connection.publish(messages.topic(publisher, "request"), messages.encode_request(ranges))
        if self._log.counts["lost"] and not lost:
            self._note("a station's retention deleted some entries before they came here; they are counted as lost")
        return added

    def _decode(self, packet: MQTTMessage) -> tuple[str, str, Records | Status] | None:
        if len(packet.payload) > messages.MAX_BYTES:
            self._skip("oversized", packet, f"it has {len(packet.payload)} bytes")
            return None
        try:
            publisher, kind = messages.split_topic(packet.topic)
            if kind == "status":  # an empty one is how a retained message is cleared
                status = messages.decode_status(packet.payload) if packet.payload else Status(online=False)
                return publisher, kind, status
            records = messages.decode_records(packet.payload)
        except Malformed as error:
            self._skip("malformed", packet, str(error))
            return None
        if kind == "records":
            self._watch_for_namesakes(publisher, records.covers.run)
        return publisher, kind, records

    def _skip(self, reason: str, packet: MQTTMessage, why: str) -> None:
        self._log.counts[reason] += 1
        count = self._log.counts[reason]
        if count.bit_count() == 1:  # ever more rarely, so that a flood does not fill the journal
            self._note(f"skipped a message on {packet.topic[:200]}: {why} ({count} {reason} so far)")

    def _tell_status(self, station: str, online: bool) -> None:
        if self._online.get(station) != online and len(self._online) < _REMEMBERED_STATIONS:
            self._online[station] = online
            self._note(f"station {station} is {'online' if online else 'offline'}")

    def _watch_for_namesakes(self, station: str, run: str) -> None:
        """One station's runs follow each other. Runs that take turns are two Pis with the same host name."""
        earlier, latest = self._recent_runs.get(station, ("", ""))
        if run != latest and len(self._recent_runs) < _REMEMBERED_STATIONS:
            self._recent_runs[station] = (latest, run)
            self._turns[station] += run == earlier
            if run == earlier and self._turns[station] == _TURNS_OF_NAMESAKES:
                self._note(f"several stations are named {station}. Their reads are kept; give each its own --station.")
