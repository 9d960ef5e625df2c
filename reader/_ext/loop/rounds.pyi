from collections.abc import Sequence

from reader._ext.loop.access import Access
from reader._ext.loop.aloha import Aloha
from reader._ext.loop.handshake import Handshake
from reader.mac.commands import RoundCommands

class Rounds:
    access: Access
    interrupted: bool
    slot_done: bool
    pass_over: bool
    rounds: int
    slots: list[int]
    reads: list[int]
    def __init__(self, handshake: Handshake) -> None: ...
    def load(self, commands: RoundCommands) -> None: ...
    def run(self, aloha: Aloha, selects: Sequence[str], run: dict[str, float]) -> None: ...
    def take_gaps(self) -> list[tuple[float, float]]: ...
    def go_on(self, done: bool) -> None: ...
