"""What particular SoapySDR drivers need, from their source. The user's own arguments override the defaults."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from reader.radio.dongle import BUSY_ADVICE, usb_transfers

UHD_PACKET_S = 32e-6
USB_ADVICE = "Check its cable and power, that no other program has it open, and that you are in the group plugdev."


@dataclass(frozen=True)
class Driver:
    device_args: dict[str, str] = field(default_factory=dict)
    settings: dict[str, str] = field(default_factory=dict)
    quick_stream_args: dict[str, str] = field(default_factory=dict)  # both ways, for a loop with a deadline

    # How samples travel
    blocks: bool | None = None  # only whole MTUs cross, and reads do not flag what is left of one; None if unknown
    ends_bursts: bool = False
    queue_mtus: int = 0  # of the transmit queue
    queue_samples: int = 0
    leaks_when_idle: bool = False
    least_timeout_us: int = 0
    short_packets: bool = False
    frame_bytes: int = 0  # UHD's default recv_frame_size
    header_bytes: int = 0  # of a frame

    # Time and channels
    timed_channels: int = 2  # with more receive channels than this, its timestamps are false
    aligned_start_s: float = 0.0  # several receive channels must be started at a set time, this far ahead
    paired_channels: bool = False  # it refuses two receive channels with one transmit channel

    # The front end
    hidden_modes: tuple[str, ...] = ()  # automatic corrections that are on, though it says that it has none
    tunes_unlocked: bool = False  # tuning returns before the synthesiser has locked

    # For people
    advice: str = "Check its cable and power, and that no other program has it open."
    remedies: dict[str, str] = field(default_factory=dict)  # in place of `advice`, by words in the driver's error
    silence_advice: str = ""  # when it obeys commands and yet sends nothing
    caution: str = ""  # when it receives its own carrier

    def advice_on(self, error: str) -> str:
        return next((remedy for words, remedy in self.remedies.items() if words in error), self.advice)


_UHD = Driver(
    blocks=False,
    ends_bursts=True,
    aligned_start_s=0.05,
    tunes_unlocked=True,
    advice="Check its cable, power and address, and that uhd_find_devices lists it.",
    remedies={
        "image": "Run: sudo uhd_images_downloader",
        "permission": "Install the udev rules in configs/, join the group plugdev, and plug the radio in again.",
        "compatibility": "Load the images that belong to this UHD, as its message says.",
    },
)
_UHD_FAMILIES = {
    "usrp2": replace(
        _UHD,
        queue_samples=1 << 18,
        frame_bytes=1472,
        header_bytes=20,
        silence_advice="Check that no firewall drops its UDP packets, and that recv_frame_size fits the network's MTU.",
    ),
    "b200": replace(
        _UHD,
        # It has 16 frames each way by default, and a frame holds one packet however short that is.
        device_args={"num_recv_frames": "512", "num_send_frames": "128"},
        short_packets=True,  # its USB controller holds back a transfer that ends with a full packet
        frame_bytes=8176,
        header_bytes=16,
        paired_channels=True,
        hidden_modes=("IQBalance",),
    ),
}
_DRIVERS = {
    # Its clock is a count on the host that misses lost transfers, and runs twice too fast in 0.3.3.
    "rtlsdr": Driver(settings={"digital_agc": "false"}, timed_channels=0, advice=BUSY_ADVICE),
    # 15 blocks wait in the module and 4 on USB.
    "hackrf": Driver(blocks=True, queue_mtus=19, leaks_when_idle=True, advice=USB_ADVICE),
    "bladerf": Driver(
        quick_stream_args={"buflen": "2048"},  # the least that every firmware takes
        blocks=True,
        ends_bursts=True,
        queue_mtus=32,
        least_timeout_us=1000,
        timed_channels=1,
        advice=f"{USB_ADVICE} It also needs its FPGA image.",
    ),
    "lime": Driver(quick_stream_args={"latency": "0"}, blocks=True, ends_bursts=True, advice=USB_ADVICE),
    "plutosdr": Driver(
        quick_stream_args={"bufflen": "4096"},
        blocks=True,
        ends_bursts=True,
        advice="Check its cable, power and uri=, and that iio_info -s lists it.",
        caution="this driver cannot turn off the radio's DC and I/Q tracking, which chase the carrier. "
        "The file configs/pluto.toml has the commands that do.",
    ),
}


def driver_named(name: str, family: str = "") -> Driver:
    """`family` is UHD's `type`."""
    return _UHD_FAMILIES.get(family, _UHD) if name == "uhd" else _DRIVERS.get(name, Driver())


def install_advice(name: str) -> str:
    if name == "plutosdr":
        return "Debian 12 has no module for a Pluto: build SoapyPlutoSDR from its source."
    package = {"lime": "lms7"}.get(name, name)
    return f"Run: sudo apt install --no-install-recommends soapysdr0.8-module-{package}"


def rx_stream_args(name: str, low_latency: bool, rate_hz: float) -> dict[str, str]:
    if name == "uhd" and low_latency:
        return {"spp": str(max(32, round(rate_hz * UHD_PACKET_S)))}
    if name == "rtlsdr":
        transfers = usb_transfers(low_latency)
        ring = transfers.ring_bytes // transfers.size_bytes
        return {"bufflen": str(transfers.size_bytes), "asyncBuffs": str(transfers.in_flight), "buffers": str(ring)}
    return {}


def most_spp(driver: Driver, device_args: Mapping[str, str]) -> int | None:
    """UHD asks a USRP for packets of any length, and then throws away those that are longer than its frame."""
    if not driver.frame_bytes:
        return None
    try:
        frame_bytes = int(float(device_args.get("recv_frame_size", driver.frame_bytes)))
    except (ValueError, OverflowError):
        return None
    return max(1, (frame_bytes - driver.header_bytes) // 4)
