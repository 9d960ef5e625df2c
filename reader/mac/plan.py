"""Everything that the slot loop needs to know about a link, worked out while the carrier is off."""

from __future__ import annotations

from collections.abc import Sequence

from reader.gen2.link import Link
from reader.mac.links import MARGIN_S, best_link
from reader.mac.throughput import EPC_REPLY_BITS, JOINT_RECOVERY, PLAIN_RECOVERY, Loads, SlotTimes, learnt_recovery
from reader.mac.timing import DETECT_S, AckMode, Timing

LEAD_TOLERANCE = 0.05
RELEARN_SLOTS = 500
CARRIER_FALL_S = 0.3e-3


class LinkPlan:
    def __init__(self, link: Link, lead_s: float, joint: bool) -> None:
        self.timing = timing = Timing(link)
        self.lead_s = lead_s
        # A longer lead would cost whole-reply ACKs, or the chance to answer a bad CRC.
        self.comfortable_lead_s = min(timing.whole_reply_budget_s, timing.crc_budget_s)
        self.ack_mode: AckMode = timing.ack_mode(lead_s) or "cut-through"
        query_s = link.command_s("1000" + "1" * 18)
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
            "closing_s": query_s + earliest_s + 2 * lead_s + CARRIER_FALL_S,
        }
        self._times = SlotTimes.of(timing, lead_s)
        spare_s = link.tolerance * link.reply_s(EPC_REPLY_BITS) + 2 * query_s + link.t2_s[1] + lead_s
        self.slot_s = self._times.read_s + spare_s
        self._prior = JOINT_RECOVERY if joint and self.ack_mode == "whole-reply" else PLAIN_RECOVERY
        self._loads, self._relearn_at = self._times.loads(self._prior), 50

    def suits(self, lead_s: float) -> bool:
        return abs(lead_s / self.lead_s - 1) <= LEAD_TOLERANCE

    def selects_s(self, selects: Sequence[str]) -> float:
        return sum(self.timing.link.command_s(bits) + self.timing.link.t4_s + self.lead_s for bits in selects)

    def loads(self, slots: Sequence[int], reads: Sequence[int]) -> Loads:
        """The counts are by the number of tags in the slot, from 0."""
        if (occupied := sum(slots[1:])) >= self._relearn_at:
            self._relearn_at = occupied + min(occupied, RELEARN_SLOTS)
            self._loads = self._times.loads(learnt_recovery(self._prior, slots[1:], reads[1:]))
        return self._loads


class LinkPlanner:
    """Keeps a plan for each emitter, and makes a new one when its lead has changed."""

    def __init__(self, links: list[Link], joint: bool, late_verdict: bool = False) -> None:
        timings = [Timing(link) for link in links]
        budgets_s = [each.late_verdict_budget_s if late_verdict else each.cut_through_budget_s for each in timings]
        self._budgets_s, self._joint = list(zip(links, budgets_s, strict=True)), joint
        self._most_patient = links[budgets_s.index(max(budgets_s))]
        self.longest_trip_s = max(budgets_s) - MARGIN_S
        self._plans: dict[int, LinkPlan] = {}

    def plan(self, emitter: int, lead_s: float) -> LinkPlan:
        if emitter not in self._plans or not self._plans[emitter].suits(lead_s):
            fit = best_link([link for link, budget_s in self._budgets_s if lead_s <= budget_s], lead_s)
            self._plans[emitter] = LinkPlan(fit.link if fit else self._most_patient, lead_s, self._joint)
        return self._plans[emitter]
