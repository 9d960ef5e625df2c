from reader._ext.loop.duplex import Duplex

class Handshake:
    commands: int
    acks: int
    whole_acks: int
    naks: int
    deadlines_missed: int
    def __init__(self, duplex: Duplex) -> None: ...
    def configure(self, times: dict[str, float]) -> None: ...
