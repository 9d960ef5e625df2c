"""One emitter's bursts: feeds each with its walker's batches, and returns their answers."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from reader._ext.receiver.events import ReadEvent
from reader._ext.walk.answer import Answer
from reader.errors import RadioError
from reader.live.batching import EventBatcher
from reader.live.emitter import Emitter
from reader.live.settings import InventorySettings
from reader.live.tasks import Task
from reader.live.transceiver import Transceiver
from reader.live.walk.link import LinkChoice
from reader.mac.walk import pattern
from reader.mac.walk.agenda import Request
from reader.mac.walk.judge import Heard
from reader.mac.walk.pacing import Pacing
from reader.mac.walk.questions import BATCH_S, seconds
from reader.mac.walk.walker import Walker
from reader.phy.frames import AirEvent

ENDS_S = 0.6e-3  # a burst's ramps and its closing command
QUICK_S = 0.01  # every radio's queue outlasts a round trip and a block of this length
REHEARSAL_S = 60.0
MOST_HINTS = 10_000
JUDGED_SLOTS = 100
HOPELESS_JUDGEMENTS = 20


class _Counts(NamedTuple):
    sent: int
    heard: int
    gaps: int
    losses: int
    overflows: int


class Lane:
    def __init__(
        self, settings: InventorySettings, transceiver: Transceiver, batcher: EventBatcher, emitter: Emitter
    ) -> None:
        self._settings, self._transceiver, self._batcher = settings, transceiver, batcher
        self.emitter, self.pacing = emitter, Pacing()
        self._link = LinkChoice(settings, transceiver)
        self._hints = settings.known_tags
        self._held: Request | None = None  # it did not fit in the last burst
        self._reported: set[str] = set()  # with --once, a change of link must not repeat them
        self._reads: list[AirEvent] = []
        self._slots, self._lost_slots, self._broke = 0, 0, False  # since the last judgement
        self._hopeless = self._unbroken = 0  # bad judgements in a row
        self._task, self._gain_db = Task(), 0.0
        self.walker: Walker | None = None
        self.last_rung = 0
        self._capacity_s, self._rehearse_at_s, self._rehearsed_s = math.inf, 0.0, 0.0
        self.counts: Counter[str] = Counter()

    def begin(self, task: Task) -> None:
        """A fresh walk, which first asks for the tags that the last one knew."""
        settings = self._settings
        self._reported = self._reported if task is self._task else set()
        if self.walker and self.walker.known:
            known = [(words[4:], tid) for words, tid in map(pattern.to_hex, self.walker.known)]
            # A filter may have hidden the others.
            self._hints = tuple(dict.fromkeys([*known, *self._hints[: MOST_HINTS * bool(self._task.filters)]]))
        ladder = self._link.ladder(self._tx_rate_hz)
        self._task, self._held, self._gain_db = task, None, self._transceiver.gain.gain_db
        self.walker = Walker(
            ladder,
            settings.filters(task),
            self._hints,
            with_tid=settings.read_tid,
            once=task.once,
            report=self._report,
            counts=self.counts,
        )

    @property
    def trip_s(self) -> float:
        return max(self.emitter.trip_s - self.emitter.block_s, 0.0)

    @property
    def rehearsal_due(self) -> bool:
        return self._transceiver.now_s >= self._rehearse_at_s

    @property
    def hears_badly(self) -> bool:
        """So silence says little, and slower commands may yet find tags."""
        return self._link.can_slow and not self._broke and (self._unbroken > 0 or 2 * self._lost_slots > self._slots)

    @property
    def _tx_rate_hz(self) -> float:
        return self.emitter.port.rate_hz if self.emitter.port else self._transceiver.rate_hz

    @property
    def margin_s(self) -> float:
        return self.pacing.margin_s(self.emitter.longest_block_s + self._transceiver.block_s)

    def rehearse(self) -> None:
        """Finds out whether bursts must be short: at first, and now and then while they are short or have gaps."""
        transceiver, emitter = self._transceiver, self.emitter
        assert emitter.transmitter and emitter.port
        self._capacity_s, needed_s = math.inf, self.trip_s + transceiver.block_s
        if needed_s > QUICK_S and emitter.port.queue_samples / emitter.port.rate_hz < needed_s + self.margin_s:
            transceiver.burst.margin_s = self.margin_s
            self._capacity_s = transceiver.burst.rehearse(emitter.transmitter, self.trip_s) or math.inf
            if self._capacity_s < math.inf:
                transceiver.rest(emitter.transmitter.drained_s)
        self._rehearsed_s = transceiver.now_s
        self._rehearse_at_s = transceiver.now_s + REHEARSAL_S if self._capacity_s < math.inf else math.inf

    def needed_s(self) -> float | None:
        """For the shortest burst that gets on with the walk. None if a sweep has just ended."""
        assert self.walker
        if (gain_db := self._transceiver.gain.gain_db) != self._gain_db:
            self.walker.gain_changed(gain_db - self._gain_db)
            self._gain_db = gain_db
        self.walker.questions.batch_s = min(BATCH_S, self._capacity_s - self.pacing.settle_s - ENDS_S)
        request = self._next()
        return self.pacing.settle_s + seconds(request.commands) + ENDS_S if request else None

    def burst(
        self, limit_s: float, longest_s: float, must_stop: Callable[[], bool], should_end: Callable[[float], bool]
    ) -> Iterator[None]:
        """The carrier is off by `limit_s`. `should_end` is told how long it has been on."""
        transceiver, burst, emitter, pacing = self._transceiver, self._transceiver.burst, self.emitter, self.pacing
        assert emitter.transmitter and self.walker
        questions = self.walker.questions
        longest_s = min(longest_s, self._capacity_s - ENDS_S)
        follows_zeros = emitter.transmitter.drained_s > burst.present_s + self.trip_s
        burst.margin_s = self.margin_s
        burst.light(
            emitter.transmitter, questions.ladder.pie, self.trip_s, transceiver.patience_s(emitter), pacing.settle_s
        )
        sent: deque[Request] = deque()
        before = counts = self._counts()
        began_s = transceiver.now_s
        self._feed(sent, limit_s, longest_s, first=True)
        while burst.active:
            burst.run()
            self._hand_back(sent)
            last, counts = counts, self._counts()
            self._keep_pace(last, counts)
            # The clock that paces the transmitter is set right only between bursts.
            time_lost = counts.losses > last.losses or (
                counts.overflows > last.overflows and not transceiver.counts_samples
            )
            if must_stop():
                transceiver.carrier_off()
                self._hand_back(sent)
            elif burst.end_s > limit_s:  # a gap has delayed it
                burst.abort()
            elif burst.unheard or time_lost or should_end(transceiver.now_s - began_s) or self._misheard():
                burst.finish()
            self._feed(sent, limit_s, longest_s, first=False)
            yield
        transceiver.carrier_off()
        transceiver.check_receiver()
        pacing.passed(transceiver.now_s - began_s)
        if burst.failed:
            transceiver.retire({emitter: emitter.refusal()})
        elif not must_stop():
            self._learn(counts.heard > before.heard, None if follows_zeros else burst.lateness_s)

    def _feed(self, sent: deque[Request], limit_s: float, longest_s: float, *, first: bool) -> None:
        """Adds the batches that the next run needs, or else the end. The first may be longer than a turn."""
        burst = self._transceiver.burst
        while burst.hungry:
            request = self._next()
            length_s = seconds(request.commands) if request else math.inf
            room_s = min(limit_s - ENDS_S - burst.end_s, math.inf if first else longest_s - burst.length_s)
            if not request or length_s > room_s:
                burst.finish()
                return
            burst.add(request.commands)
            burst.pause(min(self.pacing.idle * length_s, room_s - length_s, longest_s - burst.length_s))
            sent.append(request)
            self._held, first = None, False

    def _counts(self) -> _Counts:
        return _Counts(*self._transceiver.burst.counts, self._transceiver.rx.overflows)

    def _keep_pace(self, last: _Counts, counts: _Counts) -> None:
        transceiver, burst, pacing = self._transceiver, self._transceiver.burst, self.pacing
        block_s = transceiver.block_s
        self._broke |= counts[2:] != last[2:]
        if counts.gaps > last.gaps:
            pacing.starved()
            self._rehearse_at_s = min(self._rehearse_at_s, self._rehearsed_s + REHEARSAL_S)
        if counts.overflows > last.overflows:
            pacing.overflowed()
        elif counts.losses > last.losses and transceiver.counts_samples:  # so they were lost on their way out
            pacing.overfilled()
        pacing.ran(burst.present_s - transceiver.now_s - block_s, burst.longest_wait_s - block_s)
        burst.margin_s = self.margin_s

    def _next(self) -> Request | None:
        assert self.walker
        self.walker.questions.judge.now_s = self._transceiver.now_s
        self._held = self._held or self.walker.next()
        return self._held

    def _hand_back(self, sent: deque[Request]) -> None:
        for answers in self._transceiver.burst.take():
            self._slots, self._lost_slots = self._slots + len(answers), self._lost_slots + answers.count(None)
            sent.popleft().answer([*answers])
        if self._reads:
            self._batcher.collect()
            self._batcher.add(self._reads)
            self._reads = []

    def _report(self, identity: str, heard: Heard) -> None:
        assert self.walker and isinstance(heard.answer, Answer)
        if self._task.once:
            if identity in self._reported:
                return
            self._reported.add(identity)
        read = ReadEvent()
        heard.answer.describe(read)
        read.words, read.tid = pattern.to_hex(identity)
        read.miller, read.mode = self.walker.questions.ladder.links[heard.rung].miller, "walk"
        self.last_rung = heard.rung
        if read.tid or not self._settings.read_tid:
            self._reads.append(read)
            self.emitter.reads += 1
        else:
            self.counts["no_tid"] += 1

    def _misheard(self) -> bool:
        """Most slots are lost. Otherwise the count starts again."""
        if self._slots < JUDGED_SLOTS:
            return False
        if 2 * self._lost_slots > self._slots:
            return True
        self._slots, self._lost_slots, self._broke = 0, 0, False
        self._hopeless = self._unbroken = 0
        return False

    def _learn(self, heard: bool, lateness_s: float | None) -> None:
        transceiver, emitter = self._transceiver, self.emitter
        assert self.walker
        self.pacing.began(transceiver.burst.lateness_s is not None)
        if lateness_s is not None:
            emitter.measured(max(self.trip_s + lateness_s, 0.0))
        if heard:
            emitter.worked()
            emitter.offset_hz = transceiver.burst.offset_hz
        else:
            transceiver.remeasure(emitter)
        if emitter.transmitter and self._misheard():
            self._mend()
        elif self._link.outdated(self._tx_rate_hz, jammed=self.walker.questions.judge.wary):
            self.begin(self._task)

    def _mend(self) -> None:
        """Most slots have been lost for a while."""
        transceiver = self._transceiver
        self._unbroken = 0 if self._broke else self._unbroken + 1
        self._hopeless = self._hopeless + 1 if self._lost_slots > 0.97 * self._slots else 0
        if self._unbroken >= 2 and self._link.can_slow:
            self._link.slow_down()
            self._unbroken = 0
            if not self.counts["slowed"]:
                transceiver.notes.append("The receiver misses the reader's own commands, so they are sent more slowly.")
            self.counts["slowed"] += 1
            self.begin(self._task)
        elif self._hopeless >= HOPELESS_JUDGEMENTS:
            cause = "the radio's streams break" if self._broke else "the receiver misses the reader's commands"
            advice = "Lower --rate, stop other programs, and check for another transmitter on this channel."
            self._hopeless = 0
            transceiver.retire({self.emitter: RadioError(f"The walk gets nowhere: {cause} all the time. {advice}")})
        self._slots, self._lost_slots, self._broke = 0, 0, False


def walkers(lanes: Sequence[Lane]) -> list[Walker]:
    return [lane.walker for lane in lanes if lane.walker]
