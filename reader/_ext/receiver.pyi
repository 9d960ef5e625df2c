from typing import Any

from numpy.typing import NDArray

from reader._ext.detector import Detector
from reader._ext.events import Events
from reader._ext.samples import Loader
from reader._ext.stream import Stream

class Listener:
    stream: Stream
    events: Events
    loader: Loader
    unserved_miller: int
    offset_hz: float
    hurried: bool
    slots_to_keep: int
    kept: tuple[bytes, float, float, float, int, bool, list[tuple[str, float, float, complex]]] | None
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
    def link(self) -> tuple[int, bool, float, float, float, bool] | None: ...
    def push(self, samples: NDArray[Any]) -> list[tuple[Any, ...]]: ...
    def skip(self, count: int) -> list[tuple[Any, ...]]: ...
