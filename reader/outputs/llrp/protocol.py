"""The reader as a client sees it. Bytes and batches go in, and bytes and tasks come out; it does no I/O itself."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from reader.live.tasks import Control
from reader.outputs.llrp import codec, configuration
from reader.outputs.llrp.access import AccessSpecs
from reader.outputs.llrp.codec import Frame, Framer, Message, Refusal, Status, enums, impinj, params, success
from reader.outputs.llrp.codec import messages as m
from reader.outputs.llrp.device import Device, capabilities
from reader.outputs.llrp.outbox import Outbox, event_message
from reader.outputs.llrp.reporter import Reporter
from reader.outputs.llrp.rospecs import RoSpec
from reader.outputs.llrp.schedule import Schedule
from reader.outputs.llrp.steering import Steering
from reader.records import Batch

SILENCE_S = 10.0  # for the first message, and for the rest of one that has begun
MISSED_KEEPALIVES = 3
MAX_WAITING = 1000  # messages held back for the radio's last reads
_TOO_FAST = "it sent requests faster than they can be answered"
_Attempt = enums.ConnectionAttemptStatusType
# Some clients wait for ever for an answer of the right type, so a request's errors go in its own answer.
_ANSWERS: dict[int, Callable[..., Message]] = {
    getattr(m, name.removesuffix("_RESPONSE")).MESSAGE_TYPE: answer
    for name, answer in vars(m).items()
    if name.endswith("_RESPONSE")
}


class Protocol:
    """One client at a time: call `connect`, and `disconnect` when it has gone or when `closing` is set and all is sent.

    Call `advance` no later than `wake_s`. `clock` is monotonic, and `utc` tells the time of day.
    """

    def __init__(self, device: Device, control: Control, clock: Callable[[], float], utc: Callable[[], float]) -> None:
        self._device, self._control, self._clock, self._utc = device, control, clock, utc
        self._outbox, self._access = Outbox(device, utc), AccessSpecs(device)
        self._steering = Steering(control, self._access)
        self._reporter = Reporter(device, configuration.factory_configuration(device), self._outbox, utc)
        self._schedule = Schedule(device, self._access, self._steering, self._reporter)
        self._state_value = int(utc())  # so that a client can tell that a restart has lost its settings
        self._framer = Framer()
        self._listening = self._could_access = False
        self._awaited_s = self._keepalive_s = self._unanswered_s = math.inf
        self.closing: str | None = None  # why, for the operator

    def connect(self) -> None:
        self._outbox.take_bytes()
        if not self._reporter.configuration.hold:
            self._outbox.discard()
        self._outbox.holding = self._reporter.configuration.hold
        self._framer, self._listening, self.closing = Framer(), True, None
        self._awaited_s = self._clock() + SILENCE_S
        self._outbox.announce(params.ConnectionAttemptEvent(status=_Attempt.Success))
        self._plan_keepalive()

    def turn_away(self) -> bytes:
        """What a second client gets, before it is closed."""
        if self._listening:
            self._outbox.announce(params.ConnectionAttemptEvent(status=_Attempt.Another_Connection_Attempted))
        taken = params.ConnectionAttemptEvent(status=_Attempt.Failed_A_Client_Initiated_Connection_Already_Exists)
        return self._outbox.encoded(event_message(self._utc(), taken))

    def close(self, why: str) -> None:
        """Sends the last reports, and says goodbye."""
        if not self.closing:
            self._leave()
            self._outbox.announce(params.ConnectionCloseEvent())
            self._outbox.holding, self.closing = True, why

    def disconnect(self) -> None:
        self._outbox.holding = True
        self._leave()

    def take_bytes(self) -> bytes:
        if self._outbox.overrun:
            self.close(_TOO_FAST)
        return self._outbox.take_bytes()

    @property
    def wake_s(self) -> float:
        return min(self._schedule.wake_s, self._awaited_s, self._keepalive_s)

    def advance(self) -> None:
        now_s = self._clock()
        self._schedule.settle(now_s)
        if now_s >= self._awaited_s:
            self.close("it stopped in the middle of a message" if self._framer.in_a_frame else "it sent nothing")
        elif now_s >= self._keepalive_s:
            period_s = self._reporter.configuration.keepalive_s or 0.0
            self._unanswered_s = min(self._unanswered_s, now_s)
            if now_s - self._unanswered_s >= max(SILENCE_S, MISSED_KEEPALIVES * period_s):
                self.close("it answered no keepalive")
            else:
                self._outbox.send(m.KEEPALIVE())
                self._keepalive_s = max(self._keepalive_s + period_s, now_s + period_s / 2)

    def take(self, batch: Batch) -> None:
        if batch.health:
            self._reporter.take_health(batch.health)
        for note in batch.notes:
            self._reporter.tell(note)
        if self._could_access and not self._control.can_access and self._access.listed():
            self._reporter.tell("The radio has become too slow to access tags, so AccessSpecs wait.")
        self._could_access = self._control.can_access
        self._schedule.take(batch, self._clock())

    def receive(self, data: bytes) -> None:
        now_s = self._clock()
        for frame in self._framer.frames(data):
            if not self._listening:
                return
            self._schedule.resume(now_s)
            self._awaited_s = self._unanswered_s = math.inf
            self._handle(frame)
            self._schedule.settle(now_s)
            if frame.data is None:
                self.close("it sent something that is not LLRP, or a message that is too long")
            elif self._steering.waiting > MAX_WAITING:
                self.close(_TOO_FAST)
        if self._listening and self._framer.in_a_frame:
            self._awaited_s = min(self._awaited_s, now_s + SILENCE_S)

    def _leave(self) -> None:
        self._listening = False
        self._awaited_s = self._keepalive_s = self._unanswered_s = math.inf
        self._state_value += self._access.forget_secrets()
        self._schedule.suspend(self._clock())

    def _plan_keepalive(self) -> None:
        self._keepalive_s = self._clock() + (self._reporter.configuration.keepalive_s or math.inf)

    def _handle(self, frame: Frame) -> None:
        if frame.type == m.ERROR_MESSAGE.MESSAGE_TYPE:
            return
        kind = _ANSWERS.get(frame.type, m.ERROR_MESSAGE)
        try:
            if frame.version != codec.VERSION:  # this answer is how a client of LLRP 1.1 learns to use 1.0.1
                kind = m.ERROR_MESSAGE
                raise Refusal(Status.M_UnsupportedVersion, "this reader speaks LLRP 1.0.1")
            if frame.data is None:
                raise Refusal(Status.M_FieldError, f"a message has 10 to {codec.MAX_MESSAGE_BYTES} bytes")
            answer = self._obey(codec.decode(frame.data))
        except Refusal as refusal:
            answer = kind(llrp_status=refusal.status())
        if answer is True:
            answer = kind(llrp_status=success())
        if answer:
            self._schedule.in_turn(partial(self._outbox.send, answer, frame.id, frame.version))

    def _obey(self, request: Any) -> Message | bool:
        """The answer; or True for plain success, and False if there is none to send."""
        schedule, access, now_s = self._schedule, self._access, self._clock()
        match request:
            case m.KEEPALIVE_ACK():
                return False
            case m.ENABLE_EVENTS_AND_REPORTS():
                schedule.in_turn(self._outbox.release)
                return False
            case m.GET_REPORT():
                schedule.in_turn(partial(self._outbox.report_all, request.message_id))
                return False
            case m.CLOSE_CONNECTION():
                self._leave()
                self._outbox.holding, self.closing = True, "it asked to"
            case m.GET_READER_CAPABILITIES():
                return capabilities(self._device, request)
            case m.GET_READER_CONFIG():
                now, dead = self._reporter.configuration, self._reporter.dead_antennas
                return configuration.told(self._device, now, request, self._state_value, dead)
            case m.GET_ROSPECS():
                return m.GET_ROSPECS_RESPONSE(llrp_status=success(), ro_specs=schedule.listed())
            case m.GET_ACCESSSPECS():
                return m.GET_ACCESSSPECS_RESPONSE(llrp_status=success(), access_specs=access.listed())
            case m.ENABLE_ROSPEC():
                schedule.enable(request.ro_spec_id, now_s)
            case m.START_ROSPEC():
                schedule.start(request.ro_spec_id, now_s)
            case m.STOP_ROSPEC():
                schedule.stop(request.ro_spec_id, now_s)
            case m.DISABLE_ROSPEC():
                schedule.disable(request.ro_spec_id, now_s)
            case m.ENABLE_ACCESSSPEC() | m.DISABLE_ACCESSSPEC():
                access.enable(request.access_spec_id, isinstance(request, m.ENABLE_ACCESSSPEC))
            case impinj.IMPINJ_ENABLE_EXTENSIONS():  # some clients send it to any reader, and fail on a refusal
                return impinj.IMPINJ_ENABLE_EXTENSIONS_RESPONSE(llrp_status=success())
            case _:
                self._change(request, now_s)
                self._state_value += 1
        return True

    def _change(self, request: Message, now_s: float) -> None:
        match request:
            case m.SET_READER_CONFIG():
                self._configure(request, now_s)
            case m.ADD_ROSPEC():
                self._schedule.add(RoSpec(request.ro_spec, now_s, self._utc()))
            case m.DELETE_ROSPEC():
                self._schedule.delete(request.ro_spec_id, now_s)
            case m.ADD_ACCESSSPEC():
                self._access.add(request.access_spec, self._control.can_access)
            case m.DELETE_ACCESSSPEC():
                self._access.delete(request.access_spec_id)
            case _:
                raise Refusal(Status.M_UnsupportedMessage, "this reader does not take this type of message")

    def _configure(self, request: m.SET_READER_CONFIG, now_s: float) -> None:
        new = configuration.changed(self._device, self._reporter.configuration, request)
        if request.reset_to_factory_default:
            self._schedule.delete(0, now_s)
            self._access.delete(0)
            self._schedule.in_turn(self._outbox.discard)
        for spec in self._schedule.specs.values():
            spec.require_possible(self._device, new.antennas)
        self._reporter.configuration = new
        if not new.hold:
            self._schedule.in_turn(self._outbox.release)
        if request.keepalive_spec or request.reset_to_factory_default:
            self._plan_keepalive()
