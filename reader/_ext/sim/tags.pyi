from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from reader._ext.sim.access import Access

class Tags:
    def __init__(
        self, rows: NDArray[np.uint16], sizes: list[list[int]], access: Access, deaf: float, twins: bool
    ) -> None: ...
    def follow(self, moves: Callable[[float], tuple[list[tuple[int, bool]], float]]) -> None: ...
