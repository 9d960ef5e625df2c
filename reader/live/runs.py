"""Hands one run of slots to the compiled loop, and counts what came of it."""

from __future__ import annotations

import math
from operator import attrgetter
from typing import NamedTuple

from reader._ext.loop.handshake import Handshake
from reader._ext.loop.rounds import Rounds
from reader._ext.receiver.events import ReadEvent
from reader.live.batching import EventBatcher
from reader.live.emitter import Emitter
from reader.live.settings import InventorySettings
from reader.live.tag_access import TagAccess
from reader.live.transceiver import Transceiver
from reader.mac.commands import round_commands
from reader.mac.operations import Procedure
from reader.mac.plan import LinkPlan
from reader.mac.quality import LinkQuality
from reader.mac.search import Search
from reader.phy.frames import AirEvent

PAUSE_S, OVERRUN_S = 0.08, 0.17  # a run ends at the first chance after the one, and makes its chance that much later
PLANNER_SHARE, LONGEST_PAUSE_S = 0.02, 1.0  # no tag is read while Python plans, so a slow host's runs are longer
GAP_UPSET = 2  # a gap also costs a Query and its estimate of the crowd, and makes tags answer twice
OVERLOADED_SLOTS = 25  # for each underflow
PLANNER_REACTIONS = 50  # about what its turn takes, on any host
_TAG, _RSSI = attrgetter("words", "tid"), attrgetter("rssi_dbfs")  # no Python runs for each read


class RunResult(NamedTuple):
    pass_over: bool
    new_tags: int


class Runner:
    def __init__(self, settings: InventorySettings, transceiver: Transceiver, batcher: EventBatcher) -> None:
        self._transceiver, self._batcher = transceiver, batcher
        self.handshake = Handshake(transceiver.duplex)
        self.rounds = Rounds(self.handshake)
        self.access = TagAccess(settings, self.rounds.access)
        self._loaded: object = None
        self.bridged_gaps = 0
        self.gave_up = False  # a pass that was to find every tag ended while some still answered
        self.slot_s = 0.0  # the most air time that one slot is expected to take

    @property
    def overloaded(self) -> bool:
        """The transmitter ran dry in so many slots that the host, and not the air, must be why tags go unread."""
        return self.bridged_gaps * OVERLOADED_SLOTS > sum(self.rounds.slots)

    @property
    def cut_short(self) -> bool:
        """The host is why a search ended before every tag was read."""
        return self.gave_up and self.overloaded

    def prepare(self, plan: LinkPlan, quality: LinkQuality, procedure: Procedure | None) -> None:
        """Before each burst."""
        self._plan, self._quality = plan, quality
        reserve_s = self.access.configure(plan.timing.link, procedure)
        self.slot_s = plan.slot_s + min(reserve_s, self._transceiver.hopper.longest_s / 3)

    def run(
        self, emitter: Emitter, search: Search, selects: list[str], turn_ends_s: float, limit_s: float
    ) -> RunResult:
        transceiver, rounds, plan = self._transceiver, self.rounds, self._plan
        passes, aloha = search.passes[emitter.index], search.alohas[emitter.index]
        commands = round_commands(plan.timing.link, search.session, passes.target, search.selected)
        if self._loaded != commands:
            rounds.load(commands)
            self._loaded = commands
        self.handshake.configure(plan.deadlines)
        aloha.aim(*plan.loads(rounds.slots, rounds.reads, transceiver.receiver.frugal))
        transceiver.use(emitter, plan.timing)
        began_s, silenced, slots, lone_reads = (
            transceiver.now_s,
            transceiver.receiver.silenced,
            rounds.slots,
            rounds.reads[1],
        )
        only_select = passes.only_selecting
        emitter.margins.planner_took(PLANNER_REACTIONS * transceiver.duplex.reaction_s)
        # The first runs are short on any host, since their link rests on a guess of its speed.
        pause_s = began_s + max(PAUSE_S, min(emitter.margins.cover_s / PLANNER_SHARE, LONGEST_PAUSE_S, 2 * began_s))
        stop_s = began_s if only_select else min(pause_s + OVERRUN_S, turn_ends_s)
        times = {"pause_s": pause_s, "stop_s": stop_s, "limit_s": limit_s, "slot_s": self.slot_s}
        rounds.run(aloha, selects, times | {"cover_s": emitter.margins.cover_s})
        events = self._finish(emitter)

        reads = [event for event in events if isinstance(event, ReadEvent)]
        identities = list(map(hash, map(_TAG, reads)))
        if passes.repeating:
            known = {id(read) for read, each in zip(reads, identities, strict=True) if each in search.known_tags}
            events = [event for event in events if id(event) not in known]
            emitter.reads -= len(known)
        self._batcher.add(events)
        emitter.reads += len(reads)
        passes.count(identities, transceiver.receiver.silenced - silenced, began_s)
        emitter.margins.passed(transceiver.now_s - began_s)
        emitter.margins.planner_took(transceiver.duplex.planner_s)
        for shortfall_s, lost_s in rounds.take_gaps():
            emitter.margins.starved(shortfall_s, 0, GAP_UPSET * lost_s)
            self.bridged_gaps += 1
        transceiver.take_peak(emitter)
        carrier_dbfs = 20 * math.log10(max(emitter.peak, 1e-6))
        leaks_db = [carrier_dbfs - min(map(_RSSI, reads))] if reads else []
        lone = rounds.slots[1] - slots[1], rounds.reads[1] - lone_reads
        self._quality.observe(plan.timing.link, *lone, leaks_db, transceiver.now_s - began_s)
        if rounds.slot_done or (only_select and not transceiver.duplex.fault):
            emitter.offset_hz = transceiver.duplex.offset_hz
            passes.selected(transceiver.frequency_hz)
            emitter.worked()
        remedy = passes.judge(sum(rounds.slots[1:]) - sum(slots[1:]), len(identities))
        self.gave_up |= passes.once and (remedy == "end" or (rounds.pass_over and aloha.gave_up))
        if remedy == "restart":
            aloha.expect(0)
        return RunResult(rounds.pass_over or remedy == "end", search.known_tags.add(identities))

    def _finish(self, emitter: Emitter) -> list[AirEvent]:
        """Serves each tag that the loop holds, until the run is over. Returns the run's events."""
        receiver, events = self._transceiver.receiver, []
        while True:
            latest = receiver.events.drain()
            if not self.rounds.access.wanted:
                return latest
            self.access.take(latest, receiver.good_epcs)
            events += latest
            if not self.rounds.access.holding:
                return self.access.whole(events)
            self.rounds.go_on(self.access.serve(emitter.index, emitter.margins.cover_s))
