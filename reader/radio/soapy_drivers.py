"""What particular SoapySDR drivers need. The user's own arguments override all of it."""

from __future__ import annotations

from dataclasses import dataclass, field

from reader.radio.dongle import BUSY_ADVICE, usb_transfers

UHD_PACKET_S = 32e-6


@dataclass(frozen=True)
class Driver:
    device_args: dict[str, str] = field(default_factory=dict)
    settings: dict[str, str] = field(default_factory=dict)
    timestamps: bool = True  # where the device has a clock at all
    aligned_start_s: float = 0.0  # several receive channels must be started at a set time, this far ahead
    advice: str = "Check its cable and power, and that no other program has it open."


def driver_named(name: str) -> Driver:
    if name == "uhd":
        # A B2x0 has 16 frames each way by default, and a frame holds one packet however short that is.
        return Driver(
            device_args={"num_recv_frames": "512", "num_send_frames": "128"},
            aligned_start_s=0.05,
            advice="Check its cable, power and address, and that uhd_find_devices lists it.",
        )
    if name == "rtlsdr":
        # Its clock is a count on the host that misses lost transfers, and runs twice too fast in 0.3.3.
        return Driver(settings={"digital_agc": "false"}, timestamps=False, advice=BUSY_ADVICE)
    return Driver()


def rx_stream_args(name: str, low_latency: bool, rate_hz: float) -> dict[str, str]:
    if name == "uhd" and low_latency:
        return {"spp": str(max(32, round(rate_hz * UHD_PACKET_S)))}
    if name == "rtlsdr":
        transfers = usb_transfers(low_latency)
        ring = transfers.ring_bytes // transfers.size_bytes
        return {"bufflen": str(transfers.size_bytes), "asyncBuffs": str(transfers.in_flight), "buffers": str(ring)}
    return {}
