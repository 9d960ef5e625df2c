"""Opens a real radio from the ARGS of --radio or --emitter."""

from __future__ import annotations

from reader.errors import UsageError
from reader.radio.base import Radio
from reader.radio.rtl_tcp import RtlTcp
from reader.radio.rtl_usb import RtlUsb
from reader.radio.settings import Note, RadioSettings, parse_pairs
from reader.radio.soapy import SoapyRadio

__all__ = ["RadioSettings", "open_radio"]


def open_radio(args: str, settings: RadioSettings, note: Note = lambda _: None) -> Radio:
    """`note` is given the driver's warnings, and each setting that reads back differently."""
    scheme, _, rest = args.strip().partition(":")
    if scheme == "rtl":
        return RtlUsb(rest, settings)
    if scheme == "rtl_tcp":
        return RtlTcp(rest, settings)
    return SoapyRadio(soapy_args(args), settings, note)


def soapy_args(args: str) -> dict[str, str]:
    """Without a driver, SoapySDR would run every module's discovery, and some of those probe the network."""
    pairs = parse_pairs(args) if "=" in args else {}
    if not pairs.get("driver"):
        raise UsageError(
            f"{args!r} names no radio. Give a SoapySDR string with its driver (driver=uhd,addr=192.168.10.2), "
            "rtl:INDEX_OR_SERIAL or rtl_tcp:HOST:PORT."
        )
    return pairs
