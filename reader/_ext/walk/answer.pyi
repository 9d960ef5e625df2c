from reader._ext.receiver.events import ReadEvent

def filter_span(miller: int) -> int: ...

class Answer:
    along: float
    across: float
    clean: bool
    single: bool
    def describe(self, read: ReadEvent) -> None: ...
