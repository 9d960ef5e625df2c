"""A radio behind SoapySDR. Python sets it up; compiled code then calls the library's stream functions itself."""

from __future__ import annotations

import contextlib
import time

from reader.errors import RadioError, UsageError
from reader.radio.base import Port
from reader.radio.dongle import CANNOT_TRANSMIT
from reader.radio.settings import Note, RadioSettings, parse_pairs
from reader.radio.soapy_device import Device
from reader.radio.soapy_drivers import most_spp, rx_stream_args
from reader.radio.soapy_library import RX, SIDES, TX, SoapyError
from reader.radio.soapy_stream import Stream

TUNING_TOLERANCE_HZ = 10e3
GAIN_TOLERANCE_DB = 2.0
LOCK_S = 2e-3  # allowed where no sensor tells
LOCK_POLLS, LOCK_POLL_S = 500, 200e-6


class SoapyRadio:
    def __init__(self, args: dict[str, str], settings: RadioSettings, note: Note) -> None:
        self._device = Device(args, note)
        self.name, self._driver, self._settings = self._device.name, self._device.driver, settings
        self._streams: dict[int, Stream] = {}
        self._channels = {RX: 1, TX: 1}

    def start_rx(self, rate_hz: float, frequency_hz: float, antennas: int) -> Port:
        stream_args = self._rx_stream_args(rate_hz)
        rate_hz = self._prepare(RX, antennas, rate_hz, self._settings.rx_antenna)
        self.tune_rx(frequency_hz)
        self._hold_front_end_still()
        self.set_rx_gain_db(sum(self.rx_gain_range_db()) / 2)
        self._set_users_gain(RX, self._settings.rx_gain_db)
        return self._start(RX, rate_hz, stream_args)

    def start_tx(self, rate_hz: float, frequency_hz: float) -> Port:
        channels = self._channels[RX] if self._driver.paired_channels else 1
        rate_hz = self._prepare(TX, channels, rate_hz, self._settings.tx_antenna)
        self.tune_tx(frequency_hz)
        self._set_users_gain(TX, self._settings.tx_gain_db)
        with self._device.trying("turn its second transmitter down"):
            for idle in range(1, channels):
                self._device.call("setGain", TX, idle, self._device.call("getGainRange", TX, idle).minimum)
        if self._driver.caution and RX in self._streams:
            self._device.say(self._driver.caution)
        return self._start(TX, rate_hz, parse_pairs(self._settings.tx_stream_args))

    def tune_rx(self, frequency_hz: float) -> None:
        self._tune(RX, self._settings.rx_tuning_hz(frequency_hz))

    def tune_tx(self, frequency_hz: float) -> None:
        self._tune(TX, frequency_hz)

    def rx_gain_range_db(self) -> tuple[float, float]:
        with self._device.trying("tell its gain range"):
            limits = self._device.call("getGainRange", RX, 0)
        return limits.minimum, limits.maximum

    def rx_gain_db(self) -> float:
        with self._device.trying("tell its gain"):
            return float(self._device.call("getGain", RX, 0))

    def set_rx_gain_db(self, gain_db: float) -> None:
        with self._device.trying("set its gain"):
            self._set_each("setGain", RX, gain_db)

    def close(self) -> None:
        calls = [call for side in (TX, RX) if side in self._streams for call in self._streams[side].closing_calls()]
        if self._settings.bias_tee and RX in self._streams:
            calls.append(("writeSetting", b"biastee", b"false"))
        self._device.close(calls)

    def _rx_stream_args(self, rate_hz: float) -> dict[str, str]:
        device, given = self._device, parse_pairs(self._settings.rx_stream_args)
        args = rx_stream_args(device.driver_name, self._settings.low_latency, rate_hz) | given
        with contextlib.suppress(KeyError, ValueError):  # the driver itself refuses an spp that is no number
            if (most := most_spp(self._driver, device.args)) and float(args["spp"]) > most:
                args["spp"] = str(most)
                if "spp" in given:
                    device.say(f"spp is {most}, not {given['spp']}, since a packet must fit in recv_frame_size")
        return args

    def _start(self, direction: int, rate_hz: float, args: dict[str, str]) -> Port:
        if self._settings.low_latency:
            args = self._driver.quick_stream_args | args
        self._streams[direction] = Stream(self._device, direction, self._channels[direction], args)
        return self._streams[direction].start(rate_hz)

    def _prepare(self, direction: int, channels: int, rate_hz: float, antenna: str) -> float:
        """Returns the sample rate as read back."""
        device, side = self._device, SIDES[direction]
        with device.trying("describe itself"):
            self._check_channels(direction, channels)
        self._channels[direction] = channels
        if antenna:
            self._choose_antenna(direction, antenna)
        remedy = "Choose another --rate." if direction == RX else "Choose another --tx-rate."
        with device.trying(f"{side} at {rate_hz / 1e6:g} MS/s", UsageError, remedy):
            self._set_each("setSampleRate", direction, rate_hz)
            actual_hz = float(device.call("getSampleRate", direction, 0))
            if not rate_hz / 2 <= actual_hz <= rate_hz * 2:
                raise SoapyError(f"it reads back {actual_hz / 1e6:g} MS/s")
        if abs(actual_hz / rate_hz - 1) > 1e-4:
            device.say(f"the {side} rate is {actual_hz / 1e6:g} MS/s, not {rate_hz / 1e6:g}")
        return actual_hz

    def _check_channels(self, direction: int, wanted: int) -> None:
        present = self._device.call("getNumChannels", direction)
        if not present and direction == TX:
            generic = f"{self.name} cannot transmit, so alone it cannot power a tag. Add a transmitter with --emitter."
            raise UsageError(CANNOT_TRANSMIT if self._device.driver_name == "rtlsdr" else generic)
        if present < wanted:
            remedy = "Lower --antennas." if present else "Give it as --emitter, and a receiver as --radio."
            raise UsageError(f"{self.name} has {present} {SIDES[direction]} channels, not {wanted}. {remedy}")
        if self._streams.keys() - {direction} and not self._device.call("getFullDuplex", direction, 0):
            raise UsageError(
                f"{self.name} is half duplex: it cannot hear a tag while it powers it. "
                "Use one radio as --radio and another as --emitter."
            )

    def _choose_antenna(self, direction: int, antenna: str) -> None:
        option = "--rx-antenna" if direction == RX else "--tx-antenna"
        with self._device.trying(f"use the antenna {antenna!r}", UsageError, f"Change {option}."):
            names = self._device.texts("listAntennas", direction, 0)
            if antenna not in names:
                raise SoapyError(f"it has {', '.join(names) or 'no named antennas'}")
            self._set_each("setAntenna", direction, antenna.encode())
            if (actual := self._device.text("getAntenna", direction, 0)) != antenna:
                raise SoapyError(f"it reads back {actual!r}")

    def _tune(self, direction: int, frequency_hz: float) -> None:
        action = f"tune to {frequency_hz / 1e6:g} MHz"
        # At the start a refusal is the user's setting; in mid-run it is the radio's fault.
        blame = () if direction in self._streams else (UsageError, "Check --freq against its tuning range.")
        with self._device.trying(action, *blame):
            self._set_each("setFrequency", direction, frequency_hz, None)
            actual_hz = self._device.call("getFrequency", direction, 0)
            if not abs(actual_hz - frequency_hz) <= TUNING_TOLERANCE_HZ:
                raise SoapyError(f"it reads back {actual_hz / 1e6:g} MHz")
        if self._driver.tunes_unlocked:
            with self._device.trying(action, RadioError, "Check its power supply, and its reference clock."):
                self._wait_for_lock(direction)

    def _wait_for_lock(self, direction: int) -> None:
        """Until then the carrier would sweep outside its channel."""
        if "lo_locked" not in self._device.texts("listChannelSensors", direction, 0):
            return time.sleep(LOCK_S)
        for _ in range(LOCK_POLLS):
            if self._device.text("readChannelSensor", direction, 0, b"lo_locked") == "true":
                return
            time.sleep(LOCK_POLL_S)
        raise SoapyError(f"its {SIDES[direction]} synthesiser does not lock")

    def _hold_front_end_still(self) -> None:
        """Automatic gain, DC and balance loops would chase the leaked carrier and every command."""
        device = self._device
        with device.trying("turn its automatic corrections off"):
            for mode in ("Gain", "DCOffset", "IQBalance"):
                if mode in self._driver.hidden_modes or device.call(f"has{mode}Mode", RX, 0):
                    self._set_each(f"set{mode}Mode", RX, False)
            for key, value in self._driver.settings.items():
                device.call("writeSetting", key.encode(), value.encode())
        if self._settings.bias_tee:
            with device.trying("turn on a bias tee", UsageError, "Leave out --bias-tee."):
                device.call("writeSetting", b"biastee", b"true")
                if device.text("readSetting", b"biastee") != "true":
                    raise SoapyError("it has no such setting")

    def _set_users_gain(self, direction: int, gain_db: float | None) -> None:
        if gain_db is None:
            return
        device, side = self._device, SIDES[direction]
        with device.trying(f"set a {side} gain of {gain_db:g} dB", UsageError, "Choose another gain."):
            limits = device.call("getGainRange", direction, 0)
            if not limits.minimum <= gain_db <= limits.maximum:
                raise SoapyError(f"its range is {limits.minimum:g} to {limits.maximum:g} dB")
            self._set_each("setGain", direction, gain_db)
            actual_db = device.call("getGain", direction, 0)
        if abs(actual_db - gain_db) > GAIN_TOLERANCE_DB:
            device.say(f"the {side} gain is {actual_db:g} dB, not {gain_db:g}")

    def _set_each(self, name: str, direction: int, *values: object) -> None:
        for channel in range(self._channels[direction]):
            self._device.call(name, direction, channel, *values)
