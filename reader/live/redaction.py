"""Takes passwords out of the frames that our own tag access shows."""

from __future__ import annotations

from collections.abc import Iterable

from reader.records import Command, Record, Reply

HIDDEN = "hidden"


class Redactor:
    """A covered word is no secret beside the number that covers it, and a misheard frame may be any command."""

    def __init__(self) -> None:
        self._secret = False  # the last command, and so its reply

    def apply(self, records: Iterable[Record]) -> None:
        for record in records:
            if isinstance(record, Command):
                fields = record.fields
                self._secret = record.name in ("Access", "Kill") or fields.get("bank") == "reserved" or "bits" in fields
                self._secret |= record.crc_ok is False
            if self._secret and isinstance(record, Command | Reply):
                record.fields |= dict.fromkeys(record.fields.keys() & {"covered", "data", "bits"}, HIDDEN)
