"""What is true of an RTL-SDR however it is reached."""

from __future__ import annotations

import abc
import enum
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

from reader.errors import UsageError
from reader.radio.base import Port
from reader.radio.settings import RadioSettings

CANNOT_TRANSMIT = (
    "An RTL-SDR only receives, so alone it cannot power a tag. "
    "Use `listen` beside another reader, or give `inventory` a transmitter with --emitter."
)
BUSY_ADVICE = (
    "Check that it is plugged in, that neither another program nor the kernel's DVB driver (dvb_usb_rtl28xxu) "
    "holds it, and that you are in the group plugdev. `gen2reader doctor` tells which."
)
DONGLE_KINDS = ("rtl:", "rtl_tcp:", "rtlsdr")
TUNING_RANGE_HZ = (22e6, 2200e6)  # of all its tuners together


class Transfers(NamedTuple):
    size_bytes: int  # a multiple of 512, or librtlsdr silently uses 262,144
    in_flight: int  # the dongle loses samples if the host stalls for longer than all of them last
    ring_bytes: int


def usb_transfers(low_latency: bool) -> Transfers:
    return Transfers(512, 256, 1 << 20) if low_latency else Transfers(65536, 32, 1 << 23)


class Control(enum.IntEnum):
    """The values are rtl_tcp's opcodes. The names, after `rtlsdr_set_`, are librtlsdr's calls."""

    CENTER_FREQ = 1
    SAMPLE_RATE = 2
    TUNER_GAIN_MODE = 3
    TUNER_GAIN = 4
    AGC_MODE = 8
    BIAS_TEE = 14


class Dongle(abc.ABC):
    """A Radio but for its transport."""

    def __init__(self, name: str, settings: RadioSettings, gains_tenth_db: Sequence[int]) -> None:
        self.name, self._settings = name, settings
        self._gains_db = sorted(gain / 10 for gain in gains_tenth_db) or [0.0]
        self._gain_db = 0.0

    @abc.abstractmethod
    def _set(self, control: Control, value: int) -> None: ...

    @abc.abstractmethod
    def _stream(self, rate_hz: float) -> Port: ...

    @abc.abstractmethod
    def close(self) -> None: ...

    def start_rx(self, rate_hz: float, frequency_hz: float, antennas: int) -> Port:
        self._check(rate_hz, antennas)
        self._set(Control.SAMPLE_RATE, round(rate_hz))
        self.tune_rx(frequency_hz)
        self._set(Control.TUNER_GAIN_MODE, 1)  # either automatic gain would chase every command
        self._set(Control.AGC_MODE, 0)
        gain_db = self._settings.rx_gain_db
        self.set_rx_gain_db(sum(self.rx_gain_range_db()) / 2 if gain_db is None else gain_db)
        if self._settings.bias_tee:
            self._set(Control.BIAS_TEE, 1)
        return self._stream(float(round(rate_hz)))

    def start_tx(self, rate_hz: float, frequency_hz: float) -> NoReturn:
        raise UsageError(CANNOT_TRANSMIT)

    def tune_rx(self, frequency_hz: float) -> None:
        if not TUNING_RANGE_HZ[0] <= frequency_hz <= TUNING_RANGE_HZ[1]:
            raise UsageError(f"An RTL-SDR cannot tune to {frequency_hz / 1e6:g} MHz. Give --freq as in 866.3M.")
        self._set(Control.CENTER_FREQ, round(self._settings.rx_tuning_hz(frequency_hz)))

    def tune_tx(self, frequency_hz: float) -> NoReturn:
        raise UsageError(CANNOT_TRANSMIT)

    def rx_gain_range_db(self) -> tuple[float, float]:
        return self._gains_db[0], self._gains_db[-1]

    def rx_gain_db(self) -> float:
        return self._gain_db

    def set_rx_gain_db(self, gain_db: float) -> None:
        self._gain_db = min(self._gains_db, key=lambda step_db: abs(step_db - gain_db))
        self._set(Control.TUNER_GAIN, round(10 * self._gain_db))

    def _check(self, rate_hz: float, antennas: int) -> None:
        settings, (low_db, high_db) = self._settings, self.rx_gain_range_db()
        if not (225_000 < round(rate_hz) <= 300_000 or 900_000 < round(rate_hz) <= 3_200_000):
            raise UsageError(
                f"An RTL-SDR cannot sample at {rate_hz / 1e6:g} MS/s. "
                "Give a --rate above 900k and at most 3.2M; above 2.4M it tends to lose samples."
            )
        if antennas != 1 or settings.rx_antenna not in ("", "RX"):
            raise UsageError("An RTL-SDR has one antenna. Leave out --antennas and --rx-antenna.")
        if settings.rx_gain_db is not None and not low_db <= settings.rx_gain_db <= high_db:
            raise UsageError(f"{self.name} has gains from {low_db:g} to {high_db:g} dB. Choose a --gain among them.")
