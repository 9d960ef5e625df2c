"""Counts different tags in fixed memory, for runs that last months."""

from array import array
from hashlib import blake2b

_SLOTS = 1 << 18


class Distinct:
    """Exact up to 131,072 keys. Past that it keeps an even sample of their hashes, and is right to about 0.5%."""

    def __init__(self) -> None:
        self._table = array("Q", [0]) * _SLOTS
        self._held = 0
        self._thinning = 0  # only hashes that end in so many zero bits are kept

    def __len__(self) -> int:
        return self._held << self._thinning

    def add(self, key: str) -> None:
        self._insert(int.from_bytes(blake2b(key.encode(), digest_size=8).digest()) | 1 << 63)
        if self._held > _SLOTS // 2:
            old, self._table, self._held = self._table, array("Q", [0]) * _SLOTS, 0
            self._thinning += 1
            for value in filter(None, old):
                self._insert(value)

    def _insert(self, value: int) -> None:
        if value & ((1 << self._thinning) - 1):
            return
        at = (value >> 40) % _SLOTS
        while (held := self._table[at]) != value:
            if not held:
                self._table[at] = value
                self._held += 1
                return
            at = (at + 1) % _SLOTS
