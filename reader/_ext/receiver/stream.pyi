from reader._ext.receiver.pie import Pie

MIN_RATE_HZ: float
MAX_RATE_HZ: float

def simd_name() -> str: ...

class Stream:
    pie: Pie
    rate_hz: float
    position: int
    delay_s: float
    own_carrier: bool
    checked_samples: int
    clipped_samples: int
    peak: int
    def __init__(self, rate_hz: float, antennas: int = 1, magnitude_only: bool = False) -> None: ...
