from reader._ext.papers.base import Baseline

class Aligned(Baseline):
    def __init__(self, method: str) -> None: ...
