"""Counts different tags in fixed memory, for runs that last months."""

from array import array
from collections.abc import Iterable, Sequence
from hashlib import blake2b

from reader.records import Read

_SLOTS = 1 << 18


class Distinct:
    """Exact up to 131,072 keys. Past that it keeps an even sample of their hashes, and is right to about 0.5%."""

    def __init__(self) -> None:
        self._recent: set[str] = set()  # not yet in the table, which most runs never need
        self._table = array("Q")
        self._held = 0
        self._thinning = 0  # only hashes that end in so many zero bits are kept

    def __len__(self) -> int:
        if self._table:
            self._file_recent()
        return (self._held << self._thinning) + len(self._recent)

    def add(self, key: str) -> None:
        self.update((key,))

    def update(self, keys: Iterable[str]) -> None:
        self._recent.update(keys)
        if len(self._recent) > _SLOTS // 32:
            self._file_recent()

    def _file_recent(self) -> None:
        self._table = self._table or array("Q", [0]) * _SLOTS
        while self._recent:
            self._insert(int.from_bytes(blake2b(self._recent.pop().encode(), digest_size=8).digest()) | 1 << 63)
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


class DistinctTags:
    """Tags that share an EPC are told apart by TID. A read without a TID is taken for one of them."""

    def __init__(self) -> None:
        self._epcs, self._with_tid, self._pairs = Distinct(), Distinct(), Distinct()

    def __len__(self) -> int:
        return max(0, len(self._epcs) - len(self._with_tid)) + len(self._pairs)

    def add(self, reads: Sequence[Read]) -> None:
        self._epcs.update([read.epc for read in reads])
        if with_tid := [read for read in reads if read.tid is not None]:
            self._with_tid.update(read.epc for read in with_tid)
            self._pairs.update(f"{read.epc} {read.tid}" for read in with_tid)
