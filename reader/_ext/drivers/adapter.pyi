from reader.radio.base import Port

class Adapter:
    stream: int
    read: int
    write: int
    status: int
    def __init__(
        self, port: Port, shift: int = 0, block: int = 0, least_timeout_us: int = 0, short_packets: bool = False
    ) -> None: ...
    def restart(self) -> None: ...
