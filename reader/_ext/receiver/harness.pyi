from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reader._ext.receiver.detector import Detector

class FoundTag(NamedTuple):
    rn16: int
    start: float
    chip: float
    steps: list[complex]

class Harness:
    def __init__(
        self,
        samples: NDArray[np.int16],
        miller: int,
        pilot: bool,
        chip: float,
        tolerance: float,
        earliest: float,
        latest: float,
        noise: float,
        magnitude_only: bool = False,
        blf_hz: float = 40e3,
    ) -> None: ...
    def detect(self, detector: Detector) -> list[FoundTag]: ...
    def detect_live(
        self, detector: Detector, block: int, last: int, steps_between: int, steps_after: int
    ) -> tuple[list[FoundTag], int]: ...
