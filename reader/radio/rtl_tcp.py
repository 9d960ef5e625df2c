"""An RTL-SDR behind an rtl_tcp server, which takes 5-byte commands and confirms none."""

from __future__ import annotations

import contextlib
import re
import socket
import struct

from reader._ext.drivers.dongle import SocketStream
from reader.errors import RadioError, UsageError
from reader.radio.base import Port
from reader.radio.dongle import Control, Dongle
from reader.radio.reopening import STALL_S
from reader.radio.settings import RadioSettings

DEFAULT_PORT = 1234
CONNECT_S = 3.0
GREETING_S = 7.0  # after a client leaves, the server takes 5 s to attend to the next
GREETING = struct.Struct(">4sII")  # RTL0, the tuner's type, the number of its gain steps
BLOCK_SAMPLES = 131072
# The greeting does not list the gains. These are librtlsdr's, in tenths of a dB, by the tuner's type.
R82XX_GAINS = (
    *(0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254),
    *(280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496),
)
OTHER_GAINS = {
    1: (-10, 15, 40, 65, 90, 115, 140, 165, 190, 215, 240, 290, 340, 420),  # E4000
    2: (-99, -40, 71, 179, 192),  # FC0012
    3: (-99, -73, -54, 58, 71, 179, 197),  # FC0013, less some that are nearly equal
    4: (0,),  # FC2580
}


def parse_address(address: str) -> tuple[str, int]:
    match = re.fullmatch(r"(?:\[([\w:.%]+)\]|([\w.-]+))(?::([0-9]{1,5}))?", address)
    port = int(match[3] or DEFAULT_PORT) if match else 0
    if not (match and 0 < port < 65536):
        raise UsageError(f"{address!r} is not HOST:PORT. Write it as in rtl_tcp:127.0.0.1:1234 or rtl_tcp:[::1]:1234.")
    return match[1] or match[2], port


class RtlTcp(Dongle):
    def __init__(self, address: str, settings: RadioSettings) -> None:
        self.name = f"rtl_tcp:{address}"
        if settings.rx_stream_args:
            raise UsageError("rtl_tcp's buffers are set on the server. Leave out --rx-stream-args.")
        try:
            self._socket = socket.create_connection(parse_address(address), CONNECT_S)
        except (OSError, UnicodeError) as error:
            raise RadioError(
                f"Cannot connect to {self.name}: {getattr(error, 'strerror', None) or error}. "
                "Check the address, and that rtl_tcp runs there; without -a it serves only its own host."
            ) from None
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.settimeout(GREETING_S)
        super().__init__(self.name, settings, OTHER_GAINS.get(self._tuner_type(), R82XX_GAINS))
        self._socket.settimeout(STALL_S)

    def close(self) -> None:
        if self._settings.bias_tee:
            with contextlib.suppress(RadioError):
                self._set(Control.BIAS_TEE, 0)
        self._socket.close()

    def _tuner_type(self) -> int:
        greeting = b""
        with contextlib.suppress(OSError):
            while len(greeting) < GREETING.size and (piece := self._socket.recv(GREETING.size - len(greeting))):
                greeting += piece
        if len(greeting) == GREETING.size and greeting.startswith(b"RTL0"):
            return int(GREETING.unpack(greeting)[1])
        self._socket.close()
        raise RadioError(
            f"{self.name} did not greet as rtl_tcp does. Check the port, and that no other client is connected."
        )

    def _set(self, control: Control, value: int) -> None:
        try:
            self._socket.sendall(struct.pack(">BI", control, value & 0xFFFFFFFF))
        except OSError as error:
            raise RadioError(
                f"The connection to {self.name} broke: {error.strerror or error}. Check the server and the network."
            ) from None

    def _stream(self, rate_hz: float) -> Port:
        self._reader = SocketStream(self._socket.fileno())
        return Port(
            0,
            self._reader.stream,
            read=self._reader.read,
            rate_hz=rate_hz,
            mtu_samples=BLOCK_SAMPLES,
            block_samples=BLOCK_SAMPLES,
            explain=lambda: "Check the network, that rtl_tcp still runs there, and that its dongle is plugged in.",
        )
