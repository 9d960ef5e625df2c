from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

_Read = TypeVar("_Read")

class ReadMaker(Generic[_Read]):
    def __init__(
        self,
        kind: type[_Read],
        encoding_names: dict[int, str],
        split_fastid: Callable[[str, str], tuple[str, str, str] | None],
        channel_hz: Callable[[float, int], float],
    ) -> None: ...
    def reads(self, events: Iterable[object], origin: object) -> list[_Read]: ...
