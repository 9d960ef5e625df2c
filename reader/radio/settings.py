"""What a user may set on a real radio, apart from its rate and frequency."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

from reader.errors import UsageError

Note: TypeAlias = Callable[[str], None]  # takes a remark for a person


@dataclass(frozen=True)
class RadioSettings:
    """None, or an empty string, leaves the choice to the reader or the driver."""

    rx_gain_db: float | None = None
    tx_gain_db: float | None = None
    rx_antenna: str = ""
    tx_antenna: str = ""
    rx_stream_args: str = ""
    tx_stream_args: str = ""
    ppm: float = 0.0  # how fast the receiver's crystal runs
    bias_tee: bool = False
    low_latency: bool = True  # the smallest buffers, for a loop with a deadline; a listener is safer with large ones
    emitter_gains_db: tuple[float, ...] = ()  # a transmit gain for each emitter, in place of `tx_gain_db`

    def for_emitters(self, count: int) -> list[RadioSettings]:
        """The settings of each emitter. A radio that transmits for itself is the one emitter."""
        if self.emitter_gains_db and len(self.emitter_gains_db) != count:
            raise UsageError(
                f"--tx-gain has {len(self.emitter_gains_db)} values for {count} emitter{'s' * (count != 1)}. "
                "Give one for all, or one for each."
            )
        gains_db = self.emitter_gains_db or (self.tx_gain_db,) * count
        return [replace(self, tx_gain_db=gain_db, emitter_gains_db=()) for gain_db in gains_db]

    def rx_tuning_hz(self, frequency_hz: float) -> float:
        """What to ask the receiver for. Drivers' own corrections take whole numbers, and some reset on a retune."""
        return frequency_hz / (1 + self.ppm * 1e-6)


def parse_pairs(text: str) -> dict[str, str]:
    """SoapySDR's `key=value,key=value`."""
    pairs = {}
    for item in filter(str.strip, text.split(",")):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not (key and equals and item.isprintable()):
            raise UsageError(f"{item.strip()!r} in {text!r} is not key=value. Separate the pairs with commas.")
        pairs[key] = value
    return pairs
