"""Where a server listens: `[HOST:]PORT`, on loopback unless a host is named."""

from __future__ import annotations

import errno
import re
from typing import TYPE_CHECKING, NamedTuple

from reader.errors import UsageError

if TYPE_CHECKING:
    import socket

LOOPBACK = "127.0.0.1"
_ADDRESS = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]:|([\w.-]{1,253}):)?(\d{1,5})", re.ASCII)
_REMEDIES = {
    errno.EADDRINUSE: "Stop the program that uses this port, or choose another.",
    errno.EACCES: "Choose a port from 1024 up.",
}


class Address(NamedTuple):
    host: str
    port: int  # 0 lets the system choose

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        """Of an address that `bound` gave, whose host is a number."""
        return self.host.startswith("127.") or self.host == "::1"


def parse_address(text: str) -> Address:
    """ValueError if it is none."""
    found = _ADDRESS.fullmatch(text.strip())
    if not found or int(found[3]) > 65535:
        raise ValueError(f"{text!r} is not PORT or HOST:PORT. For every network, write 0.0.0.0:PORT")
    return Address(found[1] or found[2] or LOOPBACK, int(found[3]))


def bound(address: Address, option: str) -> tuple[socket.socket, Address]:
    """A socket that does not listen yet, and the address that it got."""
    import socket

    listener = None
    try:
        # IPv4 first, since clients that are told "localhost" often try nothing else.
        family, *_, place = min(socket.getaddrinfo(*address, type=socket.SOCK_STREAM), key=lambda found: found[0])
        listener = socket.socket(family)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(place)
    except (OSError, UnicodeError) as error:
        if listener:
            listener.close()
        raise refusal(address, option, error) from None
    return listener, Address(*listener.getsockname()[:2])


def refusal(address: Address, option: str, error: Exception) -> UsageError:
    remedy = _REMEDIES.get(getattr(error, "errno", 0), "Give one of this machine's own addresses, or only the port.")
    return UsageError(f"{option} cannot listen on {address}: {getattr(error, 'strerror', error)}. {remedy}")
