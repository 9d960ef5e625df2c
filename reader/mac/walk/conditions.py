"""What a Select can ask of a tag's memory, and the Selects that mark the tags which meet several such conditions."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple

from reader.gen2.bits import to_ebv
from reader.gen2.commands import BANKS
from reader.gen2.crc import crc16
from reader.mac.commands import Filter

MAX_MASK_BITS = 255
# Gen2's actions, for SL. In the order of their codes, each is what it does to a tag that matches, and to any other.
_ACTIONS = ("+-", "+.", ".-", "~.", "-+", "-.", ".+", ".~")
_OPPOSITE = str.maketrans("+-", "-+")
_OPENINGS = {
    (flag, action, bank): Filter(bank, 0, "", action).command(flag)[:12]
    for flag, action, bank in product(("S0", "SL"), range(len(_ACTIONS)), BANKS)
}
_pointer = lru_cache(maxsize=1024)(to_ebv)


class Condition(NamedTuple):
    """A tag meets it if `mask` is at this place, or with `wanted` false, if not. An empty mask asks for the place."""

    bank: str
    pointer: int
    mask: str
    wanted: bool = True

    @property
    def end(self) -> int:
        return self.pointer + len(self.mask)

    def negated(self) -> Condition:
        return Condition(self.bank, self.pointer, self.mask, not self.wanted)

    def contradicts(self, other: Condition) -> bool:
        """No tag can hold both masks."""
        start, end = max(self.pointer, other.pointer), min(self.end, other.end)
        return (
            self.bank == other.bank
            and start < end
            and self.mask[start - self.pointer : end - self.pointer]
            != other.mask[start - other.pointer : end - other.pointer]
        )


EVERYONE = Condition("epc", 0, "")
NOBODY = EVERYONE.negated()


def select(flag: str, place: Condition, effects: str) -> str:
    """On S0 a marked tag is at B, so that one which has just powered up is unmarked."""
    action = _ACTIONS.index(effects if flag == "SL" else effects.translate(_OPPOSITE))
    # Thousands are needed every second, and `build_command` would take five times as long.
    bits = f"{_OPENINGS[flag, action, place.bank]}{_pointer(place.pointer)}{len(place.mask):08b}{place.mask}0"
    return bits + crc16(bits)


@lru_cache(maxsize=4096)
def mark(flag: str, condition: Condition) -> str:
    """Marks the tags that meet the condition, and unmarks the rest."""
    return select(flag, condition, "+-" if condition.wanted else "-+")


@lru_cache(maxsize=4096)
def narrow(flag: str, condition: Condition) -> str:
    """Unmarks the tags that do not meet the condition."""
    return select(flag, condition, ".-" if condition.wanted else "-.")


def marking(flag: str, conditions: Sequence[Condition], filters: Sequence[Filter], repeats: int) -> list[str]:
    """Marks the tags that the filters leave selected and that meet every condition, whatever their flag was.

    Each Select is sent so many times, for the tags that miss one.
    """
    if filters:
        effects = [_ACTIONS[each.action] for each in filters]
        opening = [] if "." not in effects[0] else [mark(flag, EVERYONE if "-" in effects[0] else NOBODY)]
        opening += [select(flag, Condition(*each[:3]), effect) for each, effect in zip(filters, effects, strict=True)]
    else:
        opening, conditions = [mark(flag, conditions[0] if conditions else EVERYONE)], conditions[1:]
    return opening * repeats + [narrow(flag, condition) for condition in conditions] * repeats
