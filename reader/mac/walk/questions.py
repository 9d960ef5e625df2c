"""The batches of a walk, and what their answers say. No command in a batch depends on a reply.

Each question is a generator. It yields batches, is sent their answers whenever those come, and returns its finding.

    ask     S0 = the group                       | Query
    scan    SL = the group | S0 = a bit is 1     | Query B, Query A | S0 = the next bit is 1 | ...
    split   SL = the group | S0 = some bits' value | Query B        | S0 = their next value  | ...
    prove   S0 = nobody    | Query, unanswered   | S0 = the whole identity | Query, Query
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Generator, Sequence
from functools import cache, lru_cache
from itertools import chain
from operator import attrgetter
from typing import NamedTuple, TypeAlias, TypeVar

from reader.mac.commands import Filter
from reader.mac.walk import pattern
from reader.mac.walk.conditions import NOBODY, Condition, mark, marking, narrow
from reader.mac.walk.hearing import Answer, Level, Misses
from reader.mac.walk.judge import Heard, Judge
from reader.mac.walk.ladder import Command, Ladder

Finding = TypeVar("Finding")
Batch: TypeAlias = list[Command]
Question: TypeAlias = Generator[list[Batch], list[list[Answer | None]], Finding]

BATCH_S = 0.04  # a longer one loses more to a gap, and wastes more of a dwell's end
SL_SETTLES_S = 2e-3  # S0 has no persistence, so it needs no such time
EXPOSED_S = 6e-3  # between empty slots, while jamming could pass for a tag
# The chance that any one tag answers in another's place. For a re-read that only matters just after a tag has left.
PROOF_RISK, REREAD_RISK = 1e-10, 1e-7
LEAST_PROOF_COMMANDS = 6  # a tag at the edge of its power misses far more than the average does
THINNING_QS = (1, 1, 1, 2, 2, 3, 4, 5, 6, 7, 8)
_VALUES = {(True, True): pattern.VARIES, (True, False): "1", (False, True): "0", (False, False): pattern.UNSEEN}
_SECONDS: Callable[[Command], float] = attrgetter("seconds")


class Aim(NamedTuple):
    """The link for a question, and the level of the weakest tag that it is about."""

    rung: int
    level: Level


class Proof(NamedTuple):
    read: Heard | None
    silent: bool  # otherwise no read may mean interference, a missed command, or several tags with this identity


class Questions:
    def __init__(self, ladder: Ladder, filters: Sequence[Filter], counts: Counter[str]) -> None:
        self.ladder, self._filters, self.counts = ladder, filters, counts
        self.judge, self.misses = Judge(ladder, counts), Misses()
        self.batch_s = BATCH_S
        self._select = ladder.select
        self._test = lru_cache(maxsize=pattern.CACHED)(self._build_test)

    def measure_noise(self) -> Question[None]:
        judge, rungs = self.judge, list(range(self.ladder.top + 1))
        while rungs:
            replies = yield [[self._select(mark("S0", NOBODY)), *judge.empty_slots(rung, 2)] for rung in rungs]
            for rung, answers in zip(rungs, replies, strict=True):
                judge.calm(rung, answers)
            rungs = [rung for rung in rungs if judge.empty_slots(rung, 0)]

    def ask(
        self, conditions: Sequence[Condition], rung: int, repeats: int, guess: Condition | None = None
    ) -> Question[tuple[Heard | None, bool]]:
        """Whether any tag meets the conditions, and whether all that do hold the guess."""
        judge, queries = self.judge, [self.ladder.query(rung, "B", fit=True)] * min(repeats, 2)
        batch = [*map(self._select, marking("S0", conditions, self._filters, repeats)), *queries]
        if guess:
            batch += [self._select(narrow("S0", guess.negated()))] * repeats + queries
        while True:
            before = judge.empty_slots(rung, judge.wary)
            (answers,) = yield [[batch[0], *before, *batch[1:], self.ladder.nobody(rung)]]
            calm, slots = judge.calm(rung, [*answers[: len(before)], answers[-1]]), _whole(answers[len(before) : -1])
            # An answer far above the jamming needs no calm, but silence does.
            heard = judge.heard(rung, slots) if slots and calm is not None and not judge.empty_slots(rung, 0) else []
            first = next(filter(None, heard[: len(queries)]), None)
            if heard and (calm or (first and first.sure)):
                return first, bool(guess) and not any(heard[len(queries) :])

    def scan(self, group: Sequence[Condition], positions: Sequence[int], aim: Aim, both: bool) -> Question[list[str]]:
        """Each bit's character in the group's pattern. Unless `both` values are asked for, silence counts as 0."""
        queries = [self.ladder.query(aim.rung, target, in_sl=True) for target in ("B", "A")[: 1 + both]]
        repeats = self.misses.repeats
        tests = [[self._select(_mark_ones(at))] * repeats + queries for at in positions]
        answered = self.judge.answered(aim.rung, (yield from self._poll(group, tests, len(queries), aim)), aim.level)
        if not both:
            return ["01"[one] for one in answered]
        return [_VALUES[pair] for pair in zip(answered[::2], answered[1::2], strict=True)]

    def split(self, group: Sequence[Condition], cells: Sequence[Condition], aim: Aim) -> Question[list[Heard | None]]:
        """Who in the group meets each of these conditions. Unsure answers are left out, or they would multiply."""
        repeats = self.misses.repeats
        queries = [self.ladder.query(aim.rung, "B", in_sl=True, fit=True)] * min(repeats, 2)
        tests = [[self._select(mark("S0", cell))] * repeats + queries for cell in cells]
        heard = self.judge.heard(aim.rung, (yield from self._poll(group, tests, len(queries), aim)))
        sure = [each if each and each.sure else None for each in heard]
        return [sure[at] or sure[at + len(queries) - 1] for at in range(0, len(sure), len(queries))]

    def prove(self, identity: str, aim: Aim, thin: bool) -> Question[Proof]:
        """With `thin`, some Queries let only a share of the tags answer, in case many have this identity."""
        judge, rung, filtered = self.judge, aim.rung, bool(self._filters)
        while True:
            commands = max(self.misses.commands_for(PROOF_RISK), LEAST_PROOF_COMMANDS)
            batch = [*map(self._select, marking("SL", (), self._filters, commands // 2))] if filtered else []
            test = self._test(identity, rung, commands, self.misses.repeats, filtered)
            empty = judge.empty_slots(rung, judge.exposed(*aim))
            batch += test + test[-1:] + empty
            batch += [self.ladder.query(rung, "B", in_sl=filtered, fit=True, q=q) for q in THINNING_QS if thin]
            (answers,) = yield [batch]
            calm = judge.calm(rung, answers[3 : 3 + len(empty)], aim.level)
            if calm is not False and (slots := _whole(answers[:3] + answers[3 + len(empty) :])):
                break
        stray, first, second, *more = judge.heard(rung, slots, aim.level)
        if not judge.wary and (first or second):
            self.misses.count(2, not (first and second))
        if stray or not (first and second):
            return Proof(None, not (stray or first or second))
        clean = (each for each in (first, second, *more) if each and each.answer.clean)
        return Proof(next(clean, None), False)

    def reread(self, tags: Sequence[tuple[str, Aim]]) -> Question[list[Proof | None]]:
        """One try for each identity. None if that try was lost."""
        commands, repeats = max(self.misses.commands_for(REREAD_RISK), 3), self.misses.repeats
        batches: list[Batch] = []
        room_s = 0.0
        for identity, aim in tags:
            test = self._test(identity, aim.rung, commands, repeats, False)
            if (room_s := room_s - seconds(test)) > 0:
                batches[-1] += test
            else:  # any number of tags may be marked before the first
                batches.append([*self._test(identity, aim.rung, commands + 2, repeats, False)])
                room_s = self.batch_s - seconds(batches[-1])
        answers = [*chain.from_iterable((yield batches))]
        proofs: list[Proof | None] = []
        for (_, (rung, level)), empty, answer in zip(tags, answers[::2], answers[1::2], strict=True):
            if empty and answer and not self.judge.empty_slots(rung, 0):
                stray, heard = self.judge.heard(rung, (empty, answer), level)
                if not stray:  # which is a tag that has missed its Selects, as likely as not
                    self.judge.calm(rung, [empty], level)
                proofs.append(Proof(heard if heard and answer.clean and not stray else None, not heard))
            else:
                proofs.append(None)
        return proofs

    def _build_test(self, identity: str, rung: int, commands: int, repeats: int, in_sl: bool) -> Batch:
        """Another tag answers the second Query, and not the first, only by missing so many commands."""
        first, *rest = pattern.conditions(identity)
        query = self.ladder.query(rung, "B", in_sl=in_sl, fit=True)
        clearing = [self._select(mark("S0", NOBODY))] * max(commands - 1 - repeats, 1)
        selects = [mark("S0", first)] * repeats + [narrow("S0", each) for each in rest] * commands
        return [*clearing, self.ladder.query(rung, "B"), *map(self._select, selects), query]

    def _poll(
        self, group: Sequence[Condition], tests: Sequence[Batch], queries: int, aim: Aim
    ) -> Question[list[Answer]]:
        """Puts each test to the group, until its answers come back between two calm empty slots."""
        judge, found = self.judge, dict[int, list[Answer]]()
        nobody, test_s = self.ladder.nobody(aim.rung), seconds(tests[0])
        while left := [index for index in range(len(tests)) if index not in found]:
            opening = [*map(self._select, marking("SL", group, self._filters, self.misses.repeats))]
            empty = judge.empty_slots(aim.rung, max(int((SL_SETTLES_S - tests[0][0].seconds) / nobody.seconds), 0) + 1)
            stretch = max(int(EXPOSED_S / test_s), 1) if judge.exposed(*aim) else len(tests)
            room_s = self.batch_s - seconds(opening + empty) - nobody.seconds
            count = math.ceil(len(left) / max(int(room_s / (test_s + nobody.seconds / stretch)), 2))
            shares = [left[len(left) * k // count : len(left) * (k + 1) // count] for k in range(count)]
            plans = [[share[at : at + stretch] for at in range(0, len(share), stretch)] for share in shares]
            replies = yield [
                [*opening, *empty, *(each for part in plan for each in chain(*(tests[k] for k in part), [nobody]))]
                for plan in plans
            ]
            for plan, answers in zip(plans, replies, strict=True):
                judge.calm(aim.rung, answers[: len(empty) - 1])
                calm_before, at = judge.calm(aim.rung, [answers[len(empty) - 1]], aim.level), len(empty)
                for part in plan:
                    end = at + queries * len(part)
                    calm_after = judge.calm(aim.rung, [answers[end]], aim.level)
                    for index, first in zip(part, range(at, end, queries), strict=True):
                        if (
                            calm_before
                            and calm_after is not False
                            and (slots := _whole(answers[first : first + queries]))
                        ):
                            found[index] = slots
                    calm_before, at = calm_after, end + 1
        return [each for index in range(len(tests)) for each in found[index]]


def _whole(answers: list[Answer | None]) -> list[Answer]:
    """Empty if any was lost."""
    return [] if None in answers else answers  # type: ignore[return-value]


@cache
def _mark_ones(position: int) -> str:
    return mark("S0", pattern.condition_at(position, "1"))


def seconds(batch: Batch) -> float:
    return sum(map(_SECONDS, batch))
