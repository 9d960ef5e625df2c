"""The one interface of every live radio, real or simulated."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

CABLE_ADVICE = "Check its cable and its power supply."


@dataclass(frozen=True)
class Port:
    """An active stream of complex int16 samples, as the C addresses that compiled code calls.

    The functions have the signatures, flags and error codes in cext/drivers/port.pxd. An address is 0 where the
    stream lacks that call.
    """

    device: int
    stream: int
    read: int = 0
    write: int = 0
    status: int = 0
    clock: int = 0
    rate_hz: float = 0.0  # as read back from the radio
    channels: int = 1
    mtu_samples: int = 1024
    timestamps: bool = False  # reads carry a time that can be trusted to count samples
    simulated: bool = False  # air time does not pass while the host computes
    # Samples cross only in whole blocks of this many, and a written part of one waits for the rest. That wait adds to
    # the round trip. 1 is no blocks. 0 is a driver that we do not know, whose blocks may be as long as `mtu_samples`.
    block_samples: int = 0
    ends_bursts: bool = False  # an end of burst is known to send a part block; else only padding with zeros does
    queue_samples: int = 0  # the most that can lie between a write and the antenna; 0 if unknown
    # For a transmitter that leaks carrier while it sends zeros. False stops it and drops what is queued, and True
    # starts it again, with another delay to the antenna. Either may take milliseconds, or raise RadioError.
    switch: Callable[[bool], None] | None = None
    # Why the stream has failed, and what to do about it. Ask before the radio is closed.
    explain: Callable[[], str] = lambda: CABLE_ADVICE


class Radio(Protocol):
    """One open device. Every failure is a RadioError or a UsageError."""

    name: str

    def start_rx(self, rate_hz: float, frequency_hz: float, antennas: int) -> Port:
        """Set up and activate the receive stream."""

    def start_tx(self, rate_hz: float, frequency_hz: float) -> Port:
        """Set up and activate the transmit stream. Nothing is sent until samples are written."""

    def tune_rx(self, frequency_hz: float) -> None: ...

    def tune_tx(self, frequency_hz: float) -> None: ...

    def rx_gain_range_db(self) -> tuple[float, float]: ...

    def rx_gain_db(self) -> float: ...

    def set_rx_gain_db(self, gain_db: float) -> None: ...

    def close(self) -> None:
        """Stop both streams and release the device. Safe to call twice."""
