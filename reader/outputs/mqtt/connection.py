"""A connection to the broker that keeps coming back. One thread drives it, and every callback runs in that thread."""

from __future__ import annotations

import contextlib
import random
import socket
import ssl
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from reader.outputs.mqtt.broker import Broker

_KEEPALIVE_S = 20
_FIRST_RETRY_S = 0.1
_LAST_RETRY_S = 5.0
_GOODBYE_S = 0.5
_UNACKNOWLEDGED_MESSAGES = 500
_SESSION_S = 7 * 86400


def _lasting_session() -> Properties:
    """MQTT 5 lets us ask for many messages before we acknowledge any, so a slow disk's syncs do not set the pace."""
    properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
    properties.ReceiveMaximum = _UNACKNOWLEDGED_MESSAGES
    properties.SessionExpiryInterval = _SESSION_S
    return properties


class Connection:
    """Each connection has a new client, so nothing is queued in memory: the log is the only queue."""

    def __init__(
        self,
        broker: Broker,
        client_id: str,
        topics: Sequence[str],
        note: Callable[[str], None],
        *,
        lasting_session: bool = False,
        will: tuple[str, str] | None = None,
    ) -> None:
        self._broker = broker
        self._client_id = client_id
        self._topics = topics
        self._note = note
        self._lasting_session = lasting_session
        self._version_5 = True  # in which a broker says when it refuses a message
        self._knows_version = False
        self._will = will
        self._client: Client | None = None
        self._retry_s = _FIRST_RETRY_S
        self._trouble: str | None = None
        self._refusal: str | None = None
        self._up_at = 0.0
        self.connections = 0
        self.up = False  # logged in
        self.inbox: list[MQTTMessage] = []  # each needs `acknowledge`
        self.window = _UNACKNOWLEDGED_MESSAGES  # how many messages the broker lets us have on their way
        self.answers: dict[int, str | None] = {}  # by what `publish` returned: why the broker refused it, or None

    def poll(self, wait_s: float, stop: threading.Event) -> None:
        """Do the network's work for up to this long, or make one attempt to connect."""
        try:
            if self._client is None:
                self._client = self._connect()
            if not self._client.loop(wait_s):
                return
            trouble = self._refusal or ("the connection was lost" if self.up else "it hung up; is it mqtt or mqtts?")
        except ssl.SSLCertVerificationError as error:
            trouble = f"its certificate was refused ({error.verify_message}); check --mqtt-ca, its name and the clock"
        except OSError as error:
            trouble = error.strerror or str(error)
        except Exception:  # paho raises all sorts at a server that speaks something else
            trouble = "its answer is not MQTT; check the port"
        if self._client is not None and not self.up and not self._refusal and not self._knows_version:
            self._version_5 = not self._version_5  # some old brokers hang up on MQTT 5 without a word
        if self.up and time.monotonic() - self._up_at > _LAST_RETRY_S:  # not for one that throws us off at once
            self._retry_s = _FIRST_RETRY_S
        self._drop()
        if trouble != self._trouble:
            self._note(f"no connection to {self._broker}: {trouble}. Trying again until there is.")
        self._trouble = trouble
        stop.wait(self._retry_s * random.uniform(0.5, 1))  # fifty stations should not all come back at once
        self._retry_s = min(self._retry_s * 1.5, _LAST_RETRY_S)

    def _connect(self) -> Client:
        client = Client(
            CallbackAPIVersion.VERSION2,
            self._client_id,
            clean_session=None if self._version_5 else not self._lasting_session,
            protocol=MQTTProtocolVersion.MQTTv5 if self._version_5 else MQTTProtocolVersion.MQTTv311,
            manual_ack=True,
        )
        client.max_inflight_messages_set(0)  # the callers keep their own, smaller, windows
        if self._broker.tls:
            client.tls_set_context(self._broker.tls)
        if self._broker.username:
            client.username_pw_set(self._broker.username, self._broker.password)
        if self._will:
            client.will_set(*self._will, qos=1, retain=True)
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_message = lambda _client, _data, message: self.inbox.append(message)
        client.on_publish = self._on_publish
        self._refusal = None
        session: dict[str, Any] = {}
        if self._version_5 and self._lasting_session:
            session = {"clean_start": False, "properties": _lasting_session()}
        client.connect(self._broker.host, self._broker.port, _KEEPALIVE_S, **session)
        if isinstance(sock := client.socket(), socket.socket):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each window of acks waits 40 ms
        return client

    def _on_connect(self, client: Client, _data: object, _flags: object, reason: Any, properties: object) -> None:
        if reason == "Unsupported protocol version" and self._version_5:
            self._version_5, self._refusal = False, "it does not speak MQTT 5, so 3.1.1 will be used"
            return
        if reason.is_failure:
            self._refusal = f"it refused us ({reason}); check the user name and password"
            return
        self._knows_version = self._version_5  # for the rest, 5 gets another try whenever 3.1.1 fails
        self.window = getattr(properties, "ReceiveMaximum", _UNACKNOWLEDGED_MESSAGES)
        client.subscribe([(topic, 1) for topic in self._topics])
        self.up, self._up_at, self._trouble = True, time.monotonic(), None
        self.connections += 1

    def _on_subscribe(self, _client: Client, _data: object, _number: int, reasons: Any, _properties: object) -> None:
        if any(reason.is_failure for reason in reasons):
            self._note(f"{self._broker} does not let us read {', '.join(self._topics)}; check its access list")
        else:
            caveat = "" if self._version_5 else " with MQTT 3.1.1, which cannot tell us of messages that it refuses"
            self._note(f"connected to {self._broker}{caveat}")

    def _on_publish(self, _client: Client, _data: object, number: int, reason: Any, _properties: object) -> None:
        self.answers[number] = str(reason) if reason.is_failure else None

    def publish(self, topic: str, payload: str, *, retain: bool = False) -> int:
        assert self._client is not None
        return self._client.publish(topic, payload, qos=1, retain=retain).mid

    def acknowledge(self, message: MQTTMessage) -> None:
        if self._client is not None:
            self._client.ack(message.mid, message.qos)

    def _drop(self) -> None:
        if self._client is not None and (sock := self._client.socket()) is not None:
            sock.close()
        self._client, self.up = None, False
        self.inbox.clear()  # unacknowledged, so they come again
        self.answers.clear()

    def close(self, *, cleanly: bool) -> None:
        """Unless we leave cleanly, the broker publishes the will."""
        if cleanly and self._client is not None:
            with contextlib.suppress(OSError):
                self._client.disconnect()
                deadline = time.monotonic() + _GOODBYE_S
                while self._client.want_write() and time.monotonic() < deadline and not self._client.loop(0.05):
                    pass
        self._drop()
