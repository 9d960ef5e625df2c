"""Which EPC went to which tag. An EPC is on the disk before its first word is written, so none is given twice."""

from __future__ import annotations

import fcntl
import os
import re
from pathlib import Path

from reader.errors import UsageError

_LINE = re.compile(r"(begun|done|refused) ([0-9A-F]+) ([0-9A-F]+)")


class Journal:
    """Lines of `begun`, `done` or `refused`, a TID and an EPC. `refused` frees an EPC of which no word was written."""

    def __init__(self, list_path: str | os.PathLike[str]) -> None:
        self.path = Path(f"{os.fspath(list_path)}.journal")
        self.epcs: dict[str, str] = {}  # by TID
        self.used: set[str] = set()
        self.done: set[str] = set()  # TIDs
        try:
            self._file = self.path.open("a+b", buffering=0)
        except OSError as error:
            raise self._unwritable(error) from None
        try:
            self._load()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._file.close()

    def add(self, state: str, tid: str, epc: str) -> None:
        line = f"{state} {tid} {epc}\n".encode()
        try:
            while line:
                line = line[self._file.write(line) :]
            os.fsync(self._file.fileno())
        except OSError as error:
            raise self._unwritable(error) from None
        self._apply(state, tid, epc)

    def _apply(self, state: str, tid: str, epc: str) -> None:
        if state == "refused":
            self.epcs.pop(tid, None)
            self.used.discard(epc)
        else:
            self.epcs[tid] = epc
            self.used.add(epc)
            (self.done.add if state == "done" else self.done.discard)(tid)

    def _load(self) -> None:
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise UsageError(f"Another `tag encode` is using {self.path}. Wait for it, or use another list.") from None
        self._file.seek(0)
        content = self._file.readall()
        *lines, unfinished = content.decode("utf-8-sig", "replace").split("\n")
        for number, line in enumerate(lines, 1):
            if entry := _LINE.fullmatch(line.strip()):
                self._apply(*entry.groups())
            elif line.strip():
                raise UsageError(f"Line {number} of {self.path} is damaged, so an EPC could be given twice. Mend it.")
        try:
            if unfinished:
                self._close_unfinished(unfinished, content)
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)  # or a power cut could take the new file itself
            finally:
                os.close(folder)
        except OSError as error:
            raise self._unwritable(error) from None

    def _close_unfinished(self, text: str, content: bytes) -> None:
        """A line that a kill cut short was never acted on. A whole one has only lost its line end to an editor."""
        if (entry := _LINE.fullmatch(text.strip())) and self.epcs.get(entry[2]) == entry[3]:
            self._apply(*entry.groups())
            self._file.write(b"\n")
        else:
            self._file.truncate(content.rfind(b"\n") + 1)

    def _unwritable(self, error: OSError) -> UsageError:
        return UsageError(
            f"Cannot write the journal {self.path}: {error.strerror}. Keep the list in a folder that you can write to."
        )
