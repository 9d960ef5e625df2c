"""Asking whether any tag is here but the known ones.

A Select can unmark one known tag, but a tag may miss it, and a batch must be short. So all identities are divided into
regions that hold a few known tags each, and each region is asked about alone.
"""

from __future__ import annotations

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import takewhile
from typing import NamedTuple

from reader.mac.walk import pattern
from reader.mac.walk.conditions import MAX_MASK_BITS, Condition

MOST_KNOWN = 8


class Region(NamedTuple):
    conditions: tuple[Condition, ...]
    # What its known tags share, from the PC on. A newcomer is often more of the same stock.
    guess: Condition | None = None


def regions(identities: Sequence[str]) -> Iterator[Region]:
    """Every tag but these, which are sorted, is in some region. None of these is in any."""
    return _regions(identities, (), 0)


def _regions(identities: Sequence[str], conditions: tuple[Condition, ...], depth: int) -> Iterator[Region]:
    """The identities have their first `depth` masks in common, and `conditions` include those."""
    shared = _common_start(identities[0], identities[-1]) if identities else ""
    if len(identities) > MOST_KNOWN:
        # "Not 1" also takes in the tags that lack this bit, as "0" would not.
        is_one, middle = pattern.condition_at(len(shared), "1"), bisect_left(identities, shared + "1")
        yield from _regions(identities[:middle], (*conditions, is_one.negated()), depth)
        yield from _regions(identities[middle:], (is_one, *conditions), depth)
        return
    by_mask = defaultdict(list)
    for identity in identities:
        if not (masks := pattern.masks(identity)[depth:]):
            return  # it has no more bits, so the others cannot be told from it
        by_mask[masks[0]].append((identity, len(masks)))
    known = shared[pattern.PC_AT : pattern.TID_AT].rstrip(pattern.ABSENT)[:MAX_MASK_BITS]
    guess = pattern.condition_at(pattern.PC_AT, known) if known else None
    yield Region((*conditions, *(mask.negated() for mask in by_mask)), guess)
    # A tag whose identity takes several masks cannot be unmarked without others that share the first.
    for mask, sharing in by_mask.items():
        if any(left > 1 for _, left in sharing):
            needed = (each for each in conditions if not _within(each, mask))
            yield from _regions([identity for identity, _ in sharing], (mask, *needed), depth + 1)


def _common_start(first: str, last: str) -> str:
    if first == last:
        return first
    return "".join(pair[0] for pair in takewhile(lambda pair: pair[0] == pair[1], zip(first, last, strict=True)))


def _within(inner: Condition, outer: Condition) -> bool:
    return bool(inner.mask) and inner.bank == outer.bank and outer.pointer <= inner.pointer < inner.end <= outer.end
