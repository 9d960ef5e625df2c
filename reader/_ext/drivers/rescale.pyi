from reader.radio.base import Port

class Rescaled:
    stream: int
    read: int
    write: int
    status: int
    def __init__(self, port: Port, shift: int) -> None: ...
