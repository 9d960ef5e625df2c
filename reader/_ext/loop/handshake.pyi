from reader._ext.loop.command_queue import CommandQueue

class Handshake(CommandQueue):
    acks: int
    whole_acks: int
    deadlines_missed: int
    def configure(self, times: dict[str, float]) -> None: ...
