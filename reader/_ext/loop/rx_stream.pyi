import numpy as np
from numpy.typing import NDArray

from reader._ext.loop.live_receiver import LiveReceiver
from reader.radio.base import Port

class RxStream:
    block_samples: int
    samples: int
    lost_samples: int
    overflows: int
    stalled: bool
    def __init__(self, receiver: LiveReceiver, stall_s: float, ring: NDArray[np.int16] | None = None) -> None: ...
    def attach(self, port: Port, lockstep: bool) -> None: ...
    def detach(self) -> None: ...
