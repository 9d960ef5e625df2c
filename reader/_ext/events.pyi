from enum import IntEnum
from typing import Any

FAILURES: tuple[str, ...]

class Kind(IntEnum):
    READ = 0
    COMMAND = 1
    RN16 = 2
    REPLY = 3

class Events:
    dropped: int
    def __init__(self, frames: bool) -> None: ...
    @property
    def slot_counts(self) -> list[int]: ...
    @property
    def failure_counts(self) -> dict[str, int]: ...
    def drain(self) -> list[tuple[Any, ...]]: ...
