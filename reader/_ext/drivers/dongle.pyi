class UsbStream:
    stream: int
    read: int
    def __init__(self, ring_bytes: int) -> None: ...
    def fill(self, read_async: int, device: int, transfers: int, transfer_bytes: int) -> None: ...

class SocketStream:
    stream: int
    read: int
    def __init__(self, fd: int) -> None: ...
