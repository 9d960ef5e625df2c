"""The sockets through which drivers reach the fake devices."""

import select
import threading
import time

from reader.radio.priority import DRIVER_PRIORITY, raise_thread

PATIENCE_S = 60


class Wires:
    """A thread answers the drivers while they set up. Whoever holds `lock` may also answer them, with `pump`."""

    def __init__(self):
        self.lock = threading.RLock()
        self._handlers = {}
        self._all, self._urgent = select.epoll(), select.epoll()
        threading.Thread(target=self._serve, daemon=True).start()

    def watch(self, sock, handler, urgent=True):
        """Nobody waits for an answer on a socket that is not urgent, so only `pump` reads it."""
        sock.setblocking(False)
        self._handlers[sock.fileno()] = handler
        for poller in (self._all, self._urgent) if urgent else (self._all,):
            poller.register(sock, select.EPOLLIN)

    def pump(self, wait_s=0):
        with self.lock:
            while ready := self._all.poll(wait_s):
                wait_s = 0
                for fd, _ in ready:
                    self._handlers[fd]()

    def pump_until(self, condition, what):
        deadline_s = time.monotonic() + PATIENCE_S
        while not condition():
            assert time.monotonic() < deadline_s, f"gave up waiting for {what}"
            self.pump(0.01)

    def _serve(self):
        raise_thread(DRIVER_PRIORITY)  # UHD gives an N210 only 20 ms for some answers
        while self._urgent.poll():
            self.pump()
