from reader._ext.loop.duplex import Duplex

class CommandQueue:
    commands: int
    naks: int
    def __init__(self, duplex: Duplex) -> None: ...
