"""The simulated tags' memories: one array, which the compiled tags change in place."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reader.errors import UsageError
from reader.gen2.commands import BANKS
from reader.sim.population import Identity
from reader.sim.settings import RoomSettings

LOCK_FIELDS = ("kill", "access", "epc", "tid", "user")
_LOCK_STATES = ("unlocked", "permaunlocked", "locked", "permalocked")
_LOCKS, _KILLED, _STALE_CRC, _HEADER_WORDS = range(4)  # places in a row, as in cext/sim/memory.pxd


class TagMemory(NamedTuple):
    """What one tag holds, in hex."""

    epc: str  # as long as its PC says
    banks: dict[str, str]  # whole, by name
    locks: dict[str, str]  # by field
    killed: bool


class Memories:
    """Each row is a header, and then a tag's four banks with no gap."""

    def __init__(self, identities: Sequence[Identity], settings: RoomSettings) -> None:
        locks = sum(2 << 8 - 2 * LOCK_FIELDS.index(name) for name in set(settings.locked)) | 3 << 2  # TID for ever
        header = locks.to_bytes(2) + bytes(2 * (_HEADER_WORDS - 1))
        banks = [identity.banks(settings) for identity in identities]
        self.sizes = [[len(bank) // 2 for bank in each] for each in banks]
        width = _HEADER_WORDS + max(map(sum, self.sizes), default=0)
        data = b"".join((header + b"".join(each)).ljust(2 * width, b"\0") for each in banks)
        self.rows: NDArray[np.uint16] = np.frombuffer(data, ">u2").astype(np.uint16).reshape(-1, width)
        if settings.memory_file is not None and identities:
            self._keep_in(settings.memory_file)

    def read(self, tag: int) -> TagMemory:
        banks = {name: self._bank(tag, name).astype(">u2").tobytes().hex().upper() for name in BANKS}
        digits = 4 * (int(banks["epc"][4:8], 16) >> 11)
        bits = int(self.rows[tag, _LOCKS])
        locks = {name: _LOCK_STATES[bits >> 8 - 2 * place & 3] for place, name in enumerate(LOCK_FIELDS)}
        return TagMemory(banks["epc"][8 : 8 + digits], banks, locks, bool(self.rows[tag, _KILLED]))

    def write(self, tag: int, bank: str, word: int, data: str) -> None:
        """Whatever the locks say. Like any write to the EPC bank, it has its CRC from the next power-up."""
        self._bank(tag, bank)[word : word + len(data) // 4] = np.frombuffer(bytes.fromhex(data), ">u2")
        self.rows[tag, _STALE_CRC] |= bank == "epc"

    def _bank(self, tag: int, name: str) -> NDArray[np.uint16]:
        bank, sizes = BANKS.index(name), self.sizes[tag]
        start = _HEADER_WORDS + sum(sizes[:bank])
        return self.rows[tag, start : start + sizes[bank]]

    def _tids(self) -> list[bytes]:
        return [self._bank(tag, "tid").tobytes() for tag in range(len(self.sizes))]

    def _keep_in(self, path: Path) -> None:
        """The file is mapped, so that it is right even after a kill."""
        fresh, tids = self.rows, self._tids()
        foreign = UsageError(f"{path} does not hold this room's tags. Give the options that made it, or a new file.")
        try:
            if not path.exists():
                partial = path.with_name(f".{path.name}.part")
                with partial.open("wb") as file:
                    np.save(file, fresh)
                partial.replace(path)
            self.rows = np.lib.format.open_memmap(path, "r+")
        except OSError as error:
            raise UsageError(f"Cannot keep the tags' memory in {path}: {error.strerror}. Name another file.") from None
        except ValueError:
            raise foreign from None
        alike = (self.rows.shape, self.rows.dtype) == (fresh.shape, fresh.dtype) and self.rows.flags.c_contiguous
        if not alike or self._tids() != tids:
            raise foreign
