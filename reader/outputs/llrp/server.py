"""The LLRP port, served by a thread of its own, so that no client can hold up the radio or the log."""

from __future__ import annotations

import contextlib
import math
import select
import socket
import threading
import time
from collections import deque
from collections.abc import Generator, Iterator

from reader.live.tasks import Control
from reader.outputs import listening
from reader.outputs.llrp.device import Device
from reader.outputs.llrp.outbox import MAX_UNSENT_BYTES
from reader.outputs.llrp.protocol import SILENCE_S, Protocol
from reader.records import Batch

_QUEUED_BATCHES = 600
_GOODBYE_S = 1.0
_RECEIVE_BYTES = 4096
_BACKLOG_BYTES = 1 << 16  # with this much unsent, further requests stay in the client's own buffer
_REST_FACTOR = 4  # a client's requests get a fifth of a core at most
# The kernel finds a peer that has vanished, such as one whose cable was pulled, within about 20 s.
_TCP_OPTIONS = {"TCP_NODELAY": 1, "TCP_KEEPIDLE": 5, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 3, "TCP_USER_TIMEOUT": 20_000}


class _Client:
    def __init__(self, connection: socket.socket, name: str) -> None:
        self.connection, self.name = connection, name
        self.unsent = bytearray()
        self.stalled_s = math.inf  # since when it has taken nothing
        self.heard_from_s = 0.0
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option, value in _TCP_OPTIONS.items():
            if hasattr(socket, option):
                connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)

    def has_hung_up(self) -> bool:
        poll = select.poll()
        poll.register(self.connection, getattr(select, "POLLRDHUP", 0))
        return bool(poll.poll(0))

    def send(self, data: bytes) -> None:
        self.unsent += data
        if self.unsent:
            with contextlib.suppress(BlockingIOError):
                del self.unsent[: self.connection.send(self.unsent)]
                self.stalled_s = math.inf
        if self.unsent:
            self.stalled_s = min(self.stalled_s, time.monotonic())


def _hang_up(connection: socket.socket) -> None:
    """Closing with input unread resets the connection, and the client may then lose our last message."""
    with connection, contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_WR)
        connection.recv(1 << 20)


class Server:
    """The port is claimed at once. It answers once the radio is ready, because some clients allow it only 150 ms."""

    def __init__(self, address: listening.Address, device: Device) -> None:
        self.control = Control()
        self._protocol = Protocol(device, self.control, time.monotonic, time.time)
        self._listener, self.address = listening.bound(address, "--llrp")
        self._notes: deque[str] = deque(maxlen=20)
        self._batches: deque[Batch] = deque(maxlen=_QUEUED_BATCHES)
        self._bell, self._ringer = socket.socketpair()
        for each in (self._listener, self._bell, self._ringer):
            each.setblocking(False)
        self._client: _Client | None = None
        self._thread = threading.Thread(target=self._run, name="llrp", daemon=True)
        self._ending = False
        self._failure: Exception | None = None

    def serving(self, batches: Iterator[Batch]) -> Generator[Batch, None, None]:
        """Passes an inventory's batches on, with notes of who comes and goes, while serving them to the client."""
        try:
            for batch in batches:
                self._batches.append(batch)
                self._ring()
                if batch.health and not self._thread.ident:
                    self._start()
                if self._failure:
                    raise self._failure
                notes = [self._notes.popleft() for _ in range(len(self._notes))]
                yield batch._replace(notes=(*batch.notes, *notes))
        finally:
            self._ending = True
            self._ring()
            if self._thread.ident:
                self._thread.join()

    def close(self) -> None:
        for each in (self._listener, self._bell, self._ringer):
            each.close()

    def _start(self) -> None:
        try:
            self._listener.listen()
        except OSError as error:
            raise listening.refusal(self.address, "--llrp", error) from None
        self._thread.start()
        self._notes.append(f"waiting for an LLRP client on {self.address}")

    def _ring(self) -> None:
        with contextlib.suppress(BlockingIOError):
            self._ringer.send(b"!")

    def _run(self) -> None:
        try:
            while not self._ending:
                self._step()
            self._take_batches()
            if self._client:
                self._protocol.close("the reader is stopping")
                with contextlib.suppress(OSError):
                    self._client.connection.settimeout(_GOODBYE_S)
                    self._client.connection.sendall(self._client.unsent + self._protocol.take_bytes())
        except Exception as failure:
            self._failure = failure
        finally:
            self.control.task = None
            if self._client:
                self._client.connection.setblocking(False)
                _hang_up(self._client.connection)

    def _step(self) -> None:
        if self._client:
            self._send(self._client)
        ready = self._wait()
        self._take_batches()
        if self._client and self._client.connection.fileno() in ready:
            self._receive(self._client)
        if self._listener.fileno() in ready:
            self._accept()
        self._protocol.advance()

    def _wait(self) -> set[int]:
        now_s, poll = time.monotonic(), select.poll()
        wake_s = min(self._protocol.wake_s, now_s + 0.5)
        poll.register(self._bell, select.POLLIN)
        poll.register(self._listener, select.POLLIN)
        if client := self._client:
            if resting := now_s < client.heard_from_s:
                wake_s = min(wake_s, client.heard_from_s)
            heeded = not resting and len(client.unsent) < _BACKLOG_BYTES
            poll.register(client.connection, select.POLLIN * heeded | select.POLLOUT * bool(client.unsent))
        return {number for number, events in poll.poll(max(0.0, wake_s - now_s) * 1e3) if events != select.POLLOUT}

    def _take_batches(self) -> None:
        with contextlib.suppress(BlockingIOError):
            self._bell.recv(_RECEIVE_BYTES)
        for _ in range(len(self._batches)):
            self._protocol.take(self._batches.popleft())

    def _accept(self) -> None:
        try:
            connection, peer = self._listener.accept()
        except OSError:  # it gave up already, or this process has no descriptor to spare
            time.sleep(0.01)
            return
        connection.setblocking(False)
        if self._client and self._client.has_hung_up():  # and has come back before its last words were read
            self._drop(self._client, "it hung up")
        if self._client:
            with contextlib.suppress(OSError):
                connection.send(self._protocol.turn_away())
            _hang_up(connection)
        else:
            self._client = _Client(connection, peer[0])
            self._protocol.connect()
            self._notes.append(f"an LLRP client connected from {peer[0]}")
        time.sleep(0.001)  # which bounds what a flood of connections can cost

    def _receive(self, client: _Client) -> None:
        try:
            data = client.connection.recv(_RECEIVE_BYTES)
        except BlockingIOError:
            return
        except OSError as error:
            self._drop(client, error.strerror)
            return
        if not data:
            with contextlib.suppress(OSError):
                client.send(self._protocol.take_bytes())
            self._drop(client, "it hung up")
            return
        began_s = time.thread_time()
        self._protocol.receive(data)
        client.heard_from_s = time.monotonic() + _REST_FACTOR * (time.thread_time() - began_s)

    def _send(self, client: _Client) -> None:
        try:
            client.send(self._protocol.take_bytes())
        except OSError as error:
            self._drop(client, error.strerror)
            return
        patience_s = _GOODBYE_S if self._protocol.closing else SILENCE_S
        if self._protocol.closing and not client.unsent:
            self._drop(client, self._protocol.closing)
        elif len(client.unsent) > MAX_UNSENT_BYTES or time.monotonic() > client.stalled_s + patience_s:
            self._drop(client, self._protocol.closing or "it does not take its reports")

    def _drop(self, client: _Client, why: str | None) -> None:
        self._protocol.disconnect()
        self._client = None
        _hang_up(client.connection)
        self._notes.append(f"the LLRP client at {client.name} is gone, and the carrier is off: {why}")
