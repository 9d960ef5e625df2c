from reader._ext.papers.base import Baseline

class Separator(Baseline):
    def __init__(self, method: str) -> None: ...
