"""A list of expected tags, held against what a log knows."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from reader.store.queries import Tag
from reader.tags.keys import KeyIndex


@dataclass(frozen=True)
class Stock:
    """A tag is present if it has not departed from some station. The keys are the list's, in its order."""

    present: dict[str, Tag]
    absent: dict[str, Tag]  # as it was last seen anywhere, or with the state "unseen"
    unexpected: list[Tag]  # present, and not on the list

    @property
    def missing(self) -> list[Tag]:
        return list(self.absent.values())

    @property
    def missing_keys(self) -> list[str]:
        return list(self.absent)


def check_stock(
    expected: Iterable[str], tags: Iterable[Tag], present_states: Iterable[str] = ("here", "unknown")
) -> Stock:
    keys, states = list(expected), set(present_states)
    index = KeyIndex(keys)
    best: dict[str, Tag] = {}
    unexpected = []
    for tag in tags:
        found = index.find(tag.epc, tag.tid, tag.pc)
        if not found and tag.state in states:
            unexpected.append(tag)
        for key in found:
            best[key] = max(
                best.get(key, tag), tag, key=lambda one: (one.state == "here", one.state in states, one.last_seen or "")
            )
    listed = {key: best.get(key) or _unseen(key) for key in keys}
    present = {key: tag for key, tag in listed.items() if tag.state in states}
    return Stock(present, {key: tag for key, tag in listed.items() if key not in present}, unexpected)


def _unseen(key: str) -> Tag:
    epc, tid = (key, "") if key.startswith(("urn:", "(")) else key.partition("/")[::2]
    return Tag(epc, tid or None, "", "unseen", None, None, 0, None, [])
