from typing import NamedTuple

from reader._ext.receiver.stream import Stream

class RemovedTone(NamedTuple):
    offset_hz: float
    power: float
    left: float

class Measures(NamedTuple):
    bin_hz: float
    bins: bytes
    held: bytes
    one_axis: bool
    miller: int
    blf_hz: float
    neighbour: float
    neighbour_hz: float
    image: float
    image_left: float
    tones: list[RemovedTone]
    burst_share: float
    burst_loudness: float

class Filter(NamedTuple):
    rate_hz: float
    along: list[float]
    across: list[float]
    along_gain: float
    across_gain: float
    stop_hz: float

def measures(stream: Stream) -> Measures | None: ...
def filter_for(stream: Stream, blf_hz: float, miller: int) -> Filter: ...
