"""A radio behind SoapySDR. Python sets it up; compiled code then calls the library's stream functions itself."""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Iterator
from ctypes import byref, c_double, c_size_t
from dataclasses import replace

from reader._ext.drivers import log as driver_log
from reader._ext.drivers.rescale import Rescaled
from reader.errors import RadioError, ReaderError, UsageError
from reader.radio.base import Port
from reader.radio.dongle import CANNOT_TRANSMIT
from reader.radio.settings import Note, RadioSettings, parse_pairs
from reader.radio.soapy_drivers import driver_named, rx_stream_args
from reader.radio.soapy_library import HAS_TIME, RX, TX, SoapyError, kwargs, library

SIDES = {RX: "receive", TX: "transmit"}
TUNING_TOLERANCE_HZ = 10e3
GAIN_TOLERANCE_DB = 2.0
CLOSE_S = 10.0


class SoapyRadio:
    def __init__(self, args: dict[str, str], settings: RadioSettings, note: Note) -> None:
        self.name = ",".join(f"{key}={value}" for key, value in args.items())
        self._driver_name = args["driver"]
        self._driver = driver_named(self._driver_name)
        self._settings, self._note = settings, note
        self._soapy = library()
        self._streams: dict[int, int] = {}
        self._rescaled: dict[int, Rescaled] = {}
        self._channels = {RX: 1, TX: 1}
        self._said: set[str] = set()
        self._handle = self._make(self._driver.device_args | args)

    def start_rx(self, rate_hz: float, frequency_hz: float, antennas: int) -> Port:
        settings = self._settings
        stream_args = rx_stream_args(self._driver_name, settings.low_latency, rate_hz)
        stream_args |= parse_pairs(settings.rx_stream_args)
        rate_hz = self._prepare(RX, antennas, rate_hz, settings.rx_antenna)
        self.tune_rx(frequency_hz)
        self._hold_front_end_still()
        low_db, high_db = self.rx_gain_range_db()
        self.set_rx_gain_db((low_db + high_db) / 2)
        self._set_users_gain(RX, settings.rx_gain_db)
        port = self._activate(RX, rate_hz, stream_args)
        return self._at_full_scale(RX, replace(port, read=self._soapy.address("readStream")))

    def start_tx(self, rate_hz: float, frequency_hz: float) -> Port:
        rate_hz = self._prepare(TX, 1, rate_hz, self._settings.tx_antenna)
        self.tune_tx(frequency_hz)
        self._set_users_gain(TX, self._settings.tx_gain_db)
        port = self._activate(TX, rate_hz, parse_pairs(self._settings.tx_stream_args))
        port = replace(port, write=self._soapy.address("writeStream"), status=self._soapy.address("readStreamStatus"))
        return self._at_full_scale(TX, port)

    def tune_rx(self, frequency_hz: float) -> None:
        self._tune(RX, self._settings.rx_tuning_hz(frequency_hz))

    def tune_tx(self, frequency_hz: float) -> None:
        self._tune(TX, frequency_hz)

    def rx_gain_range_db(self) -> tuple[float, float]:
        with self._trying("tell its gain range"):
            limits = self._soapy.call("getGainRange", self._device, RX, 0)
        return limits.minimum, limits.maximum

    def rx_gain_db(self) -> float:
        with self._trying("tell its gain"):
            return float(self._soapy.call("getGain", self._device, RX, 0))

    def set_rx_gain_db(self, gain_db: float) -> None:
        with self._trying("set its gain"):
            self._set_each("setGain", RX, gain_db)

    def close(self) -> None:
        """A driver may wait for ever on a radio that has gone. It is then left to wait."""
        device, self._handle = self._handle, 0
        if device:
            closing = threading.Thread(target=self._release, args=(device,), name="closing", daemon=True)
            closing.start()
            closing.join(CLOSE_S)
            self._pass_on_warnings()

    def _release(self, device: int) -> None:
        calls: list[tuple[str, tuple[object, ...]]] = []
        for _, stream in sorted(self._streams.items()):  # the transmitter first
            calls += [("deactivateStream", (stream, 0, 0)), ("closeStream", (stream,))]
        if self._settings.bias_tee and RX in self._streams:
            calls.append(("writeSetting", (b"biastee", b"false")))
        for name, arguments in [*calls, ("unmake", ())]:
            with contextlib.suppress(SoapyError):  # an unplugged radio refuses, but must still be released
                self._soapy.call(name, device, *arguments)

    @property
    def _device(self) -> int:
        if not self._handle:
            raise RadioError(f"{self.name} is closed. Open it again.")
        return self._handle

    def _make(self, args: dict[str, str]) -> int:
        try:
            return int(self._soapy.call("make", kwargs(args)))
        except SoapyError as error:
            cause = "; ".join([str(error), *driver_log.take()[:3]])  # a module that will not load only logs why
            if "no match" not in cause:
                raise RadioError(f"Cannot open {self.name}: {cause}. {self._driver.advice}") from None
            raise RadioError(
                f"SoapySDR has no driver named {self._driver_name!r} ({cause}; modules: "
                f"{', '.join(self._soapy.modules()) or 'none'}). Check the spelling, or run: "
                f"sudo apt install --no-install-recommends soapysdr0.8-module-{self._driver_name}"
            ) from None

    def _prepare(self, direction: int, channels: int, rate_hz: float, antenna: str) -> float:
        """Returns the sample rate as read back."""
        with self._trying("describe itself"):
            self._check_channels(direction, channels)
        self._channels[direction] = channels
        if antenna:
            self._choose_antenna(direction, antenna)
        with self._trying(f"{SIDES[direction]} at {rate_hz / 1e6:g} MS/s", UsageError, "Choose another --rate."):
            self._set_each("setSampleRate", direction, rate_hz)
            actual_hz = float(self._soapy.call("getSampleRate", self._device, direction, 0))
            if not rate_hz / 2 <= actual_hz <= rate_hz * 2:
                raise SoapyError(f"it reads back {actual_hz / 1e6:g} MS/s")
        if abs(actual_hz / rate_hz - 1) > 1e-4:
            self._say(f"the {SIDES[direction]} rate is {actual_hz / 1e6:g} MS/s, not {rate_hz / 1e6:g}")
        return actual_hz

    def _check_channels(self, direction: int, wanted: int) -> None:
        present = self._soapy.call("getNumChannels", self._device, direction)
        if not present and direction == TX:
            generic = f"{self.name} cannot transmit, so alone it cannot power a tag. Add a transmitter with --emitter."
            raise UsageError(CANNOT_TRANSMIT if self._driver_name == "rtlsdr" else generic)
        if present < wanted:
            remedy = "Lower --antennas." if present else "Give it as --emitter, and a receiver as --radio."
            raise UsageError(f"{self.name} has {present} receive channels, not {wanted}. {remedy}")
        if self._streams.keys() - {direction} and not self._soapy.call("getFullDuplex", self._device, direction, 0):
            raise UsageError(
                f"{self.name} is half duplex: it cannot hear a tag while it powers it. "
                "Use one radio as --radio and another as --emitter."
            )

    def _choose_antenna(self, direction: int, antenna: str) -> None:
        option = "--rx-antenna" if direction == RX else "--tx-antenna"
        with self._trying(f"use the antenna {antenna!r}", UsageError, f"Change {option}."):
            names = self._soapy.texts("listAntennas", self._device, direction, 0)
            if antenna not in names:
                raise SoapyError(f"it has {', '.join(names) or 'no named antennas'}")
            self._set_each("setAntenna", direction, antenna.encode())
            if (actual := self._soapy.text("getAntenna", self._device, direction, 0)) != antenna:
                raise SoapyError(f"it reads back {actual!r}")

    def _tune(self, direction: int, frequency_hz: float) -> None:
        # At the start a refusal is the user's setting; in mid-run it is the radio's fault.
        kind = RadioError if direction in self._streams else UsageError
        with self._trying(f"tune to {frequency_hz / 1e6:g} MHz", kind, "Check --freq against its tuning range."):
            self._set_each("setFrequency", direction, frequency_hz, None)
            actual_hz = self._soapy.call("getFrequency", self._device, direction, 0)
            if not abs(actual_hz - frequency_hz) <= TUNING_TOLERANCE_HZ:
                raise SoapyError(f"it reads back {actual_hz / 1e6:g} MHz")

    def _hold_front_end_still(self) -> None:
        """Automatic gain, DC and balance loops would chase the leaked carrier and every command."""
        with self._trying("turn its automatic corrections off"):
            for mode in ("Gain", "DCOffset", "IQBalance"):
                if self._soapy.call(f"has{mode}Mode", self._device, RX, 0):
                    self._set_each(f"set{mode}Mode", RX, False)
            for key, value in self._driver.settings.items():
                self._soapy.call("writeSetting", self._device, key.encode(), value.encode())
        if self._settings.bias_tee:
            with self._trying("turn on a bias tee", UsageError, "Leave out --bias-tee."):
                self._soapy.call("writeSetting", self._device, b"biastee", b"true")
                if self._soapy.text("readSetting", self._device, b"biastee") != "true":
                    raise SoapyError("it has no such setting")

    def _set_users_gain(self, direction: int, gain_db: float | None) -> None:
        if gain_db is None:
            return
        with self._trying(f"set a {SIDES[direction]} gain of {gain_db:g} dB", UsageError, "Choose another gain."):
            limits = self._soapy.call("getGainRange", self._device, direction, 0)
            if not limits.minimum <= gain_db <= limits.maximum:
                raise SoapyError(f"its range is {limits.minimum:g} to {limits.maximum:g} dB")
            self._set_each("setGain", direction, gain_db)
            actual_db = self._soapy.call("getGain", self._device, direction, 0)
        if abs(actual_db - gain_db) > GAIN_TOLERANCE_DB:
            self._say(f"the {SIDES[direction]} gain is {actual_db:g} dB, not {gain_db:g}")

    def _activate(self, direction: int, rate_hz: float, stream_args: dict[str, str]) -> Port:
        call, device, count = self._soapy.call, self._device, self._channels[direction]
        with self._trying(f"start its {SIDES[direction]} stream"):
            channels = (c_size_t * count)(*range(count))
            stream = call("setupStream", device, direction, b"CS16", channels, count, kwargs(stream_args))
            if not stream:
                raise SoapyError("the driver gave no stream")
            self._streams[direction] = stream
            timestamps = self._driver.timestamps and call("hasHardwareTime", device, b"")
            flags, time_ns = 0, 0
            if count > 1 and self._driver.aligned_start_s:
                flags = HAS_TIME
                time_ns = call("getHardwareTime", device, b"") + round(self._driver.aligned_start_s * 1e9)
            call("activateStream", device, stream, flags, time_ns, 0)
            return Port(
                device,
                stream,
                clock=self._soapy.address("getHardwareTime") if timestamps else 0,
                rate_hz=rate_hz,
                channels=count,
                mtu_samples=max(1, call("getStreamMTU", device, stream)),
                timestamps=timestamps,
            )

    def _at_full_scale(self, direction: int, port: Port) -> Port:
        """A driver whose native format is CS16 passes its converter's range through, which may be 12 bits."""
        full_scale = c_double()
        with self._trying("tell its sample format"):
            native = self._soapy.text("getNativeStreamFormat", self._device, direction, 0, byref(full_scale))
        if native != "CS16" or not 2 <= full_scale.value <= 16384:
            return port
        scaled = self._rescaled[direction] = Rescaled(port, round(math.log2(32768 / full_scale.value)))
        return replace(port, stream=scaled.stream, read=scaled.read, write=scaled.write, status=scaled.status)

    def _set_each(self, name: str, direction: int, *values: object) -> None:
        for channel in range(self._channels[direction]):
            self._soapy.call(name, self._device, direction, channel, *values)

    @contextlib.contextmanager
    def _trying(self, action: str, kind: type[ReaderError] = RadioError, remedy: str = "") -> Iterator[None]:
        try:
            yield
        except SoapyError as error:
            raise kind(f"{self.name} cannot {action}: {error}. {remedy or self._driver.advice}") from None
        finally:
            self._pass_on_warnings()

    def _pass_on_warnings(self) -> None:
        for warning in driver_log.take():
            self._say(warning)

    def _say(self, remark: str) -> None:
        """Each remark once, and only so many, for a driver may repeat itself on every hop."""
        if remark not in self._said and len(self._said) < 32:
            self._said.add(remark)
            self._note(f"{self._driver_name}: {remark.removeprefix(self._driver_name + ': ')}")
