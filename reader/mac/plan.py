"""Everything that the slot loop needs to know about a link, worked out while the carrier is off."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

from reader.gen2.link import Link
from reader.mac.throughput import FRUGAL_RECOVERY, PLAIN_RECOVERY, Loads, SlotTimes, joint_recovery, learnt_recovery
from reader.mac.timing import DETECT_S, EPC_REPLY_BITS, AckMode, timing_of

RELEARN_SLOTS = 500
CHECKED_SLOTS, LEAST_TRUST = 40, 0.35
CARRIER_FALL_S = 0.3e-3


class LinkPlan:
    def __init__(self, link: Link, lead_s: float, joint: bool) -> None:
        self.timing = timing = timing_of(link)
        self._query_s = link.command_s("1000" + "1" * 18)
        self.set_lead(lead_s)
        self._times = SlotTimes.of(timing, lead_s)
        spare_s = link.tolerance * link.reply_s(EPC_REPLY_BITS) + 2 * self._query_s + link.t2_s[1] + lead_s
        self.slot_s = self._times.read_s + spare_s
        self._prior = joint_recovery(round(timing.unheard_bits(lead_s))) if joint else PLAIN_RECOVERY
        self._loads, self._relearn_at = self._times.loads(self._prior), 50
        self._trust = 1.0
        self._checked: tuple[int, int] | None = None

    def set_lead(self, lead_s: float) -> None:
        """This is quick enough to do between two runs."""
        timing, link = self.timing, self.timing.link
        self.lead_s = lead_s
        self.ack_mode: AckMode = timing.ack_mode(lead_s) or "cut-through"
        earliest_s, latest_s = timing.best_window_s(lead_s)
        self.deadlines = {
            "tpri_s": link.tpri_s,
            "tolerance": link.tolerance,
            "bit_s": timing.bit_s,
            "preamble_s": timing.preamble_s,
            "trcal_s": link.trcal_s,
            "t1_most_s": link.t1_s[1],
            "t4_s": link.t4_s + timing.edge_s,
            "guard_s": timing.guard_s,
            "silence_s": link.t1_s[0] + timing.preamble_s / 2,
            "ack_soonest_s": min(timing.safe_window_s),
            "ack_earliest_s": earliest_s,
            "ack_latest_s": latest_s,
            "window_suits_all": (earliest_s, latest_s) == timing.safe_window_s,
            "first_choice_s": timing.first_choice_s,
            "rn16_choice_s": timing.rn16_choice_s,
            "detect_s": DETECT_S,
            "closing_s": self._query_s + earliest_s + 2 * lead_s + CARRIER_FALL_S,
        }

    @cached_property
    def _frugal_loads(self) -> Loads:
        return self._times.loads(FRUGAL_RECOVERY)

    def selects_s(self, selects: Sequence[str]) -> float:
        return sum(self.timing.link.command_s(bits) + self.timing.link.t4_s + self.lead_s for bits in selects)

    def loads(self, slots: Sequence[int], reads: Sequence[int], frugal: bool = False) -> Loads:
        """The counts are by the number of tags in the slot, from 0."""
        if frugal:  # tags are counted only roughly, and to three at most, so there is little to learn from
            return self._frugal_loads
        if (occupied := sum(slots[1:])) >= self._relearn_at:
            self._relearn_at = occupied + min(occupied, RELEARN_SLOTS)
            self._loads = self._times.loads(learnt_recovery(self._prior, slots[1:], reads[1:]))
        self._check_counts(slots[0], sum(slots))
        return Loads(*(load * self._trust for load in self._loads))

    def _check_counts(self, empty: int, total: int) -> None:
        """A detector that is short of time counts too few tags. The share of empty slots shows the true load."""
        empty_before, total_before = self._checked or (empty, total)
        if self._checked and total - total_before < CHECKED_SLOTS:
            return
        if self._checked:
            load = -math.log((empty - empty_before + 1) / (total - total_before + 2))
            # A few dozen slots tell the load only roughly, so it must be well over.
            self._trust = min(max(self._trust * math.sqrt(1.15 * self._loads.best / load), LEAST_TRUST), 1.0)
        self._checked = (empty, total)
