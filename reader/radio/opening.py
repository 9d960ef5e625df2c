"""Opens a real radio from the ARGS of --radio or --emitter."""

from __future__ import annotations

from reader.errors import UsageError
from reader.radio.base import Radio
from reader.radio.rtl_tcp import RtlTcp
from reader.radio.rtl_usb import RtlUsb
from reader.radio.settings import Note, RadioSettings, parse_pairs
from reader.radio.soapy import SoapyRadio

__all__ = ["RadioSettings", "kind_of", "open_radio"]


def open_radio(args: str, settings: RadioSettings, note: Note = lambda _: None) -> Radio:
    """`note` is given the driver's warnings, and each setting that reads back differently."""
    kind, rest = kind_of(args), args.strip().partition(":")[2]
    if kind == "rtl:":
        return RtlUsb(rest, settings)
    if kind == "rtl_tcp:":
        return RtlTcp(rest, settings)
    return SoapyRadio(parse_pairs(args), settings, note)


def kind_of(args: str) -> str:
    """Either `rtl:`, `rtl_tcp:` or a SoapySDR driver's name.

    Without a driver, SoapySDR would run every module's discovery, and some of those probe the network.
    """
    if (scheme := args.strip().partition(":")[0]) in ("rtl", "rtl_tcp"):
        return f"{scheme}:"
    if "=" in args and (driver := parse_pairs(args).get("driver", "")) and not driver.endswith(":"):
        return driver
    raise UsageError(
        f"{args!r} names no radio. Give a SoapySDR string with its driver (driver=uhd,addr=192.168.10.2), "
        "rtl:INDEX_OR_SERIAL or rtl_tcp:HOST:PORT."
    )
