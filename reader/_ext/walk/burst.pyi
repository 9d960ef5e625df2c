from collections.abc import Iterable, Mapping

from reader._ext.loop.live_receiver import LiveReceiver
from reader._ext.loop.rx_stream import RxStream
from reader._ext.loop.transmitter import Transmitter
from reader._ext.walk.answer import Answer

class Burst:
    margin_s: float
    active: bool
    failed: bool
    unheard: bool
    lit_at_s: float
    longest_wait_s: float
    present_s: float
    end_s: float
    length_s: float
    hungry: bool
    offset_hz: float
    lateness_s: float | None
    counts: tuple[int, int, int, int]
    def __init__(self, rx: RxStream, receiver: LiveReceiver) -> None: ...
    def rehearse(self, tx: Transmitter, trip_s: float) -> float: ...
    def light(
        self, tx: Transmitter, pie: Mapping[str, float], trip_s: float, patience_s: float, settle_s: float
    ) -> None: ...
    def add(self, commands: Iterable[tuple[bytes, float, float, int, float]]) -> None: ...
    def finish(self) -> None: ...
    def abort(self) -> None: ...
    def drop(self) -> None: ...
    def run(self) -> None: ...
    def take(self) -> list[list[Answer | None]]: ...
