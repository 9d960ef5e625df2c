"""Gives each tag of a roll the next EPC of a list."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from dataclasses import replace

from reader.access import requests
from reader.access.journal import Journal
from reader.access.requests import Target
from reader.access.session import Session
from reader.errors import UsageError
from reader.mac.operations import Failure, has_serial
from reader.records import Access
from reader.tags.lists import load_epcs

# After these the tag has surely kept its old EPC, unless a word was counted.
_REFUSALS = (Failure.OVERRUN, Failure.LOCKED, Failure.WRONG_PASSWORD)


class Roll:
    """Checks the list and opens its journal as it is made, before any radio is opened."""

    def __init__(self, path: str | os.PathLike[str], blank: Target, password: int, note: Callable[[str], None]) -> None:
        self._requests = {epc: requests.write_epc(epc, password) for epc in load_epcs(path, "list of EPCs", note)}
        self._blank, self._password, self._note = blank, password, note
        if blank.epc in self._requests:
            raise UsageError(f"The list holds {blank.epc}, which the blank tags have. Take it out of the list.")
        self._journal = Journal(path)

    def close(self) -> None:
        self._journal.close()

    def encode(self, session: Session) -> Iterator[Access]:
        """First finishes the tags that an earlier run left part written, which only their TIDs can find."""
        journal, note = self._journal, self._note
        tried: set[str | None] = set()
        for tid in [tid for tid in journal.epcs if tid not in journal.done]:
            if found := session.find(Target(tid=tid)):
                tried.add(tid)
                yield self._write(session, found[0], journal.epcs[tid])
            elif not session.ended:
                note(f"The tag with TID {tid} is part written, and not here. {journal.epcs[tid]} is kept for it.")
        while self._next_epc() and (tags := [tag for tag in session.find(self._blank) if tag.tid not in tried]):
            for tag in tags:
                tried.add(tag.tid)
                if session.ended or not (epc := journal.epcs.get(tag.tid or "") or self._next_epc()):
                    break
                yield self._write(session, tag, epc) if has_serial(tag.tid) else _unserved(tag)
        left = sum(epc not in journal.used for epc in self._requests)
        if not tried and left and not journal.done and not session.ended:
            yield Access(0.0, "encode", self._blank.epc, self._blank.tid, False, error=session.absence(self._blank))
        note(f"{len(self._requests) - left} of the list's EPCs are given, and {left} are left. See {journal.path}.")

    def _next_epc(self) -> str | None:
        return next((epc for epc in self._requests if epc not in self._journal.used), None)

    def _write(self, session: Session, tag: Target, epc: str) -> Access:
        journal = self._journal
        tid, resumed = tag.tid or "", tag.tid in journal.epcs
        journal.add("begun", tid, epc)
        record = session.perform_on(tag, self._requests.get(epc) or requests.write_epc(epc, self._password))
        if record.ok:
            journal.add("done", tid, epc)
        elif not resumed and not record.words_written and (record.error or "").startswith(_REFUSALS):
            journal.add("refused", tid, epc)
        return replace(record, op="encode")


def _unserved(tag: Target) -> Access:
    error = "This chip's TID has no serial number, so such tags cannot be told apart. Use `tag write` on one at a time."
    return Access(0.0, "encode", tag.epc, tag.tid, False, error=error)
