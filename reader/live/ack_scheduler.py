"""An inventory with ACKs: whose turn it is, on which channel and link, and what to do after a fault."""

from __future__ import annotations

import math
import threading
from collections import Counter
from collections.abc import Iterator

from reader._ext.loop.duplex import Fault
from reader.live.air import NoiseForecast
from reader.live.batching import EventBatcher
from reader.live.emitter import Emitter
from reader.live.failures import EmitterFailed, TooSlow, TooSlowForDetector, Unfit, unsteady
from reader.live.figures import ack_figures, ack_notes
from reader.live.runs import Runner
from reader.live.scheduler import REST_S, Scheduler
from reader.live.settings import InventorySettings
from reader.live.tasks import Control, Task
from reader.live.transceiver import Transceiver
from reader.mac.link_choice import LinkChooser
from reader.mac.links import ROOM_S
from reader.mac.plan import LinkPlan
from reader.mac.quality import LinkQuality
from reader.mac.search import Search
from reader.mac.turns import usual_turn_s
from reader.phy.detectors import needs_whole_reply
from reader.radio.gain import gain_step_db

LIGHTING_S = 6e-3
HASTY_S, CALM_S = 0.3, 5.0  # the shortest burst that is ended for an urgent change, and for any other
FAILED_RUNS = 40  # in a row, with no slot finished
UNHEARD_RUNS = 5
REACTIONS = 1.6  # a bit of an RN16 may arrive while the host still reacts to the last ones
_CAUSES = {
    Fault.STARVED: "the transmitter runs out of samples",
    Fault.PLANNER_LATE: "the host is too busy to plan the next slots",
    Fault.SAMPLES_LOST: "the receiver loses samples",
}


class AckScheduler(Scheduler):
    def __init__(
        self,
        settings: InventorySettings,
        transceiver: Transceiver,
        batcher: EventBatcher,
        stop: threading.Event,
        control: Control,
    ) -> None:
        super().__init__(settings, transceiver, batcher, stop, control)
        self._late_verdict = needs_whole_reply(settings.detector)
        links, joint = settings.links(), settings.detector == "auto"
        predict = NoiseForecast(transceiver).read_share if settings.encoding == "auto" else None
        self._choosers = [
            LinkChooser(links, joint, self._late_verdict, LinkQuality(predict)) for _ in transceiver.emitters
        ]
        self._longest_trip_s = self._choosers[0].longest_trip_s
        self._runner = Runner(settings, transceiver, batcher)
        self.handshake = self._runner.handshake
        self._too_faint: Task | None = None
        self._search = self._search_for(Task())
        self._plan: LinkPlan | None = None
        self.faults: Counter[Fault] = Counter()
        self._new_tags = 0  # in this turn
        control.on_change = lambda: setattr(self._runner.rounds, "interrupted", True)

    @property
    def started(self) -> bool:
        return self._runner.rounds.rounds > 0

    def figures(self) -> dict[str, object]:
        return ack_figures(self._transceiver, self._runner, self.faults, self._plan)

    def failures(self) -> dict[str, int]:
        return self._runner.access.failures

    def closing_notes(self) -> list[str]:
        return ack_notes(self._transceiver, self._runner)

    def _take_turns(self) -> Iterator[None]:
        transceiver = self._transceiver
        self._retire_unfit_emitters()
        while not self._stopping():
            self._runner.rounds.interrupted = False
            self._follow_control()
            yield
            self._revive_emitters()
            usable = self._usable()
            ready, work_here = self._search.ready(usable, transceiver.frequency_hz, transceiver.now_s)
            self._note_searched(self._search.searched_s(usable))
            if ready:
                if not work_here:
                    transceiver.hopper.leave()
                yield from self._take_turn(transceiver.emitters[self._turns.next(ready)])
            else:
                self._batcher.complete = bool(usable) and (self._control.lasting or not self._runner.cut_short)
                if not self._control.lasting:
                    return
                transceiver.rest(transceiver.now_s + REST_S)

    def _begin(self, task: Task | None) -> None:
        self._search, self._runner.gave_up = self._search_for(task or Task()), False

    def _search_for(self, task: Task) -> Search:
        settings, transceiver = self._settings, self._transceiver
        session = settings.session if task.session is None else task.session
        channels = transceiver.hopper.channel_count
        return Search(
            len(transceiver.emitters),
            session,
            settings.filters(task),
            task.once,
            channels,
            settings.q,
            settings.fixed_q,
        )

    def _retire_unfit_emitters(self) -> None:
        transceiver, errors = self._transceiver, {}
        for emitter in transceiver.working:
            if (trip_s := emitter.trip_s + transceiver.block_s) > self._longest_trip_s:
                errors[emitter] = self._too_slow(trip_s)
        transceiver.retire(errors)

    def _too_slow(self, trip_s: float) -> Unfit:
        if self._late_verdict:
            return TooSlowForDetector(self._settings.detector, trip_s, self._longest_trip_s)
        return TooSlow(trip_s, self._settings.links(), self._transceiver.rate_hz)

    def _take_turn(self, emitter: Emitter) -> Iterator[None]:
        """One burst of carrier."""
        transceiver, task = self._transceiver, self._task
        assert task and emitter.transmitter
        self._plan = plan = self._choosers[emitter.index].plan(self._trip_s(emitter), emitter.margins)
        self._runner.prepare(plan, self._choosers[emitter.index].quality, task.procedure)
        needed_s = LIGHTING_S + self._runner.slot_s + plan.selects_s(self._search.passes[emitter.index].selects())
        self._require_dwell(needed_s, "One slot", "Use a quicker --encoding, or a higher --blf.")
        try:
            dwell = transceiver.prepare(emitter, needed_s)
        except EmitterFailed as error:
            transceiver.retire({emitter: error})
            return
        last_turn = max(transceiver.now_s, dwell.from_s) + needed_s > self._end_s
        yield from self._rest(self._end_s if last_turn else dwell.from_s)
        if self._stopping() or self._interrupted():
            return
        emitters = len(self._usable())
        turn_s = self._settings.turn_s or usual_turn_s(emitters)
        turn_ends_s = transceiver.now_s + max(turn_s, needed_s) if emitters > 1 else math.inf
        reads, self._new_tags = emitter.reads, 0
        self._open_turn(emitter, task)
        yield from self._runs(emitter, plan, turn_ends_s, min(dwell.until_s, self._end_s))
        fault = Fault(transceiver.duplex.fault)
        transceiver.carrier_off()
        transceiver.after_burst(emitter)
        self._turns.report(emitter.index, emitter.reads - reads, self._new_tags)
        transceiver.adjust_gain()
        if fault:
            self._recover(emitter, fault)
        self._retire_unfit_emitters()

    def _runs(self, emitter: Emitter, plan: LinkPlan, turn_ends_s: float, limit_s: float) -> Iterator[None]:
        """A slot may run past the end of a turn, but the carrier never past the limit."""
        transceiver, search, slot_s = self._transceiver, self._search, self._runner.slot_s
        passes, usable = search.passes[emitter.index], self._usable()
        selects = passes.selects()
        began_s = transceiver.now_s
        while True:
            pass_over, new_tags = self._runner.run(emitter, search, selects, turn_ends_s, limit_s)
            self._new_tags += new_tags
            selects = []
            # The flag may come late, for a task that is under way already. A newer task still shows below.
            self._runner.rounds.interrupted = False
            chooser = self._choosers[emitter.index]
            if pass_over and not passes.through and not chooser.pass_is_over(transceiver.now_s, passes.once):
                search.alohas[emitter.index].expect(0)
                return
            if pass_over:
                passes.end(transceiver.frequency_hz, transceiver.now_s)
                search.alohas[emitter.index].expect(passes.last_reads)
                selects = passes.selects()
            self._note_searched(self._search.searched_s(usable))
            if not transceiver.duplex.lit or self._stopping() or self._interrupted():
                return
            if passes.exhausted(transceiver.frequency_hz):
                return
            if any(search.passes[index].only_selecting for index in usable):
                return
            if transceiver.now_s + plan.lead_s + slot_s > turn_ends_s:
                return
            if pass_over and len(usable) > 1 and (passes.last_reads or passes.target == "A"):
                return
            if selects and transceiver.now_s + LIGHTING_S + plan.selects_s(selects) + slot_s > limit_s:
                return
            if self._needs_a_gap(emitter, transceiver.now_s - began_s):
                return
            yield

    def _needs_a_gap(self, emitter: Emitter, lit_s: float) -> bool:
        """The gain, the link and the emitters change only while the carrier is off, and a lab's burst has no end."""
        transceiver = self._transceiver
        if not transceiver.automatic_gain:
            transceiver.adjust_gain()  # which then only warns of clipping
        elif (step_db := gain_step_db(emitter.peak)) and lit_s > (HASTY_S if step_db < 0 else CALM_S):
            return True
        if self._retry_is_due():
            return True
        return self._choosers[emitter.index].wants_a_gap(self._trip_s(emitter), emitter.margins, lit_s)

    def _recover(self, emitter: Emitter, fault: Fault) -> None:
        transceiver = self._transceiver
        self.faults[fault] += 1
        if fault == Fault.NOT_HEARD and self._task and self._task.amplitude_share(emitter.index) < 1:
            if self._too_faint is not self._task:  # the radio is well, and the next task may ask for more power
                transceiver.notes.append(
                    f"Emitter {emitter.index} is too faint to hear at the power that was asked for."
                )
            self._too_faint = self._task
            return
        emitter.failed_runs += 1
        if fault == Fault.STARVED:
            emitter.margins.starved(transceiver.duplex.shortfall_s, emitter.failed_runs)
        if fault == Fault.EMITTER_FAILED:
            transceiver.retire({emitter: emitter.refusal()})
        elif fault == Fault.NOT_HEARD and emitter.failed_runs % UNHEARD_RUNS == 0:
            transceiver.remeasure(emitter)
        if emitter.transmitter and emitter.failed_runs >= FAILED_RUNS:
            cause = _CAUSES.get(fault, "the receiver misses the reader's own commands")
            transceiver.retire({emitter: unsteady(cause, emitter.margins.margin_s)})

    def _trip_s(self, emitter: Emitter) -> float:
        """With all that delays a decision: filling a block, the receiver's own filter, and the host's computing."""
        transceiver = self._transceiver
        trip_s = emitter.trip_s + transceiver.block_s + transceiver.receiver.stream.delay_s
        # However slow the host, half of what T2 leaves is kept for a margin.
        slowness_s = min(REACTIONS * transceiver.duplex.reaction_s - ROOM_S, (self._longest_trip_s - trip_s) / 2)
        return trip_s + max(slowness_s, 0.0)
