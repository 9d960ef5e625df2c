"""What is known of some tags' identities, as one character for each bit.

    | the TID has 2, 4, 6 words | PC: length, ... | EPC, up to 496 bits | TID, up to 96 bits |

A character is 0 or 1, UNSEEN, VARIES among these tags, or ABSENT from their identity. A pattern with nothing unseen or
varying is one tag's identity. The lengths come first, since they say which of the other bits exist.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import lru_cache

from reader.gen2.bits import bits_to_hex, hex_to_bits, to_bits
from reader.gen2.replies import MAX_EPC_WORDS
from reader.mac.walk.conditions import MAX_MASK_BITS, Condition

UNSEEN, VARIES, ABSENT = "?", "*", "-"
TID_BITS = (32, 64, 96)  # the lengths that an inventory with ACKs reads
PC_AT = len(TID_BITS)
LENGTH_END, EPC_AT = PC_AT + 5, PC_AT + 16
TID_AT = EPC_AT + 16 * MAX_EPC_WORDS
CACHED = 2048  # identities; the same ones are asked for again and again
_PC_POINTER = 0x10
_OPEN, _KNOWN = re.compile(r"[?*]"), re.compile(f"[01]{{1,{MAX_MASK_BITS}}}")


def anyone(with_tid: bool) -> str:
    return (UNSEEN if with_tid else ABSENT) * PC_AT + UNSEEN * (TID_AT - PC_AT + TID_BITS[-1])


def from_hex(epc: str, tid: str | None, with_tid: bool) -> str | None:
    """A tag of which only the rest of its PC is unseen, and its TID if none is given. None if no tag can have them."""
    if not re.fullmatch(f"([0-9A-Fa-f]{{4}}){{0,{MAX_EPC_WORDS}}}", epc):
        return None
    pattern = overlaid(anyone(with_tid), PC_AT, to_bits(len(epc) // 4, 5))
    pattern = overlaid(pattern, EPC_AT, hex_to_bits(epc))
    if with_tid and tid and 4 * len(tid) in TID_BITS and re.fullmatch("[0-9A-Fa-f]+", tid):
        pattern = overlaid(pattern, 0, "".join(str(int(4 * len(tid) >= bits)) for bits in TID_BITS))
        pattern = overlaid(pattern, TID_AT, hex_to_bits(tid))
    return pattern


@lru_cache(maxsize=CACHED)
def to_hex(identity: str) -> tuple[str, str | None]:
    """The PC with the EPC, and the TID."""
    return bits_to_hex(identity[PC_AT:TID_AT].rstrip(ABSENT)), bits_to_hex(identity[TID_AT:].rstrip(ABSENT)) or None


def overlaid(pattern: str, at: int, bits: str) -> str:
    return pattern[:at] + bits + pattern[at + len(bits) :]


def with_values(pattern: str, values: Iterable[tuple[int, str]]) -> str:
    characters = list(pattern)
    for position, value in values:
        characters[position] = value
    return "".join(characters)


def sized(pattern: str) -> str:
    """Once the lengths are known, the bits beyond them are absent."""
    if _OPEN.search(pattern, 0, LENGTH_END):
        return pattern
    epc_end = EPC_AT + 16 * int(pattern[PC_AT:LENGTH_END], 2)
    tid_bits = max((bits for bits, has in zip(TID_BITS, pattern, strict=False) if has == "1"), default=0)
    return pattern[:epc_end].ljust(TID_AT, ABSENT) + pattern[TID_AT : TID_AT + tid_bits].ljust(TID_BITS[-1], ABSENT)


def open_positions(pattern: str) -> list[int]:
    """The bits of a sized pattern that are worth asking for next."""
    end = EPC_AT if _OPEN.search(pattern, 0, LENGTH_END) else len(pattern)
    return [found.start() for found in _OPEN.finditer(pattern, 0, end)]


def section(position: int) -> int:
    """One mask can cover the positions of one section."""
    return position if position < PC_AT else PC_AT if position < TID_AT else TID_AT


def condition_at(position: int, bits: str) -> Condition:
    if position < PC_AT:
        return Condition("tid", TID_BITS[position] - 1, "", bits == "1")
    if position < TID_AT:
        return Condition("epc", _PC_POINTER + position - PC_AT, bits)
    return Condition("tid", position - TID_AT, bits)


def position_of(condition: Condition) -> int:
    """Of a condition that has a mask."""
    return TID_AT + condition.pointer if condition.bank == "tid" else PC_AT + condition.pointer - _PC_POINTER


@lru_cache(maxsize=CACHED)
def masks(pattern: str) -> tuple[Condition, ...]:
    """Every known bit of the PC, the EPC and the TID, in that order."""
    runs = (*_KNOWN.finditer(pattern, PC_AT, TID_AT), *_KNOWN.finditer(pattern, TID_AT))
    return tuple(condition_at(run.start(), run.group()) for run in runs)


def conditions(pattern: str) -> list[Condition]:
    """Those, and that the TID is no longer. The longest is first, as it leaves the fewest tags to the others."""
    longer = pattern.find("0", 0, PC_AT)
    found = sorted(masks(pattern), key=lambda each: -len(each.mask))
    return found if longer < 0 else [*found, condition_at(longer, "0")]


def meets(identity: str, condition: Condition) -> bool:
    """As far as the identity tells."""
    if not condition.mask:
        return (identity[TID_BITS.index(condition.pointer + 1)] == "1") == condition.wanted
    return identity.startswith(condition.mask, position_of(condition)) == condition.wanted
