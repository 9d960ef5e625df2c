"""An RTL-SDR on USB, through pyrtlsdr's binding of librtlsdr."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import importlib.util
import re
import threading
import time
from pathlib import Path

from reader._ext.drivers.dongle import UsbStream
from reader.errors import RadioError, UsageError
from reader.radio.base import Port
from reader.radio.dongle import BUSY_ADVICE, Control, Dongle, Transfers, usb_transfers
from reader.radio.priority import DRIVER_PRIORITY, raise_thread
from reader.radio.settings import RadioSettings, parse_pairs

INSTALL = "pip install 'pyrtlsdr>=0.2.93,<0.4'"
DENIED, BUSY = -3, -6  # libusb's error codes
OPEN_FAILURES = {
    DENIED: "Permission is denied. Join the group plugdev, and plug the dongle in again.",
    BUSY: "Another program holds it, or the kernel's DVB driver does. Stop that program (often rtl_tcp), "
    "or run: sudo modprobe -r dvb_usb_rtl28xxu",
}
CANCEL_S = 2.0


@functools.cache
def librtlsdr() -> ctypes.CDLL:
    """Only pyrtlsdr's binding module is run.

    Its package needs pkg_resources, which setuptools has dropped, and its RtlSdr class closes the dongle after any
    failed call, which hangs while samples stream.
    """
    package = importlib.util.find_spec("rtlsdr")
    path = Path(package.origin).with_name("librtlsdr.py") if package and package.origin else None
    spec = importlib.util.spec_from_file_location("pyrtlsdr_binding", path) if path and path.exists() else None
    if not (spec and spec.loader):
        raise RadioError(f"rtl: needs pyrtlsdr. Run: {INSTALL}")
    module = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except ImportError:
        raise RadioError("librtlsdr is not installed. Run: sudo apt install librtlsdr0") from None
    except AttributeError as error:
        raise RadioError(f"This pyrtlsdr does not fit this librtlsdr ({error}). Run: {INSTALL}") from None
    library: ctypes.CDLL = module.librtlsdr
    return library


def serials() -> list[str | None]:
    """By index. Reading one takes permission to open the dongle, and is None without it."""
    library, found = librtlsdr(), []
    for index in range(library.rtlsdr_get_device_count()):
        serial = (ctypes.c_ubyte * 256)()
        denied = library.rtlsdr_get_device_usb_strings(index, None, None, serial) == DENIED
        found.append(None if denied else bytes(serial).partition(b"\0")[0].decode(errors="replace"))
    return found


def _index_of(which: str) -> int:
    """Serials are often digits too, such as 00000001, so they are tried first, and an index has no leading zero."""
    present = serials()
    if which and which in present:
        return present.index(which)
    indices = [str(index) for index in range(len(present))]
    if (which or "0") in indices:
        return int(which or "0")
    if not present:
        raise RadioError("No RTL-SDR is plugged in. Check its cable, and that lsusb lists it.")
    if None in present and not re.fullmatch("|0|[1-9][0-9]?", which):
        raise RadioError(f"Cannot read the dongles' serials to find {which!r}. {OPEN_FAILURES[DENIED]}")
    choices = ", ".join(f"rtl:{index} (serial {serial or 'unreadable'})" for index, serial in enumerate(present))
    raise RadioError(f"No RTL-SDR has the index or serial {which!r}. Choose from {choices}.")


def _transfers(settings: RadioSettings) -> Transfers:
    """The stream arguments have SoapyRTLSDR's names, so that they mean the same on both ways to a dongle."""
    default = usb_transfers(settings.low_latency)
    given = {"bufflen": str(default.size_bytes), "asyncBuffs": str(default.in_flight)}
    given |= parse_pairs(settings.rx_stream_args)
    with contextlib.suppress(ValueError):
        size_bytes, in_flight = map(int, given.values())
        if size_bytes > 0 and size_bytes % 512 == 0 and 0 < in_flight <= 4096 and size_bytes * in_flight <= 1 << 24:
            return Transfers(size_bytes, in_flight, max(default.ring_bytes, 4 * size_bytes))
    raise UsageError(
        "With rtl:, --rx-stream-args takes bufflen (bytes, a multiple of 512) and asyncBuffs (1 to 4096 transfers), "
        "16 MiB in all at most."
    )


class RtlUsb(Dongle):
    def __init__(self, which: str, settings: RadioSettings) -> None:
        self._library, self._transfers = librtlsdr(), _transfers(settings)
        self._device = ctypes.c_void_p()
        self._thread: threading.Thread | None = None
        name = f"rtl:{which or 0}"
        if (code := self._library.rtlsdr_open(ctypes.byref(self._device), _index_of(which))) < 0:
            raise RadioError(f"Cannot open {name} (USB error {code}). {OPEN_FAILURES.get(code, BUSY_ADVICE)}")
        gains = (ctypes.c_int * max(0, self._library.rtlsdr_get_tuner_gains(self._device, None)))()
        self._library.rtlsdr_get_tuner_gains(self._device, gains)
        super().__init__(name, settings, list(gains))

    def close(self) -> None:
        device, self._device = self._device, ctypes.c_void_p()
        if not device:
            return
        deadline_s = time.monotonic() + CANCEL_S
        while self._thread and self._thread.is_alive():
            if time.monotonic() > deadline_s:
                return  # rtlsdr_close would wait for ever for the stream to end
            self._library.rtlsdr_cancel_async(device)  # again and again, for it does nothing before the stream starts
            self._thread.join(0.02)
        if self._settings.bias_tee:
            self._library.rtlsdr_set_bias_tee(device, 0)  # or it would stay on for the next program
        self._library.rtlsdr_close(device)

    def _set(self, control: Control, value: int) -> None:
        name = control.name.lower()
        if (code := getattr(self._library, f"rtlsdr_set_{name}")(self._device, value)) < 0:
            raise RadioError(
                f"{self.name} refused {value} as its {name.replace('_', ' ')} (error {code}). "
                "Check that value, and the dongle's cable and power."
            )

    def _stream(self, rate_hz: float) -> Port:
        if self._library.rtlsdr_reset_buffer(self._device) < 0:
            raise RadioError(f"{self.name} cannot start streaming. Plug it in again.")
        self._ring = UsbStream(self._transfers.ring_bytes)
        self._thread = threading.Thread(target=self._fill, args=(self._device.value,), name="usb", daemon=True)
        self._thread.start()
        return Port(
            0,
            self._ring.stream,
            read=self._ring.read,
            rate_hz=float(self._library.rtlsdr_get_sample_rate(self._device) or rate_hz),
            mtu_samples=self._transfers.size_bytes // 2,
            block_samples=self._transfers.size_bytes // 2,
            explain=self._explain,
        )

    def _explain(self) -> str:
        if self._thread and self._thread.is_alive():
            return "It is still on USB. Check its power supply, and plug it in again."
        if self._library.rtlsdr_set_agc_mode(self._device, 0) < 0:
            return "It has dropped off USB. Check its cable and its power supply."
        return (
            "It still obeys commands, but its USB transfers failed. "
            "Lower bufflen or asyncBuffs in --rx-stream-args, or raise the kernel's usbcore.usbfs_memory_mb."
        )

    def _fill(self, device: int) -> None:
        raise_thread(DRIVER_PRIORITY)
        read_async = ctypes.cast(self._library.rtlsdr_read_async, ctypes.c_void_p).value or 0
        self._ring.fill(read_async, device, self._transfers.in_flight, self._transfers.size_bytes)
