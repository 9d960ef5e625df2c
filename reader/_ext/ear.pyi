from reader._ext.detector import Detector
from reader._ext.events import Events
from reader._ext.stream import Stream

class Ear:
    stream: Stream
    events: Events
    carriers: int
    commands: int
    preambles: int
    rn16s: int
    epcs: int
    good_epcs: int
    silenced: int
    def __init__(self, rate_hz: float, antennas: int, detector: Detector, frames: bool) -> None: ...
    def start_afresh(self) -> None: ...
