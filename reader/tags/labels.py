"""What people call a tag: its alias and its GS1 identity. Labels are added on the way out, and never stored."""

from __future__ import annotations

import functools
from collections.abc import Mapping

from reader.errors import UsageError

_CACHED_TAGS = 4096


class Labels:
    def __init__(self, aliases: Mapping[str, str] | None = None, *, gs1: bool = False) -> None:
        self.aliases = aliases or {}
        self.fields = ("name",) * (aliases is not None) + ("uri", "gs1") * gs1
        self.of = functools.lru_cache(_CACHED_TAGS)(self._look_up)
        if gs1:
            try:
                import epcpy  # noqa: F401
            except ImportError:
                raise UsageError("--gs1 needs the epcpy package. Install it with `pip install epcpy`.") from None

    def _look_up(self, epc: str, tid: str | None) -> dict[str, str]:
        """Those of `fields` that this tag has."""
        name = self.aliases.get(tid or "") or self.aliases.get(epc)
        return ({"name": name} if name else {}) | (_identity(epc) if "uri" in self.fields else {})

    def caption(self, epc: str, tid: str | None) -> str:
        """The labels in one phrase, for a person."""
        labels = self.of(epc, tid)
        return "  ".join(filter(None, (labels.get("name"), labels.get("gs1") or labels.get("uri"))))


def _identity(epc: str) -> dict[str, str]:
    from epcpy.epc_schemes.base_scheme import GS1Element
    from epcpy.utils.parsers import hex_to_tag_encodable

    try:
        scheme = hex_to_tag_encodable(epc)
        identity = {"uri": scheme.epc_uri}
        if isinstance(scheme, GS1Element):
            identity["gs1"] = scheme.gs1_element_string()
    except Exception:  # a tag may hold any bits, and epcpy fails on those that are not GS1's in many different ways
        return {}
    return identity
