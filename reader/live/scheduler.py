"""Plans each run of slots, hands it to the compiled loop, and learns from what came of it."""

from __future__ import annotations

import contextlib
import math
import threading
from collections import Counter
from collections.abc import Iterator

from reader._ext.loop.duplex import Fault
from reader._ext.loop.handshake import Handshake
from reader._ext.loop.rounds import Rounds
from reader._ext.receiver.events import ReadEvent
from reader.live.batching import EventBatcher
from reader.live.emitter import Emitter
from reader.live.failures import EmitterFailed, TooSlow, TooSlowForDetector, Unfit, unsteady
from reader.live.settings import InventorySettings
from reader.live.transceiver import Transceiver
from reader.mac.passes import KnownTags
from reader.mac.plan import LinkPlan, LinkPlanner
from reader.mac.turns import Turns, usual_turn_s
from reader.phy.detectors import needs_whole_reply
from reader.radio.gain import gain_step_db

PAUSE_S, STOP_S = 0.08, 0.25  # a run ends at the first chance after the one, and makes its chance after the other
LIGHTING_S = 6e-3
REST_S = 0.1
HASTY_S, CALM_S = 0.3, 5.0  # the shortest burst that is ended for an urgent change, and for any other
FAILED_RUNS = 40  # in a row, with no slot finished
UNHEARD_RUNS = 5
_CAUSES = {
    Fault.STARVED: "the transmitter runs out of samples",
    Fault.PLANNER_LATE: "the host is too busy to plan the next slots",
    Fault.SAMPLES_LOST: "the receiver loses samples",
}


class _Stopped(Exception):
    """Ends the measuring of emitters, which can take seconds."""


class Scheduler:
    def __init__(
        self, settings: InventorySettings, transceiver: Transceiver, batcher: EventBatcher, stop: threading.Event
    ) -> None:
        self._settings, self._transceiver, self._batcher, self._stop = settings, transceiver, batcher, stop
        self._end_s = settings.duration_s or math.inf
        self._turns = Turns(len(transceiver.emitters), settings.schedule)
        self._known_tags, self._new_tags = KnownTags(), 0
        joint, self._late_verdict = settings.detector == "auto", needs_whole_reply(settings.detector)
        self._planner = LinkPlanner(
            settings.links(), settings.session, bool(settings.select), settings.read_tid, joint, self._late_verdict
        )
        self._loaded: object = None
        self.handshake = Handshake(transceiver.duplex)
        self.rounds = Rounds(self.handshake)
        self.plan: LinkPlan | None = None
        self.faults: Counter[Fault] = Counter()

    def work(self) -> Iterator[None]:
        """Yields wherever results may be handed on, with carrier queued to cover that."""
        with contextlib.suppress(_Stopped):
            yield from self._transceiver.start(self._announce)
            self._drop_slow_emitters()
            yield from self._take_turns()

    def _announce(self, emitter: Emitter) -> None:
        if self._stop.is_set():
            raise _Stopped
        self._batcher.cut(emitter)

    def _take_turns(self) -> Iterator[None]:
        transceiver = self._transceiver
        while not self._stopping():
            self._revive_emitters()
            ready = [emitter for emitter in transceiver.working if not emitter.passes.finished]
            if not ready:
                return
            ready = self._selecting() or ready
            here = [each.index for each in ready if not each.passes.exhausted(transceiver.frequency_hz)]
            if not here:
                transceiver.hopper.leave()
            yield from self._take_turn(transceiver.emitters[self._turns.next(here or [each.index for each in ready])])
            yield

    def _selecting(self) -> list[Emitter]:
        return [emitter for emitter in self._transceiver.working if emitter.passes.only_selecting]

    def _stopping(self) -> bool:
        return self._stop.is_set() or self._transceiver.now_s >= self._end_s

    def _drop_slow_emitters(self) -> None:
        transceiver, errors = self._transceiver, {}
        for emitter in transceiver.working:
            if (trip_s := emitter.trip_s + transceiver.block_s) > self._planner.longest_trip_s:
                errors[emitter] = self._too_slow(trip_s)
        transceiver.retire(errors)

    def _too_slow(self, trip_s: float) -> Unfit:
        if self._late_verdict:
            return TooSlowForDetector(self._settings.detector, trip_s, self._planner.longest_trip_s)
        return TooSlow(trip_s, self._settings.links(), self._transceiver.rate_hz)

    def _revive_emitters(self) -> None:
        transceiver = self._transceiver
        for emitter in transceiver.emitters:
            if emitter.due_for_retry(transceiver.now_s):
                transceiver.revive(emitter)
                self._drop_slow_emitters()
            if emitter.transmitter and emitter.trouble:
                emitter.trouble = None
                transceiver.notes.append(f"Emitter {emitter.index} works again.")

    def _take_turn(self, emitter: Emitter) -> Iterator[None]:
        """One burst of carrier."""
        transceiver = self._transceiver
        self.plan = plan = self._planner.plan(emitter.index, self._lead_s(emitter))
        needed_s = LIGHTING_S + plan.slot_s + plan.selects_s(emitter.passes.selects())
        try:
            dwell = transceiver.prepare(emitter, needed_s)
        except EmitterFailed as error:
            transceiver.retire({emitter: error})
            return
        last_turn = max(transceiver.now_s, dwell.from_s) + needed_s > self._end_s
        while transceiver.now_s < (until_s := self._end_s if last_turn else dwell.from_s) and not self._stopping():
            transceiver.rest(min(transceiver.now_s + REST_S, until_s))
            yield
        if self._stopping():
            return
        turn_s = self._settings.turn_s or usual_turn_s(len(transceiver.working))
        turn_ends_s = transceiver.now_s + max(turn_s, needed_s) if len(transceiver.working) > 1 else math.inf
        reads, self._new_tags = emitter.reads, 0
        emitter.turns += 1
        yield from self._runs(emitter, plan, turn_ends_s, min(dwell.until_s, self._end_s))
        fault = Fault(transceiver.duplex.fault)
        transceiver.carrier_off()
        transceiver.after_burst(emitter)
        self._turns.report(emitter.index, emitter.reads - reads, self._new_tags)
        transceiver.adjust_gain()
        if fault:
            self._recover(emitter, plan, fault)
        self._drop_slow_emitters()

    def _runs(self, emitter: Emitter, plan: LinkPlan, turn_ends_s: float, limit_s: float) -> Iterator[None]:
        """A slot may run past the end of a turn, but the carrier never past the limit."""
        transceiver, passes = self._transceiver, emitter.passes
        selects = passes.selects()
        began_s = transceiver.now_s
        while True:
            pass_over = self._run(emitter, plan, selects, turn_ends_s, limit_s)
            selects = []
            if pass_over:
                passes.end(transceiver.frequency_hz)
                emitter.aloha.expect(passes.last_reads)
                selects = passes.selects()
            if not transceiver.duplex.lit or self._stopping() or passes.exhausted(transceiver.frequency_hz):
                return
            if self._selecting() or transceiver.now_s + plan.lead_s + plan.slot_s > turn_ends_s:
                return
            if pass_over and len(transceiver.working) > 1 and (passes.last_reads or passes.target == "A"):
                return
            if selects and transceiver.now_s + LIGHTING_S + plan.selects_s(selects) + plan.slot_s > limit_s:
                return
            if self._needs_a_gap(emitter, plan, transceiver.now_s - began_s):
                return
            yield

    def _run(self, emitter: Emitter, plan: LinkPlan, selects: list[str], turn_ends_s: float, limit_s: float) -> bool:
        """True if the pass is over."""
        transceiver, rounds = self._transceiver, self.rounds
        commands = plan.commands[emitter.passes.target]
        if self._loaded is not commands:
            rounds.load(plan.deadlines, commands)
            self._loaded = commands
        emitter.aloha.aim(*plan.loads(rounds.slots, rounds.reads))
        transceiver.use(emitter, plan.timing)
        began_s, silenced, answered = transceiver.now_s, transceiver.receiver.silenced, sum(rounds.slots[1:])
        only_select = emitter.passes.only_selecting
        stop_s = began_s if only_select else min(began_s + STOP_S, turn_ends_s)
        times = {"pause_s": began_s + PAUSE_S, "stop_s": stop_s, "limit_s": limit_s, "slot_s": plan.slot_s}
        rounds.run(emitter.aloha, selects, times | {"cover_s": emitter.margins.cover_s})

        read = [hash((event.words, event.tid)) for event in self._batcher.collect() if isinstance(event, ReadEvent)]
        emitter.reads += len(read)
        self._new_tags += self._known_tags.add(read)
        emitter.passes.count(read, transceiver.receiver.silenced - silenced)
        emitter.margins.passed(transceiver.now_s - began_s)
        emitter.margins.planner_took(transceiver.duplex.planner_s)
        transceiver.take_peak(emitter)
        if rounds.slot_done or (only_select and not transceiver.duplex.fault):
            emitter.offset_hz = transceiver.duplex.offset_hz
            emitter.passes.selected(transceiver.frequency_hz)
            emitter.worked()
        remedy = emitter.passes.judge(sum(rounds.slots[1:]) - answered, len(read))
        if remedy == "restart":
            emitter.aloha.expect(0)
        return rounds.pass_over or remedy == "end"

    def _needs_a_gap(self, emitter: Emitter, plan: LinkPlan, lit_s: float) -> bool:
        """The gain, the link and the emitters change only while the carrier is off, and a lab's burst has no end."""
        transceiver = self._transceiver
        if not transceiver.automatic_gain:
            transceiver.adjust_gain()  # which then only warns of clipping
        elif (step_db := gain_step_db(emitter.peak)) and lit_s > (HASTY_S if step_db < 0 else CALM_S):
            return True
        if any(each.due_for_retry(transceiver.now_s) for each in transceiver.emitters):
            return True
        return lit_s > CALM_S and not plan.suits(self._lead_s(emitter))

    def _recover(self, emitter: Emitter, plan: LinkPlan, fault: Fault) -> None:
        transceiver = self._transceiver
        self.faults[fault] += 1
        emitter.failed_runs += 1
        if fault == Fault.STARVED:
            trip_s = emitter.trip_s + transceiver.block_s
            emitter.margins.starved(plan.comfortable_lead_s - trip_s, self._planner.longest_trip_s - trip_s)
        if fault == Fault.EMITTER_FAILED:
            transceiver.retire({emitter: emitter.refusal()})
        elif fault == Fault.NOT_HEARD and emitter.failed_runs % UNHEARD_RUNS == 0:
            transceiver.remeasure(emitter)
        if emitter.transmitter and emitter.failed_runs >= FAILED_RUNS:
            cause = _CAUSES.get(fault, "the receiver misses the reader's own commands")
            transceiver.retire({emitter: unsteady(cause, emitter.margins.margin_s)})

    def _lead_s(self, emitter: Emitter) -> float:
        return emitter.trip_s + self._transceiver.block_s + emitter.margins.margin_s
