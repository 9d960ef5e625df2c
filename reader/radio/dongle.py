"""What is true of an RTL-SDR however it is reached."""

from __future__ import annotations

from typing import NamedTuple

CANNOT_TRANSMIT = (
    "An RTL-SDR only receives, so alone it cannot power a tag. "
    "Use `listen` beside another reader, or give `inventory` a transmitter with --emitter."
)
BUSY_ADVICE = (
    "Check that it is plugged in, that neither another program nor the kernel's DVB driver (dvb_usb_rtl28xxu) "
    "holds it, and that you are in the group plugdev. `gen2reader doctor` tells which."
)


class Transfers(NamedTuple):
    size_bytes: int  # a multiple of 512, or librtlsdr silently uses 262,144
    count: int  # in flight; the dongle loses samples if the host stalls for longer than all of them last
    ring_bytes: int


def usb_transfers(low_latency: bool) -> Transfers:
    return Transfers(512, 256, 1 << 20) if low_latency else Transfers(65536, 32, 1 << 23)
