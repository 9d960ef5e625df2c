"""The radios on USB. They are only looked at: no interface is claimed and no driver is detached."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from reader.field.doctor.check import Check, judged

DONGLE = "RTL-SDR"
RADIOS = {  # the same as in configs/60-gen2reader.rules
    (0x0BDA, 0x2832): DONGLE,
    (0x0BDA, 0x2838): DONGLE,
    (0x2500, 0x0020): "USRP B200/B210",
    (0x2500, 0x0021): "USRP B200mini",
    (0x2500, 0x0022): "USRP B205mini",
    (0x2500, 0x0023): "USRP B206mini",
    (0x3923, 0x7813): "USRP B200",
    (0x3923, 0x7814): "USRP B210",
    (0x1D50, 0x6089): "HackRF One",
    (0x1D50, 0x604B): "HackRF Jawbreaker",
    (0x1D50, 0xCC15): "rad1o",
    (0x0456, 0xB673): "PlutoSDR",
    (0x1D50, 0x6108): "LimeSDR",
    (0x0403, 0x601F): "LimeSDR Mini",
    (0x1D50, 0x6066): "bladeRF",
    (0x2CF0, 0x5246): "bladeRF",
    (0x2CF0, 0x5250): "bladeRF 2.0",
}
SPEEDS = {1: "1.5 Mb/s", 2: "12 Mb/s", 3: "480 Mb/s", 4: "5 Gb/s", 5: "10 Gb/s"}
HIGH_SPEED = 3
HUB_CLASS = 9
DEVICE_NODES = Path("/dev/bus/usb")
KERNEL_DEVICES = Path("/sys/bus/usb/devices")


def check_usb(dongle_wanted: bool) -> Iterator[Check]:
    try:
        import usb.core
    except ImportError:
        yield Check("usb", None, None, "To look at USB, run: pip install pyusb")
        return
    try:
        devices = list(usb.core.find(find_all=True))
    except (usb.core.NoBackendError, usb.core.USBError):
        yield Check("usb", None, None, "USB cannot be listed. If this host has it, run: sudo apt install libusb-1.0-0")
        return
    radios = [device for device in devices if (device.idVendor, device.idProduct) in RADIOS]
    names = [_name(radio) for radio in radios]
    if dongle_wanted and not any(name.startswith(DONGLE) for name in names):
        yield Check("usb", False, names, "No RTL-SDR is on USB. Try another port, without an extension cable.", True)
    else:
        yield Check("usb", True if radios else None, names)
    for radio in radios:
        yield _speed(radio)
        yield _neighbours(radio, devices)
        yield _permission(radio)
        if RADIOS[radio.idVendor, radio.idProduct] == DONGLE:
            yield _kernel_driver(radio)


def _name(device: Any) -> str:
    kind = RADIOS.get((device.idVendor, device.idProduct), f"{device.idVendor:04x}:{device.idProduct:04x}")
    return f"{kind} at {_place(device)}"


def _place(device: Any) -> str:
    """As the kernel names it: the bus, then the port on each hub."""
    return f"{device.bus}-{'.'.join(map(str, device.port_numbers or (0,)))}"


def _speed(radio: Any) -> Check:
    if radio.speed not in SPEEDS:
        return Check("usb_speed", None, _name(radio))
    advice = "That is too slow for samples. Use another port or cable, and no USB 1.1 hub."
    return judged("usb_speed", radio.speed >= HIGH_SPEED, f"{_name(radio)}: {SPEEDS[radio.speed]}", advice)


def _neighbours(radio: Any, devices: list[Any]) -> Check:
    """Devices behind the same root port share one link to the host."""
    shared = [
        _name(other)
        for other in devices
        if other is not radio
        and other.bDeviceClass != HUB_CLASS
        and (other.bus, (other.port_numbers or ())[:1]) == (radio.bus, (radio.port_numbers or (0,))[:1])
    ]
    return judged(
        "usb_shared_hub",
        not shared,
        f"{_name(radio)}: " + (f"shares with {', '.join(shared)}" if shared else "alone"),
        "Their traffic delays samples. If any are lost or late, unplug the others or move them to another bus.",
    )


def _permission(radio: Any) -> Check:
    node = DEVICE_NODES / f"{radio.bus:03}/{radio.address:03}"
    allowed = os.access(node, os.R_OK | os.W_OK)
    return judged(
        "usb_permission",
        allowed,
        f"{_name(radio)}: {node} is {'' if allowed else 'not '}writable",
        "Install the udev rules in configs/, join the group plugdev, log in again and plug the radio in again.",
    )


def _kernel_driver(dongle: Any) -> Check:
    """The kernel's own files name the driver, and need no permission. pyusb can only tell that there is one."""
    interface = KERNEL_DEVICES / f"{_place(dongle)}:1.0"
    driver = None
    if interface.exists():
        driver = (interface / "driver").resolve().name if (interface / "driver").exists() else ""
    else:
        with contextlib.suppress(OSError, NotImplementedError):
            driver = "a kernel driver" if dongle.is_kernel_driver_active(0) else ""
    if driver is None:
        return Check("usb_dvb_driver", None, _name(dongle))
    if driver == "usbfs":
        advice = "Stop it. It is often rtl_tcp, or this reader's own service."
        return Check("usb_dvb_driver", False, f"{_name(dongle)}: held by another program", advice)
    return judged(
        "usb_dvb_driver",
        not driver,
        f"{_name(dongle)}: " + (f"held by {driver}" if driver else "free"),
        "Debian's librtlsdr detaches it, but others do not. Put `blacklist dvb_usb_rtl28xxu` in "
        "/etc/modprobe.d/rtl-sdr.conf, and run: sudo modprobe -r dvb_usb_rtl28xxu",
    )
