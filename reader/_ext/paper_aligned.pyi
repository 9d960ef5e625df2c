from reader._ext.paper_base import Baseline

class Aligned(Baseline):
    def __init__(self, method: str) -> None: ...
