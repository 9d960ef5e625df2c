"""One emitter's walk. It sweeps for unknown tags again and again, and in between it reads the known ones in turn."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from reader.mac.commands import Filter
from reader.mac.walk import pattern
from reader.mac.walk.agenda import Agenda, Request
from reader.mac.walk.conditions import Condition
from reader.mac.walk.cover import Region, regions
from reader.mac.walk.hearing import Level
from reader.mac.walk.judge import READ_HEADROOM, Heard
from reader.mac.walk.ladder import Ladder
from reader.mac.walk.questions import Aim, Question, Questions, seconds
from reader.mac.walk.search import Group, Search

# Seconds of re-reading for each second of sweeping: while nobody new answers, and while somebody does.
CALM_READING, BUSY_READING = 3.0, 0.2
REREADS = 6  # in one batch
NOISE_S = 1.0  # between measurements on every link
DEPARTED_KEPT, DEPARTED_TRIED = 256, 4
FIRST_HINTS, MORE_HINTS = 8, 64  # the first few tell the PC that the others will have
USEFUL_HINTS = 0.1
USUAL_PC_REST = "10000000000"  # user memory, and nothing else


@dataclass(slots=True)
class Known:
    level: Level
    read_s: float  # when the batch that last read it was planned, or earlier
    slowest: int = 0
    doubted: bool = False


class Walker:
    """Keep `questions.judge.now_s` up to date. `hints` are EPCs and TIDs that may be here, likeliest first."""

    def __init__(
        self,
        ladder: Ladder,
        filters: Sequence[Filter],
        hints: Sequence[tuple[str, str | None]],
        *,
        with_tid: bool,
        once: bool,
        report: Callable[[str, Heard], None],
        counts: Counter[str],
    ) -> None:
        self.questions = Questions(ladder, filters, counts)
        self.known: dict[str, Known] = {}
        self.searched_s = -math.inf  # a tag in reach has been read at or after this
        self.sweeps = self.found = 0
        self.quiet_sweeps = self.fruitless_sweeps = 0  # in a row: with no answer, and with no new tag
        self._with_tid, self._once, self._report = with_tid, once, report
        self._sweeping, self._reading = Agenda(), Agenda()
        self._search = Search(self.questions, self._sweeping.start, self._proved)
        self._waves = self._plan(hints)
        self._rota: deque[str] = deque()
        self._departed: dict[str, Level] = {}
        self._pc_rest = USUAL_PC_REST
        self._answered = False  # in this sweep
        self._reading_due_s = 0.0
        self._measure_noise()
        wave = next(self._waves)
        assert wave is not None
        self._wave = wave

    def next(self) -> Request | None:
        """The next batch to send. None if all wait for answers, and once at the end of each sweep if no tag is read."""
        if self._reading_due_s > 0 and (request := self._next_reading()):
            return request
        if request := self._next_sweeping():
            share = BUSY_READING if self._answered or not self.sweeps else CALM_READING
            self._reading_due_s += share * seconds(request.commands) if self._rota else 0
            return request
        return self._next_reading()

    def gain_changed(self, change_db: float) -> None:
        self.questions.judge.forget_noise()
        self._measure_noise()
        for tag in self.known.values():
            tag.level = tag.level.scaled(10 ** (change_db / 10))

    def _measure_noise(self) -> None:
        self._noise_at_s = self.questions.judge.now_s
        self._sweeping.start(self.questions.measure_noise(), True)

    def _next_reading(self) -> Request | None:
        if not (request := self._reading.next()):
            self._reading.start(self._reread())
            request = self._reading.next()
        self._reading_due_s = max(self._reading_due_s - seconds(request.commands), 0.0) if request else 0.0
        return request

    def _next_sweeping(self) -> Request | None:
        while not (request := self._sweeping.next()):
            if question := next(self._wave, None):
                self._sweeping.start(question)
            elif self._sweeping.open or (wave := next(self._waves)) is None:
                return None
            else:
                self._wave = wave
        return request

    def _plan(self, hints: Sequence[tuple[str, str | None]]) -> Iterator[Iterator[Question[None]] | None]:
        """Each wave of questions begins once the last is over, with all that it led to."""
        patterns = filter(None, (pattern.from_hex(epc, tid, self._with_tid) for epc, tid in hints))
        size = FIRST_HINTS
        while wave := list(islice(patterns, size)):
            found = self.found
            yield map(self._recall, wave)
            if size > FIRST_HINTS and self.found - found < USEFUL_HINTS * size:
                break  # walking to the rest is quicker
            size = max(2 * size, MORE_HINTS)
        while True:
            began_s, found, self._answered = self.questions.judge.now_s, self.found, False
            if self.sweeps and began_s > self._noise_at_s + NOISE_S:
                self._measure_noise()
            yield map(self._watch, regions(sorted(self.known)))
            self.sweeps += 1
            self.questions.counts["sweeps"] += 1
            self.quiet_sweeps = 0 if self._answered else self.quiet_sweeps + 1
            self.fruitless_sweeps = 0 if self.found > found else self.fruitless_sweeps + 1
            read_s = began_s if self._once else min((tag.read_s for tag in self.known.values()), default=began_s)
            self.searched_s = max(self.searched_s, min(began_s, read_s))
            yield None

    def _recall(self, hint: str) -> Question[None]:
        questions, weak = self.questions, self._search.weak_level
        rung = questions.judge.rung_for(weak) if weak else questions.ladder.top // 2
        conditions = tuple(pattern.conditions(hint))
        guess = pattern.condition_at(pattern.LENGTH_END, self._pc_rest)
        heard, guessed = yield from questions.ask(conditions, rung, questions.misses.repeats, guess)
        if heard:
            self._begin(conditions, hint, heard, guess if guessed else None)

    def _watch(self, region: Region) -> Question[None]:
        """On the slowest link, since a tag of any strength may be there."""
        questions, top = self.questions, self.questions.ladder.top
        heard, guessed = yield from questions.ask(region.conditions, top, questions.misses.repeats)
        if heard and region.guess:  # it may be a known tag that missed its Select
            heard, guessed = yield from questions.ask(
                region.conditions, top, questions.misses.repeats + 1, region.guess
            )
        if not heard:
            return
        self._answered = True
        departed = (each for each in reversed(self._departed) if all(pattern.meets(each, c) for c in region.conditions))
        for identity in list(islice(departed, DEPARTED_TRIED * heard.single)):
            if (yield from self._search.prove(identity, heard.level, silences=1)):
                return
        self._begin(region.conditions, pattern.anyone(self._with_tid), heard, region.guess if guessed else None)

    def _begin(self, conditions: tuple[Condition, ...], known: str, heard: Heard, guess: Condition | None) -> None:
        if guess:
            known = pattern.overlaid(known, pattern.position_of(guess), guess.mask)
        self._search.begin(Group(conditions, known, heard.level, heard.single))

    def _reread(self) -> Question[None]:
        questions, began_s, tags = self.questions, self.questions.judge.now_s, []
        for _ in range(min(len(self._rota), REREADS)):
            self._rota.rotate(-1)
            if not (tag := self.known[self._rota[-1]]).doubted:
                rung = max(questions.judge.rung_for(tag.level, READ_HEADROOM), tag.slowest)
                tags.append((self._rota[-1], Aim(rung, tag.level)))
        if not tags:
            return
        proofs = yield from questions.reread(tags)
        for (identity, aim), proof in zip(tags, proofs, strict=True):
            if not proof or identity not in self.known or (tag := self.known[identity]).doubted:
                continue
            if proof.read:
                questions.misses.count(1, 0)
                tag.level, tag.read_s, tag.slowest = proof.read.level, began_s, max(tag.slowest - 1, 0)
                self._report(identity, proof.read)
            else:
                tag.doubted = True
                self._reading.start(self._settle_doubt(identity, tag, aim.rung + 1, proof.silent))

    def _settle_doubt(self, identity: str, tag: Known, rung: int, silent: bool) -> Question[None]:
        questions = self.questions
        slowest, began_s = min(rung, questions.ladder.top), self.questions.judge.now_s
        if (yield from self._search.prove(identity, tag.level, questions.misses.repeats + 1, slowest)):
            questions.misses.count(1, silent)
            tag.slowest, tag.read_s, tag.doubted = slowest, began_s, False
            return
        del self.known[identity]
        self._rota.remove(identity)
        self._departed[identity] = tag.level
        if len(self._departed) > DEPARTED_KEPT:
            del self._departed[next(iter(self._departed))]

    def _proved(self, identity: str, heard: Heard) -> None:
        if tag := self.known.get(identity):
            tag.level = heard.level
            if self._once:
                return
        else:
            self.known[identity] = Known(heard.level, self.searched_s)
            self._departed.pop(identity, None)
            self._pc_rest = identity[pattern.LENGTH_END : pattern.EPC_AT]
            self.found += 1
            if not self._once:
                self._rota.append(identity)
        self._report(identity, heard)
