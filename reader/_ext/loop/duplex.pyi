from enum import IntEnum

from reader._ext.loop.rx_stream import RxStream
from reader._ext.loop.transmitter import Transmitter

class Fault(IntEnum):
    NO_FAULT = 0
    STARVED = 1
    PLANNER_LATE = 2
    SAMPLES_LOST = 3
    NOT_HEARD = 4
    EMITTER_FAILED = 5
    RECEIVER_STALLED = 6

class Duplex:
    fault: Fault
    lit: bool
    planner_s: float
    offset_hz: float
    shortfall_s: float
    reaction_s: float
    def __init__(self, rx: RxStream) -> None: ...
    def use(self, tx: Transmitter, pie: dict[str, float], trip_s: float, margin_s: float) -> None: ...
    def release(self) -> None: ...
