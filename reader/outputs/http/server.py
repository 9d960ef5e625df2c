"""A small HTTP server for GET alone. It limits its clients' number, their requests' size, and the CPU that they get."""

from __future__ import annotations

import contextlib
import ipaddress
import re
import select
import socket
import struct
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from http import HTTPStatus
from typing import NamedTuple
from urllib.parse import parse_qsl

from reader.outputs import listening

MAX_CLIENTS, MAX_STREAMS = 64, 24
MAX_REQUEST_BYTES = 16_384
REQUEST_S, SEND_S, RESPONSE_S = 5.0, 10.0, 120.0
CPU_SHARE, CPU_BURST_S = 0.2, 1.0  # of one core, for all clients together
_REQUEST_LINE = re.compile(r"([A-Z]+) (/[!-~]*) HTTP/1\.[01]")
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+?)\.?)(?::\d*)?", re.ASCII)
_HEADERS = (
    "Connection: close",
    "Cache-Control: no-store",
    "X-Content-Type-Options: nosniff",
    "Cross-Origin-Resource-Policy: same-origin",
    "Content-Security-Policy: default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "img-src data:; base-uri 'none'; form-action 'none'",
)


class Request(NamedTuple):
    method: str
    path: str
    query: Mapping[str, str]
    headers: Mapping[str, str]  # with names in lower case


class Response(NamedTuple):
    """A long body comes in pieces, so that it takes little memory and lets the radio's thread run between them."""

    content_type: str
    body: bytes | Iterable[str]
    status: HTTPStatus = HTTPStatus.OK
    headers: tuple[str, ...] = ()
    endless: bool = False  # its pieces wait for news


class Refusal(Exception):
    def __init__(self, status: HTTPStatus, text: str, *headers: str) -> None:
        super().__init__(text)
        self.response = Response("text/plain; charset=utf-8", f"{text}\n".encode(), status, headers)


def _busy() -> Refusal:
    return Refusal(HTTPStatus.SERVICE_UNAVAILABLE, "There are too many clients. Try again soon.", "Retry-After: 5")


def parse_request(head: bytes) -> Request:
    first, *lines = re.split(r"\r?\n", head.decode("latin-1"))
    fields = [line.partition(":") for line in lines]
    headers = {name.lower(): value.strip() for name, _, value in fields}
    found = _REQUEST_LINE.fullmatch(first)
    if not found or sum(name.lower() == "host" for name, _, _ in fields) != 1:
        raise Refusal(HTTPStatus.BAD_REQUEST, "This is not an HTTP request with one Host header.")
    path, _, query = found[2].partition("?")
    return Request(found[1], path, dict(parse_qsl(query)), headers)


def is_our_host(header: str, names: Collection[str]) -> bool:
    """A hostile site can point its own name at this machine, and so read it from a browser. It cannot own a number."""
    found = _HOST.fullmatch(header.lower())
    host = found[1] or found[2] if found else ""
    with contextlib.suppress(ValueError):
        return bool(ipaddress.ip_address(host))
    return host in names


class _Budget:
    """One client's thread works at a time, and they all rest once they have had more than their share."""

    def __init__(self, closed: threading.Event) -> None:
        self._lock, self._closed = threading.Lock(), closed
        self._repaid_s = 0.0

    @contextlib.contextmanager
    def spent(self) -> Iterator[None]:
        with self._lock:
            if (rest_s := self._repaid_s - time.monotonic() - CPU_BURST_S / CPU_SHARE) > 0:
                self._closed.wait(rest_s)
            began_s = time.thread_time()
            try:
                yield
            finally:
                self._repaid_s = max(self._repaid_s, time.monotonic()) + (time.thread_time() - began_s) / CPU_SHARE


class Server:
    """`names` are those that the Host header may hold, beside numbers, localhost and this machine's own."""

    def __init__(self, address: listening.Address, names: Iterable[str], respond: Callable[[Request], Response]):
        self._listener, self.address = listening.bound(address, "--http")
        try:
            self._listener.listen(MAX_CLIENTS)
        except OSError as error:
            self._listener.close()
            raise listening.refusal(address, "--http", error) from None
        self._listener.setblocking(False)
        own = [] if self.address.is_loopback else [name := socket.gethostname(), f"{name.partition('.')[0]}.local"]
        self._names = {name.lower().rstrip(".") for name in ("localhost", address.host, *own, *names)}
        self._respond = respond
        self._closed = threading.Event()
        self._budget = _Budget(self._closed)
        self._streams = threading.Semaphore(MAX_STREAMS)
        self._clients: dict[socket.socket, threading.Thread] = {}
        self._thread = threading.Thread(target=self._accept, name="http", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Clients have a moment to take what is on its way."""
        self._closed.set()
        with contextlib.suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        self._listener.close()
        deadline_s = time.monotonic() + 0.3
        for connection, thread in self._clients.copy().items():
            thread.join(max(0.0, deadline_s - time.monotonic()))
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
            thread.join()

    def _accept(self) -> None:
        poll = select.poll()
        poll.register(self._listener, select.POLLIN)
        while not self._closed.is_set():
            if not poll.poll(500):
                continue
            try:
                connection, _ = self._listener.accept()
            except OSError:  # it gave up already, or this process has no descriptor to spare
                self._closed.wait(0.01)
                continue
            if len(self._clients) < MAX_CLIENTS:
                self._clients[connection] = thread = threading.Thread(
                    target=self._serve, args=[connection], daemon=True
                )
                thread.start()
            else:
                with connection, contextlib.suppress(OSError):
                    connection.setblocking(False)
                    connection.send(_head(_busy().response) + f"{_busy()}\n".encode())
                    connection.recv(MAX_REQUEST_BYTES)
            self._closed.wait(0.002)  # which bounds what a flood of connections can cost

    def _serve(self, connection: socket.socket) -> None:
        try:
            with connection, contextlib.suppress(OSError):
                try:
                    self._answer(connection, parse_request(_receive_head(connection)))
                except Refusal as refusal:
                    self._send(connection, refusal.response)
                    # Closing with input unread resets the connection, and the client may then lose the answer.
                    connection.shutdown(socket.SHUT_WR)
                    connection.settimeout(0.2)
                    connection.recv(1 << 17)
        finally:
            del self._clients[connection]

    def _answer(self, connection: socket.socket, request: Request) -> None:
        if not is_our_host(request.headers["host"], self._names):
            text = "This reader does not go by that name. Use its IP address, or start it with --http-host NAME."
            raise Refusal(HTTPStatus.FORBIDDEN, text)
        if request.method not in ("GET", "HEAD"):
            raise Refusal(HTTPStatus.METHOD_NOT_ALLOWED, "This page is read-only.", "Allow: GET, HEAD")
        with self._budget.spent():
            response = self._respond(request)
        if request.method == "HEAD":
            connection.sendall(_head(response))
        elif not response.endless:
            self._send(connection, response)
        elif self._streams.acquire(blocking=False):
            try:
                self._send(connection, response)
            finally:
                self._streams.release()
        else:
            raise _busy()

    def _send(self, connection: socket.socket, response: Response) -> None:
        connection.settimeout(SEND_S)
        if isinstance(response.body, bytes):
            connection.sendall(_head(response) + response.body)
            return
        connection.sendall(_head(response))
        pieces, deadline_s = iter(response.body), time.monotonic() + RESPONSE_S
        _reset_on_close(connection, not response.endless)
        while response.endless or time.monotonic() < deadline_s:
            with contextlib.nullcontext() if response.endless else self._budget.spent():
                piece = next(pieces, None)
            if piece is None or (response.endless and _has_hung_up(connection)):
                _reset_on_close(connection, False)
                return
            connection.sendall(piece.encode(errors="replace"))


def _reset_on_close(connection: socket.socket, reset: bool) -> None:
    """A body of unknown length ends with its connection, so half a list must not end as a whole one does."""
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", reset, 0))


def _has_hung_up(connection: socket.socket) -> bool:
    poll = select.poll()
    poll.register(connection, select.POLLIN)
    return bool(poll.poll(0)) and not connection.recv(MAX_REQUEST_BYTES)


def _receive_head(connection: socket.socket) -> bytes:
    data, deadline_s = b"", time.monotonic() + REQUEST_S
    while not (end := re.search(rb"\r?\n\r?\n", data)):
        if len(data) >= MAX_REQUEST_BYTES:
            raise Refusal(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE, "The request is too long.")
        if data:
            time.sleep(0.005)  # so that a request that comes a byte at a time costs little
        if (left_s := deadline_s - time.monotonic()) <= 0:
            raise TimeoutError
        connection.settimeout(left_s)
        if not (more := connection.recv(MAX_REQUEST_BYTES - len(data))):
            raise ConnectionAbortedError
        data += more
    return data[: end.start()]


def _head(response: Response) -> bytes:
    length = [f"Content-Length: {len(response.body)}"] if isinstance(response.body, bytes) else []
    status = f"HTTP/1.1 {response.status.value} {response.status.phrase}"
    lines = [status, f"Content-Type: {response.content_type}", *length, *response.headers, *_HEADERS]
    return "\r\n".join([*lines, "", ""]).encode()
