from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from reader._ext.detector import Detector

_Tag: TypeAlias = tuple[int, float, float, list[complex]]

class Probe:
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
    ) -> None: ...
    def detect(self, detector: Detector) -> list[_Tag]: ...
    def detect_live(
        self, detector: Detector, block: int, last: int, steps_between: int, steps_after: int
    ) -> tuple[list[_Tag], int]: ...
