"""One emitter: its radio, and what has been learnt about it."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from statistics import median

from reader._ext.loop.transmitter import Transmitter
from reader.errors import RadioError
from reader.mac.margins import Margins
from reader.radio.base import CABLE_ADVICE, Port, Radio

TRIPS_KEPT = 9
LIKELY_BLOCK_SAMPLES = 4096
RETRY_S = (5.0, 600.0)  # a dead emitter is tried again, less and less often


class Emitter:
    def __init__(self, index: int, opener: Callable[[], Radio] | None) -> None:
        """With no `opener`, it is the receiver's own transmitter."""
        self.index, self.opener = index, opener
        self.radio: Radio | None = None
        self.port: Port | None = None  # kept, for its addresses may point into it
        self.transmitter: Transmitter | None = None
        self.tuned_hz = 0.0
        self.offset_hz: float | None = None  # of its carrier, in the receiver
        self.peak = 0.0
        self.trips_s: deque[float] = deque(maxlen=TRIPS_KEPT)
        self.trip_s = 0.0  # with `block_s`
        self._switched_on, self._block_samples = True, 1
        self.margins = Margins(0.0)
        self.turns = self.reads = self.failed_runs = 0
        self.trouble: str | None = None  # why it is out of use
        self._retry_at_s, self._retry_s = 0.0, RETRY_S[0]

    @property
    def jitter_s(self) -> float:
        """The spread of its round trips. The longest is left out: a rare stall is not worth a margin."""
        usual_s = sorted(self.trips_s)[:-1]
        return usual_s[-1] - usual_s[0] if usual_s else 0.0

    @property
    def block_s(self) -> float:
        """What the driver's waiting for a whole block adds to the round trip. A burst that is sent whole hides it."""
        return (self._block_samples - 1) / self.port.rate_hz if self.port else 0.0

    @property
    def longest_block_s(self) -> float:
        """The same, at most, where the driver is unknown."""
        return (self.port.block_samples or self.port.mtu_samples) / self.port.rate_hz if self.port else 0.0

    def opened(self, port: Port, amplitude: float, frequency_hz: float, *, may_walk: bool) -> None:
        """Where a walk can take their place, ACKs are not tried on an unknown driver that seems to send in blocks."""
        likely = port.mtu_samples if may_walk and port.mtu_samples >= LIKELY_BLOCK_SAMPLES else 1
        self._block_samples = port.block_samples or likely
        self.port, self.transmitter = port, Transmitter(port, amplitude)
        self.tuned_hz, self.failed_runs, self._switched_on = frequency_hz, 0, True
        self.trips_s.clear()

    def switch(self, on: bool) -> bool:
        """Start or stop a radio that leaks carrier while it idles. False if it is of no such kind."""
        if not (self.transmitter and self.port and self.port.switch):
            return False
        if on != self._switched_on:
            self.port.switch(on)
            self._switched_on = on
            self.transmitter.stream_restarted()
        return True

    def measured(self, trip_s: float) -> None:
        self.trips_s.append(trip_s + self.block_s)
        self.trip_s = median(self.trips_s)

    def worked(self) -> None:
        self.failed_runs, self._retry_s = 0, RETRY_S[0]

    def refusal(self) -> RadioError:
        name = self.radio.name if self.radio else "The emitter"
        return RadioError(f"{name} takes no samples to transmit. {self.port.explain() if self.port else CABLE_ADVICE}")

    def retire(self, trouble: str, now_s: float) -> None:
        self.trouble, self._retry_at_s = trouble, now_s + self._retry_s
        self._retry_s = min(2 * self._retry_s, RETRY_S[1])
        self.close()

    def due_for_retry(self, now_s: float) -> bool:
        return not self.transmitter and now_s >= self._retry_at_s

    def close(self) -> None:
        radio, self.radio, self.transmitter = self.radio, None, None
        if radio is not None and self.opener is not None:
            radio.close()

    def summary(self, block_s: float) -> dict[str, object]:
        return {
            "emitter": self.index,
            "round_trip_us": round((self.trip_s + block_s) * 1e6, 1) if self.trips_s else None,
            "margin_us": round(self.margins.margin_s * 1e6, 1),
            "carrier_offset_hz": None if self.offset_hz is None else round(self.offset_hz),
            "peak": round(self.peak, 4),
            "turns": self.turns,
            "reads": self.reads,
            "trouble": self.trouble,
        }
