"""Plans each run of slots, hands it to the compiled loop, and learns from what came of it."""

from __future__ import annotations

import contextlib
import math
import threading
from collections import Counter
from collections.abc import Iterator

from reader._ext.dialogue import Dialogue
from reader._ext.duplex import Fault
from reader._ext.events import Kind
from reader._ext.rounds import Rounds
from reader.live.emitter import Emitter
from reader.live.failures import EmitterFailed, TooSlow, TooSlowForDetector, Unfit, unsteady
from reader.live.haul import Hauls
from reader.live.settings import InventorySettings
from reader.live.station import Station
from reader.mac.passes import Census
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
_READ = int(Kind.READ)
_CAUSES = {
    Fault.STARVED: "the transmitter runs out of samples",
    Fault.PLANNER_LATE: "the host is too busy to plan the next slots",
    Fault.SAMPLES_LOST: "the receiver loses samples",
}


class _Stopped(Exception):
    """Ends the measuring of emitters, which can take seconds."""


class Conductor:
    def __init__(self, settings: InventorySettings, station: Station, hauls: Hauls, stop: threading.Event) -> None:
        self._settings, self._station, self._hauls, self._stop = settings, station, hauls, stop
        self._end_s = settings.duration_s or math.inf
        self._turns = Turns(len(station.emitters), settings.schedule)
        self._census, self._new_tags = Census(), 0
        joint, self._late_verdict = settings.detector == "auto", needs_whole_reply(settings.detector)
        self._planner = LinkPlanner(
            settings.links(), settings.session, bool(settings.select), settings.read_tid, joint, self._late_verdict
        )
        self._loaded: object = None
        self.dialogue = Dialogue(station.duplex)
        self.rounds = Rounds(self.dialogue)
        self.plan: LinkPlan | None = None
        self.faults: Counter[Fault] = Counter()

    def work(self) -> Iterator[None]:
        """Yields wherever results may be handed on, with carrier queued to cover that."""
        with contextlib.suppress(_Stopped):
            yield from self._station.start(self._announce)
            self._drop_slow_emitters()
            yield from self._take_turns()

    def _announce(self, emitter: Emitter) -> None:
        if self._stop.is_set():
            raise _Stopped
        self._hauls.cut(emitter)

    def _take_turns(self) -> Iterator[None]:
        station = self._station
        while not self._stopping():
            self._revive_emitters()
            ready = [emitter for emitter in station.working if not emitter.passes.finished]
            if not ready:
                return
            ready = self._selecting() or ready
            here = [each.index for each in ready if not each.passes.exhausted(station.frequency_hz)]
            if not here:
                station.hopper.leave()
            yield from self._take_turn(station.emitters[self._turns.next(here or [each.index for each in ready])])
            yield

    def _selecting(self) -> list[Emitter]:
        return [emitter for emitter in self._station.working if emitter.passes.only_selecting]

    def _stopping(self) -> bool:
        return self._stop.is_set() or self._station.now_s >= self._end_s

    def _drop_slow_emitters(self) -> None:
        station, errors = self._station, {}
        for emitter in station.working:
            if (trip_s := emitter.trip_s + station.block_s) > self._planner.longest_trip_s:
                errors[emitter] = self._too_slow(trip_s)
        station.retire(errors)

    def _too_slow(self, trip_s: float) -> Unfit:
        if self._late_verdict:
            return TooSlowForDetector(self._settings.detector, trip_s, self._planner.longest_trip_s)
        return TooSlow(trip_s, self._settings.links(), self._station.rate_hz)

    def _revive_emitters(self) -> None:
        station = self._station
        for emitter in station.emitters:
            if emitter.due_for_retry(station.now_s):
                station.revive(emitter)
                self._drop_slow_emitters()
            if emitter.transmitter and emitter.trouble:
                emitter.trouble = None
                station.notes.append(f"Emitter {emitter.index} works again.")

    def _take_turn(self, emitter: Emitter) -> Iterator[None]:
        """One burst of carrier."""
        station = self._station
        self.plan = plan = self._planner.plan(emitter.index, self._lead_s(emitter))
        needed_s = LIGHTING_S + plan.slot_s + plan.selects_s(emitter.passes.selects())
        try:
            dwell = station.prepare(emitter, needed_s)
        except EmitterFailed as error:
            station.retire({emitter: error})
            return
        last_turn = max(station.now_s, dwell.from_s) + needed_s > self._end_s
        while station.now_s < (until_s := self._end_s if last_turn else dwell.from_s) and not self._stopping():
            station.rest(min(station.now_s + REST_S, until_s))
            yield
        if self._stopping():
            return
        turn_s = self._settings.turn_s or usual_turn_s(len(station.working))
        turn_ends_s = station.now_s + max(turn_s, needed_s) if len(station.working) > 1 else math.inf
        reads, self._new_tags = emitter.reads, 0
        emitter.turns += 1
        yield from self._runs(emitter, plan, turn_ends_s, min(dwell.until_s, self._end_s))
        fault = Fault(station.duplex.fault)
        station.darken()
        station.after_burst(emitter)
        self._turns.report(emitter.index, emitter.reads - reads, self._new_tags)
        station.adjust_gain()
        if fault:
            self._recover(emitter, plan, fault)
        self._drop_slow_emitters()

    def _runs(self, emitter: Emitter, plan: LinkPlan, turn_ends_s: float, limit_s: float) -> Iterator[None]:
        """A slot may run past the end of a turn, but the carrier never past the limit."""
        station, passes = self._station, emitter.passes
        selects = passes.selects()
        began_s = station.now_s
        while True:
            pass_over = self._run(emitter, plan, selects, turn_ends_s, limit_s)
            selects = []
            if pass_over:
                passes.end(station.frequency_hz)
                emitter.aloha.expect(passes.last_reads)
                selects = passes.selects()
            if not station.duplex.lit or self._stopping() or passes.exhausted(station.frequency_hz):
                return
            if self._selecting() or station.now_s + plan.lead_s + plan.slot_s > turn_ends_s:
                return
            if pass_over and len(station.working) > 1 and (passes.last_reads or passes.target == "A"):
                return
            if selects and station.now_s + LIGHTING_S + plan.selects_s(selects) + plan.slot_s > limit_s:
                return
            if self._needs_a_gap(emitter, plan, station.now_s - began_s):
                return
            yield

    def _run(self, emitter: Emitter, plan: LinkPlan, selects: list[str], turn_ends_s: float, limit_s: float) -> bool:
        """True if the pass is over."""
        station, rounds = self._station, self.rounds
        commands = plan.commands[emitter.passes.target]
        if self._loaded is not commands:
            rounds.load(plan.deadlines, commands)
            self._loaded = commands
        emitter.aloha.aim(*plan.loads(rounds.slots, rounds.reads))
        station.use(emitter, plan.timing)
        began_s, silenced, answered = station.now_s, station.ear.silenced, sum(rounds.slots[1:])
        only_select = emitter.passes.only_selecting
        stop_s = began_s if only_select else min(began_s + STOP_S, turn_ends_s)
        times = {"pause_s": began_s + PAUSE_S, "stop_s": stop_s, "limit_s": limit_s, "slot_s": plan.slot_s}
        rounds.run(emitter.aloha, selects, times | {"cover_s": emitter.margins.cover_s})

        read = [hash(event[2:4]) for event in self._hauls.collect() if event[0] == _READ]
        emitter.reads += len(read)
        self._new_tags += self._census.add(read)
        emitter.passes.count(read, station.ear.silenced - silenced)
        emitter.margins.passed(station.now_s - began_s)
        emitter.margins.planner_took(station.duplex.planner_s)
        station.take_peak(emitter)
        if rounds.slot_done or (only_select and not station.duplex.fault):
            emitter.offset_hz = station.duplex.offset_hz
            emitter.passes.selected(station.frequency_hz)
            emitter.worked()
        remedy = emitter.passes.judge(sum(rounds.slots[1:]) - answered, len(read))
        if remedy == "restart":
            emitter.aloha.expect(0)
        return rounds.pass_over or remedy == "end"

    def _needs_a_gap(self, emitter: Emitter, plan: LinkPlan, lit_s: float) -> bool:
        """The gain, the link and the emitters change only while the carrier is off, and a lab's burst has no end."""
        station = self._station
        if not station.automatic_gain:
            station.adjust_gain()  # which then only warns of clipping
        elif (step_db := gain_step_db(emitter.peak)) and lit_s > (HASTY_S if step_db < 0 else CALM_S):
            return True
        if any(each.due_for_retry(station.now_s) for each in station.emitters):
            return True
        return lit_s > CALM_S and not plan.suits(self._lead_s(emitter))

    def _recover(self, emitter: Emitter, plan: LinkPlan, fault: Fault) -> None:
        station = self._station
        self.faults[fault] += 1
        emitter.failed_runs += 1
        if fault == Fault.STARVED:
            trip_s = emitter.trip_s + station.block_s
            emitter.margins.starved(plan.comfortable_lead_s - trip_s, self._planner.longest_trip_s - trip_s)
        if fault == Fault.EMITTER_FAILED:
            station.retire({emitter: emitter.refusal()})
        elif fault == Fault.NOT_HEARD and emitter.failed_runs % UNHEARD_RUNS == 0:
            station.remeasure(emitter)
        if emitter.transmitter and emitter.failed_runs >= FAILED_RUNS:
            cause = _CAUSES.get(fault, "the receiver misses the reader's own commands")
            station.retire({emitter: unsteady(cause, emitter.margins.margin_s)})

    def _lead_s(self, emitter: Emitter) -> float:
        return emitter.trip_s + self._station.block_s + emitter.margins.margin_s
