"""From "someone answers" to proved identities.

A scan finds the bits that a group has in common, which for stock is most of them. A split divides the group by a few
of the bits that vary, and each part inherits what is known. A part of one tag is scanned, and then proved. Any of these
steps may go wrong and lose a tag, which the next sweep finds again. Only the proof has to be right.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import takewhile

from reader.gen2.bits import to_bits
from reader.mac.walk import pattern
from reader.mac.walk.conditions import Condition
from reader.mac.walk.hearing import Level
from reader.mac.walk.judge import READ_HEADROOM, Heard
from reader.mac.walk.questions import Aim, Question, Questions

USUAL_CROWD = 16  # in a group, while no single tag has been heard to compare it with
CELLS_PER_TAG = 1.5
MOST_SPLIT_BITS, CAUTIOUS_SPLIT_BITS = 6, 4
SERIAL_BITS = 24  # a group with more open bits may be of one product, which a split would not divide
SPLIT_SPAN = 24
MERGED_BITS = 45  # one longer mask is quicker than two Selects, up to this gap
SETBACKS = 4
PROOFS = 5
SINGLES_KEPT = 32


@dataclass(frozen=True)
class Group:
    conditions: tuple[Condition, ...]  # they mark it
    pattern: str
    level: Level
    single: bool
    undivided: bool = False  # by the last split, so its other open bits may be common too
    slowest: int = 0  # the rung that it needs, at least


class Search:
    def __init__(
        self,
        questions: Questions,
        start: Callable[[Question[None], bool], None],
        report: Callable[[str, Heard], None],
    ) -> None:
        """`start` takes a question to go on with, and whether it is urgent. `report` takes each proved identity."""
        self._questions, self._start, self._report = questions, start, report
        self._singles: deque[Level] = deque(maxlen=SINGLES_KEPT)

    @property
    def weak_level(self) -> Level | None:
        """Of single tags, lately."""
        return min(self._singles, key=lambda level: level.total, default=None)

    def begin(self, group: Group) -> None:
        # Crowds go first: they have the most round trips before them.
        self._start(self._explore(group), not group.single)

    def prove(self, identity: str, level: Level, silences: int, slowest: int = 0) -> Question[bool]:
        """Reports the tag if it is there. It is given up after so many silences, each on a slower link."""
        questions, unclear = self._questions, 0
        rung = max(questions.judge.rung_for(level, READ_HEADROOM), slowest)
        for _ in range(PROOFS):
            proof = yield from questions.prove(identity, Aim(rung, level), thin=unclear > 0)
            questions.counts["proofs"] += 1
            if proof.read:
                questions.counts["proved"] += 1
                self._singles.append(proof.read.level)
                self._report(identity, proof.read)
                return True
            silences, unclear = silences - proof.silent, unclear + (not proof.silent)
            if not silences:
                break
            rung = questions.ladder.top if proof.silent else min(rung + 1, questions.ladder.top)
        return False

    def _explore(self, group: Group) -> Question[None]:
        questions = self._questions
        before_scan, setbacks = None, 0  # what to go back to if the proof fails
        while setbacks < SETBACKS:
            group = replace(group, pattern=pattern.sized(group.pattern))
            positions = pattern.open_positions(group.pattern)
            unseen = [at for at in positions if group.pattern[at] == pattern.UNSEEN]
            if not positions:
                if (yield from self.prove(group.pattern, group.level, questions.misses.repeats, group.slowest)):
                    return
                if not before_scan:
                    return
                group, before_scan, setbacks = replace(group, pattern=before_scan, single=False), None, setbacks + 2
                group = replace(group, undivided=True)
                continue
            if unseen or group.single or group.undivided:
                before_scan = group.pattern
                scanned = yield from self._scan(group, positions if group.single or group.undivided else unseen)
            elif (yield from self._split(group, positions)):
                return
            else:
                scanned = None
            if scanned:
                group = scanned
                continue
            # The group has gone, or never was, or is too weak for this link.
            slower = min(self._aim(group).rung + 1, questions.ladder.top)
            heard, _ = yield from questions.ask(group.conditions, questions.ladder.top, questions.misses.repeats)
            if not heard:
                return
            group = replace(group, level=heard.level, single=heard.single, undivided=True, slowest=slower)
            setbacks += 1

    def _scan(self, group: Group, positions: list[int]) -> Question[Group | None]:
        """None if too few bits were answered."""
        questions, aim = self._questions, self._aim(group)
        # A wrong 0 would cost a whole scan, so silence is trusted only in good air, and not for the lengths.
        good_air = questions.misses.rare and not questions.judge.exposed(*aim)
        strong = group.single and questions.judge.rung_for(group.level, READ_HEADROOM) <= aim.rung
        both = not (good_air and strong) or positions[0] < pattern.LENGTH_END
        values = yield from questions.scan(group.conditions, positions, aim, both)
        silent, varying = values.count(pattern.UNSEEN), values.count(pattern.VARIES)
        if 2 * silent > len(values):
            return None
        if both and group.single and not varying:
            questions.misses.count(len(values), silent)
        found = pattern.with_values(group.pattern, zip(positions, values, strict=True))
        return replace(group, pattern=found, single=group.single and not varying, undivided=False)

    def _split(self, group: Group, positions: list[int]) -> Question[bool]:
        """False if nobody answered."""
        most = MOST_SPLIT_BITS if len(positions) <= SERIAL_BITS else CAUTIOUS_SPLIT_BITS
        count = min(max(round(math.log2(CELLS_PER_TAG * self._crowd(group))), 2), most)
        first, section = positions[0], pattern.section(positions[0])
        chosen = list(takewhile(lambda at: at < first + SPLIT_SPAN and pattern.section(at) == section, positions))[
            :count
        ]
        values = (to_bits(value, len(chosen)) for value in range(1 << len(chosen)))
        patterns = [
            pattern.with_values(group.pattern[: chosen[-1] + 1], zip(chosen, bits, strict=True)) for bits in values
        ]
        cells = [pattern.condition_at(first, each[first:]) for each in patterns]
        found = yield from self._questions.split(group.conditions, cells, self._aim(group))
        parts = sum(map(bool, found))
        for head, cell, heard in zip(patterns, cells, found, strict=True):
            if heard:
                if heard.single:
                    self._singles.append(heard.level)
                known = pattern.overlaid(group.pattern, 0, head)
                conditions = _narrowed(group.conditions, cell, known)
                self.begin(Group(conditions, known, heard.level, heard.single, parts == 1))
        return parts > 0

    def _crowd(self, group: Group) -> float:
        if not self._singles:
            return USUAL_CROWD
        return max(group.level.total * len(self._singles) / sum(level.total for level in self._singles), 2.0)

    def _aim(self, group: Group) -> Aim:
        """For the group's weakest tag. One that is weaker still is left to a later sweep, in which it is alone."""
        level, weak = group.level, self.weak_level
        if not group.single:
            level = level.scaled(min(weak.total / level.total, 1 / 3) if weak else 1 / (2 * USUAL_CROWD))
        return Aim(max(self._questions.judge.rung_for(level), group.slowest), level)


def _narrowed(conditions: tuple[Condition, ...], cell: Condition, known: str) -> tuple[Condition, ...]:
    """The conditions and the cell's, in as few Selects as may be."""
    if not cell.mask:
        return (*conditions, cell)
    kept, at = [], pattern.position_of(cell)
    for each in conditions:
        if each.wanted and each.mask and each.bank == cell.bank and 0 <= cell.pointer - each.end <= MERGED_BITS:
            start = pattern.position_of(each)
            mask = each.mask + known[start + len(each.mask) : at] + cell.mask
            if not mask.strip("01") and len(mask) <= 2 * MERGED_BITS:
                cell, at = Condition(cell.bank, each.pointer, mask), start
                continue
        if each.wanted or not each.contradicts(cell):
            kept.append(each)
    return (cell, *kept)
