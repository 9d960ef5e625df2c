"""What people call a tag or an emitter. Labels are added on the way out, and never stored."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence

from reader.errors import UsageError
from reader.tags import gs1 as standard
from reader.tags.keys import KeyIndex

_CACHED_TAGS = 4096


class Labels:
    def __init__(
        self, aliases: Mapping[str, str] | None = None, *, gs1: bool = False, emitter_names: Sequence[str] = ()
    ) -> None:
        self.aliases = aliases or {}
        self.emitter_names = {number: name for number, name in enumerate(emitter_names) if name}
        self.fields = ("name",) * (aliases is not None) + ("uri", "gs1") * gs1  # of a tag
        self.of = functools.lru_cache(_CACHED_TAGS)(self._look_up)
        self._named = KeyIndex(key for key, name in self.aliases.items() if name)
        if gs1 and not standard.is_available():
            raise UsageError(f"--gs1 needs the epcpy package. {standard.INSTALL}")

    def _look_up(self, epc: str, tid: str | None, pc: str | None = None) -> dict[str, str]:
        """Those of `fields` that this tag has."""
        named = self._named.find(epc, tid, pc)
        found = {"name": self.aliases[named[0]]} if named else {}
        return found | (standard.identity(epc) if "uri" in self.fields and not standard.is_iso(pc) else {})

    def caption(self, epc: str, tid: str | None, pc: str | None = None) -> str:
        """The labels in one phrase, for a person."""
        labels = self.of(epc, tid, pc)
        return "  ".join(filter(None, (labels.get("name"), labels.get("gs1") or labels.get("uri"))))

    def emitter(self, number: int) -> str:
        return self.emitter_names.get(number) or str(number)
