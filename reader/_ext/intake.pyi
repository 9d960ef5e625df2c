import numpy as np
from numpy.typing import NDArray

from reader._ext.ear import Ear
from reader.radio.base import Port

class Intake:
    block_samples: int
    samples: int
    lost_samples: int
    overflows: int
    stalled: bool
    def __init__(self, ear: Ear, stall_s: float, tape: NDArray[np.int16] | None = None) -> None: ...
    def attach(self, port: Port, lockstep: bool) -> None: ...
    def detach(self) -> None: ...
