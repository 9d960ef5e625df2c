"""What goes to the client: answers, events, and reports as their triggers fire."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable
from itertools import count

from reader.outputs.llrp import codec
from reader.outputs.llrp.codec import Message, Parameter, messages, params
from reader.outputs.llrp.device import Device
from reader.outputs.llrp.reports import Held, Sighting, tag_report

WARNING_FILL = 0.8
MAX_UNSENT_BYTES = 8 << 20
_HELD_EVENTS = 256
_FIRST_OWN_ID = 1 << 31  # some clients take any message with a request's ID for its answer


def event_message(utc_s: float, event: Parameter) -> Message:
    data = params.ReaderEventNotificationData(timestamp=params.UTCTimestamp(microseconds=round(utc_s * 1e6)))
    setattr(data, next(slot.attr for slot in data._SLOTS if isinstance(event, slot.types)), event)
    return messages.READER_EVENT_NOTIFICATION(reader_event_notification_data=data)


class Outbox:
    """While it is `holding`, events and reports wait for ENABLE_EVENTS_AND_REPORTS."""

    def __init__(self, device: Device, utc: Callable[[], float]) -> None:
        self._device, self._utc = device, utc
        self._bytes = bytearray()
        self._ids = count()
        self._held_events: deque[Message] = deque(maxlen=_HELD_EVENTS)
        self._owed: set[int] = set()  # the ROSpecs whose reports fell due while holding
        self._warned = self._overflowed = False
        self.held = Held()
        self.holding = False

    @property
    def overrun(self) -> bool:
        """A few bytes of requests can ask for megabytes. Nothing more is sent then."""
        return len(self._bytes) > MAX_UNSENT_BYTES

    def take_bytes(self) -> bytes:
        taken, self._bytes = self._bytes, bytearray()
        return bytes(taken)

    def encoded(self, message: Message, message_id: int | None = None, version: int = codec.VERSION) -> bytes:
        return message.to_bytes(self._id(message_id), version)

    def send(self, message: Message, message_id: int | None = None, version: int = codec.VERSION) -> None:
        if not self.overrun:
            self._bytes += self.encoded(message, message_id, version)

    def announce(self, event: Parameter) -> None:
        """An event about the connection itself, which is never held."""
        self.send(event_message(self._utc(), event))

    def notify(self, message: Message) -> None:
        (self._held_events.append if self.holding else self.send)(message)

    def keep(self, sighting: Sighting, warn: bool) -> None:
        if not self.held.add(sighting):
            if not self._overflowed:
                self.notify(event_message(self._utc(), params.ReportBufferOverflowErrorEvent()))
            self._overflowed = True
        elif warn and not self._warned and self.held.fill >= WARNING_FILL:
            self._warned = True
            warning = params.ReportBufferLevelWarningEvent(report_buffer_percentage_full=int(100 * self.held.fill))
            self.notify(event_message(self._utc(), warning))

    def report(self, rospec_id: int) -> None:
        if self.holding:
            if self.held.count(rospec_id):
                self._owed.add(rospec_id)
        else:
            self.send_sightings(self._take(rospec_id))

    def report_all(self, message_id: int) -> None:
        self.send_sightings(self._take(None), message_id)

    def send_sightings(self, sightings: Iterable[Sighting], message_id: int | None = None) -> None:
        if not self.overrun:
            tags = b"".join([tag_report(self._device, sighting) for sighting in sightings])
            self._bytes += codec.report_frame(tags, self._id(message_id))

    def release(self) -> None:
        self.holding = False
        while self._held_events:
            self.send(self._held_events.popleft())
        while self._owed:
            self.report(self._owed.pop())

    def discard(self) -> None:
        self._take(None)
        self._held_events.clear()
        self._owed.clear()

    def _id(self, request_id: int | None) -> int:
        return _FIRST_OWN_ID + next(self._ids) % _FIRST_OWN_ID if request_id is None else request_id

    def _take(self, rospec_id: int | None) -> list[Sighting]:
        sightings = self.held.take(rospec_id)
        if self.held.fill < WARNING_FILL:
            self._warned = self._overflowed = False
        return sightings
