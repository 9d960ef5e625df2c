from reader._ext.stream import Stream

class Loader:
    repaired: int
    def __init__(self, stream: Stream) -> None: ...
