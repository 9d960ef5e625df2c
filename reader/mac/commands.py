"""The commands of a round, built once so that the slot loop only has to pick among them."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

from reader.gen2.commands import build_command
from reader.gen2.link import Link


class Filter(NamedTuple):
    """A Select on the SL flag. `action` is Gen2's: 0 selects the tags that match, and deselects the rest."""

    bank: str
    pointer: int  # in bits
    mask: str  # of 0 and 1, up to 255
    action: int = 0

    def command(self, target: str = "SL") -> str:
        place = {"bank": self.bank, "pointer": self.pointer, "length": len(self.mask), "mask": int(self.mask or "0", 2)}
        return build_command("Select", target=target, action=self.action, **place, truncate=False)


class RoundCommands(NamedTuple):
    """Strings of 0 and 1."""

    queries: tuple[str, ...]  # by Q
    next_slot: str
    adjusts: tuple[str, ...]  # Q the same, one up, one down
    nak: str


@lru_cache(maxsize=64)
def round_commands(link: Link, session: int, target: str, selected: bool) -> RoundCommands:
    common = {"dr": link.dr, "encoding": link.encoding, "pilot": link.pilot, "session": session, "target": target}
    return RoundCommands(
        tuple(build_command("Query", **common, sel="SL" if selected else "all", q=q) for q in range(16)),
        build_command("QueryRep", session=session),
        tuple(build_command("QueryAdjust", session=session, q_step=step) for step in (0, 1, -1)),
        build_command("NAK"),
    )
