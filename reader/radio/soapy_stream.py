"""One stream of a SoapySDR device, as a Port."""

from __future__ import annotations

import contextlib
import math
from ctypes import addressof, byref, c_double, c_int, c_int16, c_longlong, c_size_t, c_void_p
from dataclasses import replace
from typing import Any

from reader._ext.drivers import log as driver_log
from reader._ext.drivers.adapter import Adapter
from reader.radio.base import Port
from reader.radio.priority import DRIVER_PRIORITY, raised
from reader.radio.soapy_device import Device
from reader.radio.soapy_library import END_BURST, HAS_TIME, RX, SIDES, SoapyError, kwargs


class Stream:
    def __init__(self, device: Device, direction: int, channels: int, args: dict[str, str]) -> None:
        self._device, self._direction, self._channels, self._args = device, direction, channels, args
        self._side = SIDES[direction]
        self._handle, self._active = 0, False
        self._adapter: Adapter | None = None

    def start(self, rate_hz: float) -> Port:
        device, driver, receives = self._device, self._device.driver, self._direction == RX
        with device.trying(f"start its {self._side} stream"):
            self._set_up()
            self._activate()
            timed = (not receives or self._channels <= driver.timed_channels) and device.call("hasHardwareTime", b"")
            mtu = max(1, device.call("getStreamMTU", self._handle))
        address = device.library.address
        port = Port(
            device.handle,
            self._handle,
            clock=address("getHardwareTime") if timed else 0,
            rate_hz=rate_hz,
            mtu_samples=mtu,
            timestamps=timed,
            block_samples={True: mtu, False: 1, None: 0}[driver.blocks],
            explain=self.explain,
        )
        if receives:
            return self._adapted(replace(port, read=address("readStream"), channels=self._channels))
        return self._adapted(
            replace(
                port,
                write=address("writeStream"),
                status=address("readStreamStatus"),
                ends_bursts=driver.ends_bursts,
                queue_samples=driver.queue_samples or driver.queue_mtus * mtu,
                switch=self._switch if driver.leaks_when_idle else None,
            )
        )

    def closing_calls(self) -> list[tuple[Any, ...]]:
        return [("deactivateStream", self._handle, 0, 0), ("closeStream", self._handle)] if self._handle else []

    def explain(self) -> str:
        """The loop keeps no words of the driver's, so the failing call is made once more."""
        device = self._device
        causes = driver_log.take()
        try:
            self._pass_one_sample()
        except SoapyError as error:
            causes += [] if str(error) == "TIMEOUT" else [str(error)]
        if not causes and self._direction == RX and device.driver.silence_advice:
            with contextlib.suppress(SoapyError):
                device.call("getHardwareTime", b"")
                return f"It still obeys commands. {device.driver.silence_advice}"
        said = f"Its driver says: {'; '.join(list(dict.fromkeys(causes))[-2:])}. " if causes else ""
        return said + device.driver.advice

    def _set_up(self) -> None:
        channels = (c_size_t * self._channels)(*range(self._channels))
        with raised(DRIVER_PRIORITY):
            handle = self._device.call(
                "setupStream", self._direction, b"CS16", channels, self._channels, kwargs(self._args)
            )
        if not handle:
            raise SoapyError("the driver gave no stream")
        self._handle = handle

    def _activate(self) -> None:
        device, flags, time_ns = self._device, 0, 0
        if self._direction == RX and self._channels > 1 and device.driver.aligned_start_s:
            flags = HAS_TIME
            time_ns = device.call("getHardwareTime", b"") + round(device.driver.aligned_start_s * 1e9)
        with raised(DRIVER_PRIORITY):
            device.call("activateStream", self._handle, flags, time_ns, 0)
        self._active = True

    def _switch(self, on: bool) -> None:
        """Only closing a HackRF's stream empties its queue. The new one has the same handle, so the Port stays good."""
        if on == self._active:
            return
        with self._device.trying(f"turn its transmitter {'on' if on else 'off'}"):
            if on:
                return self._activate()
            calls, before, self._handle, self._active = self.closing_calls(), self._handle, 0, False
            for call in calls:
                self._device.call(*call)
            self._set_up()
            if self._adapter:
                self._adapter.restart()
            if self._handle != before:
                raise SoapyError("the driver gave another stream")

    def _adapted(self, port: Port) -> Port:
        driver, receives = self._device.driver, self._direction == RX
        needs: dict[str, Any] = {"shift": self._missing_bits()}
        if driver.blocks and (receives or not driver.ends_bursts):  # an end of burst would move the blocks' edges
            needs["block"] = port.mtu_samples
        if not receives:
            needs |= {"least_timeout_us": driver.least_timeout_us, "short_packets": driver.short_packets}
        if not any(needs.values()) and port.channels == self._channels:
            return port
        adapter = self._adapter = Adapter(port, **needs)
        return replace(port, stream=adapter.stream, read=adapter.read, write=adapter.write, status=adapter.status)

    def _missing_bits(self) -> int:
        """A driver whose native format is CS16 passes its converter's range through, which may be 12 bits."""
        full_scale = c_double()
        with self._device.trying("tell its sample format"):
            native = self._device.text("getNativeStreamFormat", self._direction, 0, byref(full_scale))
        return round(math.log2(32768 / full_scale.value)) if native == "CS16" and 2 <= full_scale.value <= 16384 else 0

    def _pass_one_sample(self) -> None:
        zero = (c_int16 * 2)()
        buffers = (c_void_p * self._channels)(*[addressof(zero)] * self._channels)
        if self._direction == RX:
            self._device.call("readStream", self._handle, buffers, 1, c_int(), c_longlong(), 1000)
        elif self._active:
            self._device.call("writeStream", self._handle, buffers, 1, c_int(END_BURST), 0, 1000)
