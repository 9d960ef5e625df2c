from typing import Any, NamedTuple

from numpy.typing import NDArray

from reader._ext.receiver.detector import Detector
from reader._ext.receiver.events import Events
from reader._ext.receiver.samples import Loader
from reader._ext.receiver.stream import Stream
from reader.phy.frames import AirEvent

class LinkState(NamedTuple):
    miller: int
    pilot: bool
    blf_hz: float
    tari_s: float
    rtcal_s: float
    from_query: bool

class SeparatedTag(NamedTuple):
    rn16: str
    start_s: float
    chip_s: float
    step_fs: complex

class SlotSums(NamedTuple):
    sums: bytes
    unit_fs: float
    origin_s: float
    sample_s: float
    miller: int
    pilot: bool
    tags: list[SeparatedTag]

class Listener:
    stream: Stream
    events: Events
    loader: Loader
    unserved_miller: int
    offset_hz: float
    late_acks: int
    late_periods: float
    hurried: bool
    slots_to_keep: int
    kept: SlotSums | None
    def __init__(
        self,
        rate_hz: float,
        antennas: int,
        magnitude_only: bool,
        detector: Detector,
        frames: bool,
        miller: int,
        blf_hz: float,
    ) -> None: ...
    @property
    def link(self) -> LinkState | None: ...
    def push(self, samples: NDArray[Any]) -> list[AirEvent]: ...
    def skip(self, count: int) -> list[AirEvent]: ...
