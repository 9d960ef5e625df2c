"""An inventory by walking: whose turn it is, on which channel, and when it is complete."""

from __future__ import annotations

import math
import threading
from collections import Counter
from collections.abc import Iterator

from reader.live.batching import EventBatcher
from reader.live.failures import EmitterFailed
from reader.live.scheduler import REST_S, Scheduler
from reader.live.settings import InventorySettings
from reader.live.tasks import Control, Task
from reader.live.transceiver import Transceiver
from reader.live.walk.lane import Lane, walkers
from reader.mac.passes import CHANNELS_TRIED
from reader.mac.turns import usual_turn_s
from reader.mac.walk.walker import Walker
from reader.radio.gain import gain_step_db

EMPTY_REST_S = 0.02  # between sweeps of a room with no tag
LIGHTING_S = 2e-3  # for planning a burst's start
LOOK_S = 0.05  # between looks at the gain and the other emitters, in a burst
HASTY_S, CALM_S = 0.3, 20.0  # the shortest burst that is ended to lower the gain, and to look at it at all
FRUITLESS_SWEEPS = 8


class WalkScheduler(Scheduler):
    def __init__(
        self,
        settings: InventorySettings,
        transceiver: Transceiver,
        batcher: EventBatcher,
        stop: threading.Event,
        control: Control,
    ) -> None:
        super().__init__(settings, transceiver, batcher, stop, control)
        self._lanes = [Lane(settings, transceiver, batcher, emitter) for emitter in transceiver.emitters]
        self._looked_at_s = 0.0
        self._gain_may_fall = True
        self._counts: Counter[str] = Counter()  # of bursts

    @property
    def started(self) -> bool:
        return self._transceiver.burst.counts[1] > 0

    def figures(self) -> dict[str, object]:
        sent, heard, gaps, losses = self._transceiver.burst.counts
        counts = sum((lane.counts for lane in self._lanes), self._counts)
        stages = {"bursts": counts["bursts"], "commands_sent": sent, "commands_heard": heard}
        stages |= {name: counts[name] for name in ("queries", "answers", "proofs", "proved", "sweeps")}
        fields: dict[str, object] = {"mode": "walk", "stages": stages, "underflows": gaps, "sample_losses": losses}
        if used := [(lane, lane.walker) for lane in self._lanes if lane.walker]:
            lane, walker = max(used, key=lambda each: each[0].emitter.reads)
            link = walker.questions.ladder.links[lane.last_rung]
            fields["link"] = {"encoding": link.encoding, "blf_hz": link.blf_hz, "tari_us": round(link.tari_s * 1e6, 1)}
            fields["missed_command_share"] = round(walker.questions.misses.rate, 4)
            fields["queued_us"] = round(1e6 * max(lane.margin_s for lane, _ in used))
        return fields

    def failures(self) -> dict[str, int]:
        missing = sum(lane.counts["no_tid"] for lane in self._lanes)
        return {"no_tid": missing} if missing else {}

    def closing_notes(self) -> list[str]:
        if not any(each.fruitless_sweeps >= 3 and not each.quiet_sweeps for each in walkers(self._lanes)):
            return []
        return [
            "Something answers that the walk could not identify. It may be interference, or a tag that is too weak: "
            "move it closer, or try --mode walk with --blf 80k."
        ]

    def _take_turns(self) -> Iterator[None]:
        transceiver = self._transceiver
        self._begun = self._control.can_access = False
        while not self._stopping():
            self._follow_control()
            yield
            self._revive_emitters()
            usable = self._usable_lanes()
            if ready := [lane.emitter.index for lane in usable if not self._finished(lane)]:
                lane = self._lanes[self._turns.next(ready)]
                try:
                    yield from self._take_turn(lane, len(ready))
                except EmitterFailed as error:
                    transceiver.retire({lane.emitter: error})
                continue
            self._batcher.complete = bool(usable) and (self._control.lasting or all(map(self._quiet, walkers(usable))))
            if not self._control.lasting:
                return
            transceiver.switch_off()
            transceiver.rest(transceiver.now_s + REST_S)

    def _begin(self, task: Task | None) -> None:
        if task:
            for lane in self._lanes:
                lane.begin(task)

    def _usable_lanes(self) -> list[Lane]:
        return [self._lanes[index] for index in self._usable()]

    def _quiet(self, walker: Walker) -> bool:
        """One sweep more than it takes for every tag to hear one."""
        channels = min(self._transceiver.hopper.channel_count, CHANNELS_TRIED)
        return walker.quiet_sweeps >= max(walker.questions.misses.repeats + 1, channels)

    def _finished(self, lane: Lane) -> bool:
        if not (self._task and self._task.once and lane.walker) or lane.hears_badly:
            return False
        return self._quiet(lane.walker) or lane.walker.fruitless_sweeps >= FRUITLESS_SWEEPS

    def _take_turn(self, lane: Lane, lanes: int) -> Iterator[None]:
        """One burst of carrier."""
        transceiver, task, emitter, walker = self._transceiver, self._task, lane.emitter, lane.walker
        assert task and walker and emitter.transmitter
        if lane.rehearsal_due:
            transceiver.prepare(emitter, 0.0)
            lane.rehearse()
        if (needed_s := lane.needed_s()) is None:
            self._note_progress()
            if task.once and walker.quiet_sweeps:
                transceiver.hopper.leave()
            elif not task.once:
                yield from self._rest(transceiver.now_s + EMPTY_REST_S / lanes)
            return
        # The burst is heard after the round trip, and after the zeros that pad the last one.
        delay_s = max(transceiver.burst.present_s + lane.trip_s, emitter.transmitter.drained_s) - transceiver.now_s
        if emitter.port and emitter.port.switch:  # once restarted, it may be a block quicker than it was measured
            delay_s = max(delay_s - emitter.longest_block_s, 0.0)
        needed_s += LIGHTING_S
        self._require_dwell(
            needed_s, "A batch of the walk", "Use a shorter --tari, a higher --blf, or leave out --read tid."
        )
        dwell = transceiver.prepare(emitter, needed_s, delay_s)
        if dwell.from_s + needed_s > self._end_s or transceiver.now_s + delay_s + needed_s > self._end_s:
            yield from self._rest(self._end_s)
            return
        if dwell.from_s > transceiver.now_s + delay_s:
            transceiver.switch_off()
            yield from self._rest(dwell.from_s - min(delay_s, lane.trip_s))
            return
        reads, found = emitter.reads, walker.found
        self._open_turn(emitter, task)
        self._counts["bursts"] += 1
        turn_s = self._settings.turn_s or max(usual_turn_s(lanes), 2 * lane.trip_s)
        yield from lane.burst(
            min(dwell.until_s, self._end_s),
            turn_s if lanes > 1 else math.inf,
            self._interrupted,
            self._needs_a_gap,
        )
        self._turns.report(emitter.index, emitter.reads - reads, walker.found - found)
        transceiver.take_peak(emitter)
        gain_db = transceiver.gain.gain_db
        transceiver.adjust_gain()
        self._gain_may_fall = gain_step_db(emitter.peak) >= 0 or transceiver.gain.gain_db < gain_db

    def _note_progress(self) -> None:
        self._note_searched(min((walker.searched_s for walker in walkers(self._usable_lanes())), default=-math.inf))

    def _needs_a_gap(self, lit_s: float) -> bool:
        """The gain and the emitters change only while the carrier is off, and a lab's burst has no end."""
        transceiver = self._transceiver
        if transceiver.now_s < self._looked_at_s + LOOK_S:
            return False
        self._looked_at_s = transceiver.now_s
        self._note_progress()
        # The peak is the whole burst's, since a part of it may hold only the silence of the round trip.
        if lit_s > CALM_S or (lit_s > HASTY_S and gain_step_db(transceiver.peak) < 0 and self._gain_may_fall):
            return True
        return self._stopping() or self._retry_is_due()
