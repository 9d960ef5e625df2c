"""SoapySDR 0.8's C library, loaded at run time."""

from __future__ import annotations

import ctypes
import functools
import os
from collections.abc import Mapping
from ctypes import POINTER, byref, c_bool, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from pathlib import Path
from typing import Any

from reader._ext.drivers import log as driver_log
from reader.errors import RadioError

TX, RX = 0, 1
SIDES = {RX: "receive", TX: "transmit"}
END_BURST, HAS_TIME = 2, 4
IQ_BALANCE_MODE_PLACE = 40  # in a Device's table of virtual methods
FILE_NAMES = ("libSoapySDR.so.0.8", "libSoapySDR.so.0.8-3", "libSoapySDR.so")


class Kwargs(ctypes.Structure):
    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p)))


class Range(ctypes.Structure):
    _fields_ = (("minimum", c_double), ("maximum", c_double), ("step", c_double))


_CHANNEL = (c_void_p, c_int, c_size_t)  # device, direction, channel
_SAMPLES = (c_void_p, c_void_p, POINTER(c_void_p), c_size_t, POINTER(c_int))  # device, stream, buffers, count, flags
_STRINGS = POINTER(c_char_p)
# The result and the arguments of each SoapySDRDevice_ call. Strings that the caller must free are c_void_p.
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "lastError": (c_char_p,),
    "lastStatus": (c_int,),
    "enumerate": (POINTER(Kwargs), POINTER(Kwargs), POINTER(c_size_t)),
    "make": (c_void_p, POINTER(Kwargs)),
    "unmake": (c_int, c_void_p),
    "getNumChannels": (c_size_t, c_void_p, c_int),
    "getFullDuplex": (c_bool, *_CHANNEL),
    "getNativeStreamFormat": (c_void_p, *_CHANNEL, POINTER(c_double)),
    "listAntennas": (_STRINGS, *_CHANNEL, POINTER(c_size_t)),
    "setAntenna": (c_int, *_CHANNEL, c_char_p),
    "getAntenna": (c_void_p, *_CHANNEL),
    "setSampleRate": (c_int, *_CHANNEL, c_double),
    "getSampleRate": (c_double, *_CHANNEL),
    "setFrequency": (c_int, *_CHANNEL, c_double, POINTER(Kwargs)),
    "getFrequency": (c_double, *_CHANNEL),
    "setGain": (c_int, *_CHANNEL, c_double),
    "getGain": (c_double, *_CHANNEL),
    "getGainRange": (Range, *_CHANNEL),
    **{f"has{mode}Mode": (c_bool, *_CHANNEL) for mode in ("Gain", "DCOffset", "IQBalance")},
    **{f"set{mode}Mode": (c_int, *_CHANNEL, c_bool) for mode in ("Gain", "DCOffset")},
    "listChannelSensors": (_STRINGS, *_CHANNEL, POINTER(c_size_t)),
    "readChannelSensor": (c_void_p, *_CHANNEL, c_char_p),
    "writeSetting": (c_int, c_void_p, c_char_p, c_char_p),
    "readSetting": (c_void_p, c_void_p, c_char_p),
    "hasHardwareTime": (c_bool, c_void_p, c_char_p),
    "getHardwareTime": (c_longlong, c_void_p, c_char_p),
    "setupStream": (c_void_p, c_void_p, c_int, c_char_p, POINTER(c_size_t), c_size_t, POINTER(Kwargs)),
    "getStreamMTU": (c_size_t, c_void_p, c_void_p),
    "activateStream": (c_int, c_void_p, c_void_p, c_int, c_longlong, c_size_t),
    "deactivateStream": (c_int, c_void_p, c_void_p, c_int, c_longlong),
    "readStream": (c_int, *_SAMPLES, POINTER(c_longlong), c_long),
    "writeStream": (c_int, *_SAMPLES, c_longlong, c_long),
    "closeStream": (c_int, c_void_p, c_void_p),
}


class SoapyError(Exception):
    """A driver refused a call."""


class Library:
    def __init__(self, handle: ctypes.CDLL) -> None:
        self._handle = handle
        self._calls = {name: self._declare(f"SoapySDRDevice_{name}", *types) for name, types in _SIGNATURES.items()}
        self._calls["setIQBalanceMode"] = self._set_iq_balance_mode
        self.version = self._declare("SoapySDR_getLibVersion", c_char_p)().decode()
        self._declare("SoapySDR_registerLogHandler", None, c_void_p)(driver_log.handler_address())

    def call(self, name: str, *arguments: object) -> Any:
        """Raises SoapyError where the driver threw, or returned an error code."""
        function = self._calls[name]
        result = function(*arguments)
        if self._calls["lastStatus"]():
            raise SoapyError(" ".join(self._calls["lastError"]().decode(errors="replace").split()).rstrip("."))
        if getattr(function, "restype", None) is c_int and result < 0:
            raise SoapyError(self._declare("SoapySDR_errToStr", c_char_p, c_int)(result).decode())
        return result

    def text(self, name: str, *arguments: object) -> str:
        address = self.call(name, *arguments)
        text = ctypes.string_at(address).decode(errors="replace") if address else ""
        self._declare("SoapySDR_free", None, c_void_p)(address)
        return text

    def texts(self, name: str, *arguments: object) -> list[str]:
        count = c_size_t()
        return self._take_strings(self.call(name, *arguments, byref(count)), count)

    def enumerate(self, args: Mapping[str, str]) -> list[dict[str, str]]:
        """The devices that fit. `args` must name a driver, or every module would look for its own."""
        count = c_size_t()
        found = self._calls["enumerate"](kwargs(args), byref(count))
        devices = [
            {os.fsdecode(each.keys[k]): os.fsdecode(each.values[k]) for k in range(each.size)}
            for each in found[: count.value]
        ]
        self._declare("SoapySDRKwargsList_clear", None, POINTER(Kwargs), c_size_t)(found, count)
        return devices

    def address(self, name: str) -> int:
        return ctypes.cast(self._handle[f"SoapySDRDevice_{name}"], c_void_p).value or 0

    def modules(self) -> list[str]:
        """The installed modules' file names. This loads none of them, and looks for no device."""
        count = c_size_t()
        paths = self._declare("SoapySDR_listModules", _STRINGS, POINTER(c_size_t))(byref(count))
        return sorted(Path(path).name for path in self._take_strings(paths, count))

    def _set_iq_balance_mode(self, device: int, direction: int, channel: int, automatic: bool) -> None:
        """The C function of this name calls setIQBalance by mistake, so the C++ method is called in its place."""
        size_code = "m" if ctypes.sizeof(c_size_t) == 8 else "j"
        method = ctypes.cast(self._handle[f"_ZN8SoapySDR6Device16setIQBalanceModeEi{size_code}b"], c_void_p).value
        # The base class's table, after its two words of heading, shows whether this release has it in that place.
        base_table = (c_void_p * (3 + IQ_BALANCE_MODE_PLACE)).in_dll(self._handle, "_ZTVN8SoapySDR6DeviceE")
        if base_table[2 + IQ_BALANCE_MODE_PLACE] == method:
            own_method = POINTER(c_void_p).from_address(device)[IQ_BALANCE_MODE_PLACE]
            ctypes.CFUNCTYPE(None, *_CHANNEL, c_bool)(own_method)(device, direction, channel, automatic)

    def _take_strings(self, strings: Any, count: c_size_t) -> list[str]:
        texts = [strings[k].decode(errors="replace") for k in range(count.value)]
        self._declare("SoapySDRStrings_clear", None, c_void_p, c_size_t)(byref(strings), count)
        return texts

    def _declare(self, name: str, result: Any, *arguments: Any) -> Any:
        function = self._handle[name]
        function.restype, function.argtypes = result, arguments
        return function


def kwargs(pairs: Mapping[str, str]) -> Kwargs:
    strings = c_char_p * len(pairs)
    return Kwargs(len(pairs), strings(*map(os.fsencode, pairs)), strings(*map(os.fsencode, pairs.values())))


@functools.cache
def library() -> Library:
    # UHD would print a banner, and a letter from the streaming thread for each overflow or underflow.
    # Its warnings and errors reach us through SoapySDR, so on its own console they would appear twice.
    os.environ.setdefault("UHD_LOG_FASTPATH_DISABLE", "1")
    os.environ.setdefault("UHD_LOG_CONSOLE_LEVEL", "fatal")
    for name in FILE_NAMES:
        try:
            handle = ctypes.CDLL(name)
        except OSError:
            continue
        handle.SoapySDR_getABIVersion.restype = c_char_p
        abi = handle.SoapySDR_getABIVersion().decode()
        if not abi.startswith("0.8"):
            raise RadioError(f"SoapySDR {abi} is installed, but its calls differ from those of 0.8. Install 0.8.")
        return Library(handle)
    raise RadioError("SoapySDR 0.8 is not installed. Run: sudo apt install --no-install-recommends libsoapysdr0.8")
