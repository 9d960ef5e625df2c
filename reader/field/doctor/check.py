"""One finding."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

Value: TypeAlias = float | str | list[str] | None


@dataclass(frozen=True)
class Check:
    """`ok` is None where nothing could be told. A `vital` check that fails is enough to stop every read."""

    name: str
    ok: bool | None
    value: Value
    advice: str = ""
    vital: bool = False

    def as_record(self) -> dict[str, object]:
        return {"type": "check", "name": self.name, "ok": self.ok, "value": self.value, "advice": self.advice}


def judged(name: str, ok: bool, value: Value, advice: str, *, vital: bool = False) -> Check:
    """The advice is given only on failure."""
    return Check(name, ok, value, "" if ok else advice, vital)
