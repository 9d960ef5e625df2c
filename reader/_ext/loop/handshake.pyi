from reader._ext.loop.duplex import Duplex
from reader.mac.commands import RoundCommands

class Handshake:
    commands: int
    acks: int
    whole_acks: int
    naks: int
    deadlines_missed: int
    def __init__(self, duplex: Duplex) -> None: ...
    def configure(self, times: dict[str, float], commands: RoundCommands) -> None: ...
