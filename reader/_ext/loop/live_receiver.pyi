from reader._ext.receiver.detector import Detector
from reader._ext.receiver.events import Events
from reader._ext.receiver.stream import Stream

class LiveReceiver:
    stream: Stream
    events: Events
    carriers: int
    commands: int
    preambles: int
    rn16s: int
    epcs: int
    good_epcs: int
    silenced: int
    frugal: bool
    def __init__(self, rate_hz: float, antennas: int, detector: Detector, frames: bool) -> None: ...
    def start_afresh(self) -> None: ...
