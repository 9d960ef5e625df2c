from reader._ext.receiver.stream import Stream

class Loader:
    repaired: int
    def __init__(self, stream: Stream) -> None: ...
