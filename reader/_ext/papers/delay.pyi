from reader._ext.papers.base import Baseline

class Delayed(Baseline):
    def __init__(self, method: str) -> None: ...
