"""The batches of a walk, and what their answers say. No command in a batch depends on a reply.

Each question is a generator. It yields batches, is sent their answers whenever those come, and returns its finding.

    ask     S0 = the group                       | Query
    scan    SL = the group | S0 = a bit is 1     | Query B, Query A | S0 = the next bit is 1 | ...
    split   SL = the group | S0 = some bits' value | Query B        | S0 = their next value  | ...
    prove   S0 = nobody    | Query, unanswered   | S0 = the whole identity | Query, Query
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Generator, Sequence
from functools import cache, lru_cache
from itertools import chain
from operator import attrgetter
from typing import NamedTuple, TypeAlias, TypeVar, cast

from reader.mac.commands import Filter
from reader.mac.walk import pattern
from reader.mac.walk.conditions import NOBODY, Condition, mark, marking, narrow
from reader.mac.walk.hearing import Answer, Level, Misses, Noise
from reader.mac.walk.ladder import Command, Ladder

Finding = TypeVar("Finding")
Batch: TypeAlias = list[Command]
Question: TypeAlias = Generator[list[Batch], list[list[Answer | None]], Finding]

BATCH_S = 0.04  # a longer one loses more to a gap, and wastes more of a dwell's end
SL_SETTLES_S = 2e-3  # S0 has no persistence, so it needs no such time
SEARCH_HEADROOM, READ_HEADROOM = 3.0, 5.0
# The chance that any one tag answers in another's place. For a re-read that only matters just after a tag has left.
PROOF_RISK, REREAD_RISK = 1e-10, 1e-7
LEAST_PROOF_COMMANDS = 6  # a tag at the edge of its power misses far more than the average does
THINNING_QS = (1, 1, 1, 2, 2, 3, 4, 5, 6, 7, 8)
_VALUES = {(True, True): pattern.VARIES, (True, False): "1", (False, True): "0", (False, False): pattern.UNSEEN}
_SECONDS: Callable[[Command], float] = attrgetter("seconds")


class Heard(NamedTuple):
    level: Level
    single: bool
    answer: Answer
    rung: int


class Proof(NamedTuple):
    read: Heard | None
    silent: bool  # otherwise no read may mean interference, a missed command, or several tags with this identity


class Questions:
    def __init__(self, ladder: Ladder, filters: Sequence[Filter]) -> None:
        self.ladder, self._filters = ladder, filters
        self.misses = Misses()
        self.batch_s = BATCH_S
        self.counts: Counter[str] = Counter()
        self._select = ladder.select
        self._test = lru_cache(maxsize=pattern.CACHED)(self._build_test)
        self.forget_noise()

    def forget_noise(self) -> None:
        self._noise = [Noise(link) for link in self.ladder.links]

    def rung_for(self, level: Level, headroom: float = SEARCH_HEADROOM) -> int:
        for rung, noise in enumerate(self._noise):
            if noise.headroom(level) >= headroom:
                return rung
        return self.ladder.top

    def measure_noise(self) -> Question[None]:
        batches = [[self.ladder.nobody(rung)] * max(noise.slots_wanted, 2) for rung, noise in enumerate(self._noise)]
        answers = yield [[self._select(mark("S0", NOBODY)), *batch] for batch in batches]
        for noise, empty in zip(self._noise, answers, strict=True):
            noise.learn([each for each in empty if each])

    def ask(
        self, conditions: Sequence[Condition], rung: int, repeats: int, guess: Condition | None = None
    ) -> Question[tuple[Heard | None, bool]]:
        """Whether any tag meets the conditions, and whether all that do hold the guess."""
        queries = [self.ladder.query(rung, "B", fit=True)] * min(repeats, 2)
        batch = [*map(self._select, marking("S0", conditions, self._filters, repeats)), *queries]
        if guess:
            batch += [self._select(narrow("S0", guess.negated()))] * repeats + queries
        while True:
            empty = [self.ladder.nobody(rung)] * max(self._noise[rung].slots_wanted, 1)
            (answers,) = yield [batch + empty]
            slots = [each for each in answers[: -len(empty)] if each]
            if self._quiet(rung, answers[-len(empty) :]) and len(slots) == len(answers) - len(empty):
                heard = [self._heard(rung, each) for each in slots]
                return next(filter(None, heard[: len(queries)]), None), bool(guess) and not any(heard[len(queries) :])

    def scan(self, group: Sequence[Condition], positions: Sequence[int], rung: int, both: bool) -> Question[list[str]]:
        """Each bit's character in the group's pattern. Unless `both` values are asked for, silence counts as 0."""
        queries = [self.ladder.query(rung, target, in_sl=True) for target in ("B", "A")[: 1 + both]]
        repeats = self.misses.repeats
        tests = [[self._select(_mark_ones(at))] * repeats + queries for at in positions]
        found = yield from self._poll(group, tests, len(queries), rung)
        answered = list(map(self._noise[rung].answered, chain.from_iterable(found)))
        self.counts["queries"] += len(answered)
        self.counts["answers"] += sum(answered)
        if not both:
            return ["01"[one] for one in answered]
        return [_VALUES[pair] for pair in zip(answered[::2], answered[1::2], strict=True)]

    def split(self, group: Sequence[Condition], cells: Sequence[Condition], rung: int) -> Question[list[Heard | None]]:
        """Who in the group meets each of these conditions."""
        repeats = self.misses.repeats
        queries = [self.ladder.query(rung, "B", in_sl=True, fit=True)] * min(repeats, 2)
        tests = [[self._select(mark("S0", cell))] * repeats + queries for cell in cells]
        found = yield from self._poll(group, tests, len(queries), rung)
        return [self._heard(rung, slots[0]) or (self._heard(rung, slots[1]) if slots[1:] else None) for slots in found]

    def prove(self, identity: str, rung: int, thin: bool) -> Question[Proof]:
        """With `thin`, some Queries let only a share of the tags answer, in case many have this identity."""
        ladder, filtered = self.ladder, bool(self._filters)
        while True:
            commands = max(self.misses.commands_for(PROOF_RISK), LEAST_PROOF_COMMANDS)
            batch = [*map(self._select, marking("SL", (), self._filters, commands // 2))] if filtered else []
            test = self._test(identity, rung, commands, self.misses.repeats, filtered)
            batch += test + test[-1:] + [ladder.nobody(rung)] * self._noise[rung].slots_wanted
            batch += [ladder.query(rung, "B", in_sl=filtered, fit=True, q=q) for q in THINNING_QS if thin]
            (answers,) = yield [batch]
            if all(answers):
                break
        slots = [each for each in answers if each]
        self._noise[rung].learn([slots[0], *slots[3 : len(slots) - thin * len(THINNING_QS)]])
        stray, first, second, *more = (self._heard(rung, each) for each in slots)
        if first or second:
            self.misses.count(2, not (first and second))
        if stray or not (first and second):
            return Proof(None, not (stray or first or second))
        clean = (each for each in (first, second, *more) if each and each.answer.clean)
        return Proof(next(clean, None), False)

    def reread(self, tags: Sequence[tuple[str, int]]) -> Question[list[Proof | None]]:
        """One try for each identity, on its rung. None if that try was lost."""
        commands = max(self.misses.commands_for(REREAD_RISK), 3)
        batch: Batch = []
        for identity, rung in tags:
            # Before the first, any number of tags may be marked.
            batch += self._test(identity, rung, commands + 2 * (not batch), self.misses.repeats, False)
        (answers,) = yield [batch]
        proofs: list[Proof | None] = []
        for (_, rung), empty, answer in zip(tags, answers[::2], answers[1::2], strict=True):
            if not (empty and answer):
                proofs.append(None)
                continue
            self._noise[rung].learn([empty])
            stray, heard = self._heard(rung, empty), self._heard(rung, answer)
            proofs.append(Proof(heard if heard and answer.clean and not stray else None, not heard))
        return proofs

    def _build_test(self, identity: str, rung: int, commands: int, repeats: int, in_sl: bool) -> Batch:
        """Another tag answers the second Query, and not the first, only by missing so many commands."""
        first, *rest = pattern.conditions(identity)
        query = self.ladder.query(rung, "B", in_sl=in_sl, fit=True)
        clearing = [self._select(mark("S0", NOBODY))] * max(commands - 1 - repeats, 1)
        selects = [mark("S0", first)] * repeats + [narrow("S0", each) for each in rest] * commands
        return [*clearing, self.ladder.query(rung, "B"), *map(self._select, selects), query]

    def _poll(
        self, group: Sequence[Condition], tests: Sequence[Batch], queries: int, rung: int
    ) -> Question[list[list[Answer]]]:
        """Puts each test to the group, again and again if its answers are lost."""
        found: dict[int, list[Answer]] = {}
        while left := [index for index in range(len(tests)) if index not in found]:
            opening = [*map(self._select, marking("SL", group, self._filters, self.misses.repeats))]
            nobody = self.ladder.nobody(rung)
            empty = max(int((SL_SETTLES_S - tests[0][0].seconds) / nobody.seconds) + 1, self._noise[rung].slots_wanted)
            opening += [nobody] * empty
            size = max(int((self.batch_s - seconds(opening)) / seconds(tests[0])), 2)
            count = -(-len(left) // size)
            shares = [left[len(left) * k // count : len(left) * (k + 1) // count] for k in range(count)]
            replies = yield [opening + [command for index in share for command in tests[index]] for share in shares]
            for share, answers in zip(shares, replies, strict=True):
                if self._quiet(rung, answers[:empty]):
                    for index, at in zip(share, range(empty, len(answers), queries), strict=True):
                        if all(slots := answers[at : at + queries]):
                            found[index] = cast("list[Answer]", slots)
        return [found[index] for index in range(len(tests))]

    def _quiet(self, rung: int, answers: Sequence[Answer | None]) -> bool:
        """Learns from empty slots. False if they were lost, or most of them seem to hold an answer."""
        noise, empty = self._noise[rung], [each for each in answers if each]
        noise.learn(empty)
        return not noise.slots_wanted and 2 * sum(map(noise.answered, empty)) < len(empty)

    def _heard(self, rung: int, answer: Answer) -> Heard | None:
        noise = self._noise[rung]
        self.counts["queries"] += 1
        if not noise.answered(answer):
            return None
        self.counts["answers"] += 1
        return Heard(noise.level(answer), answer.single, answer, rung)


@cache
def _mark_ones(position: int) -> str:
    return mark("S0", pattern.condition_at(position, "1"))


def seconds(batch: Batch) -> float:
    return sum(map(_SECONDS, batch))
