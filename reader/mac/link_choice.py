"""Chooses one emitter's link and margin together, for the most tags a second."""

from __future__ import annotations

from itertools import groupby

from reader.gen2.link import Link
from reader.mac.links import MARGIN_S, LinkFit, best_link
from reader.mac.margins import Margins
from reader.mac.plan import LinkPlan
from reader.mac.quality import DEPTHS_DB, LinkQuality
from reader.mac.timing import timing_of

LEAD_TOLERANCE = 0.05
# A restart takes some 8 ms. It also garbles a command and may cost a tag its power, so it counts for more.
UNDERFLOW_S = 15e-3
WORTH_A_GAP = 1.05  # a change needs the carrier off, so it must gain this much
HASTY_S, CALM_S = 0.1, 1.0  # the shortest burst that is ended for a link that fails, and for any other change
REVIEW_S = 5.0  # the noise is looked at again after this
DEEP_EVERY_S, DEEP_SHARE = 2.0, 0.2  # deep searches come no more often, and take no more of the time


class LinkChooser:
    def __init__(self, links: list[Link], joint: bool, late_verdict: bool, quality: LinkQuality) -> None:
        timings = [timing_of(link) for link in links]
        budgets_s = [each.late_verdict_budget_s if late_verdict else each.cut_through_budget_s for each in timings]
        self._budgets_s, self._joint, self.quality = list(zip(links, budgets_s, strict=True)), joint, quality
        self._most_patient = links[budgets_s.index(max(budgets_s))]
        self.longest_trip_s = max(budgets_s) - MARGIN_S
        self._has_choice = len({(link.blf_hz, link.miller) for link in links}) > 1
        self._trip_s = 0.0
        self._fits: dict[float, list[LinkFit]] = {}  # by margin, at that round trip
        self._worth: dict[tuple[float, int], float] = {}
        self._plan: LinkPlan | None = None
        self._depth, self._deep_began_s, self._deep_due_s = 0, 0.0, 0.0
        self._judged = (1.0, 0.0, 0)  # the link's success, the leak and the depth when it was chosen

    def plan(self, trip_s: float, margins: Margins) -> LinkPlan:
        """For the next burst. It also sets the margin."""
        if abs(trip_s - self._trip_s) > LEAD_TOLERANCE * trip_s:
            self._trip_s, self._fits = trip_s, {}
        self._worth = {}
        _, link, margins.margin_s = self._best(margins)
        lead_s, plan = trip_s + margins.margin_s, self._plan
        if not plan or plan.timing.link != link or abs(lead_s / plan.lead_s - 1) > LEAD_TOLERANCE:
            self._plan = plan = LinkPlan(link, lead_s, self._joint)
        self._judged = (self.quality.success(link), self.quality.leak_db, self._depth)
        return plan

    def wants_a_gap(self, trip_s: float, margins: Margins, lit_s: float) -> bool:
        """Whether to plan again. This runs while the carrier is on, so it asks nothing new of the noise."""
        assert self._plan
        link, (success, leak_db, depth), quality = self._plan.timing.link, self._judged, self.quality
        if depth != self._depth:
            return True
        if lit_s > HASTY_S and self._has_choice and not depth:
            if quality.success(link) < 0.75 * success:
                return True
            if quality.predict and (lit_s > REVIEW_S or abs(quality.leak_db - leak_db) > 3):
                return True
        if lit_s < CALM_S:
            return False
        if abs(trip_s - self._trip_s) > LEAD_TOLERANCE * trip_s:
            return True
        if margins.margin_s == margins.choices_s[0]:
            return False
        underflows_per_s = margins.underflows_per_s()[margins.choices_s.index(margins.margin_s)]
        present, _ = self._score(margins.margin_s, underflows_per_s)
        return self._best(margins)[0] > (WORTH_A_GAP if lit_s < REVIEW_S else 1) * present

    def pass_is_over(self, now_s: float, always_deep: bool) -> bool:
        """No tag answers any more. False if a sturdier link should first try for those that are too weak for this."""
        if not self._depth and (not self.quality.predict or (now_s < self._deep_due_s and not always_deep)):
            return True
        if not self._depth:
            self._deep_began_s = now_s
        self._depth = (self._depth + 1) % (len(DEPTHS_DB) + 1)
        self._deep_due_s = now_s + max(DEEP_EVERY_S, (now_s - self._deep_began_s) / DEEP_SHARE)
        return not self._depth

    def _best(self, margins: Margins) -> tuple[float, Link, float]:
        best = (-1.0, self._most_patient, margins.choices_s[0])
        most_s = max(self.longest_trip_s + MARGIN_S - self._trip_s, margins.choices_s[0])
        choices = [
            each for each in zip(margins.choices_s, margins.underflows_per_s(), strict=True) if each[0] <= most_s
        ]
        before = float("inf")
        for margin_s, underflows_per_s in [each for each in choices if each[0] >= margins.least_s] or choices[-1:]:
            if underflows_per_s < before:  # a wider margin that averts nothing only costs time
                score, link = self._score(margin_s, underflows_per_s)
                best, before = max(best, (score, link, margin_s), key=lambda each: each[0]), underflows_per_s
        return best

    def _score(self, margin_s: float, underflows_per_s: float) -> tuple[float, Link]:
        score, link = 0.0, self._most_patient  # where no link is worth anything, the slowest may still read
        for fit in self._fits_at(margin_s):
            if fit.value <= score:  # no link is worth more than its speed
                break
            if (worth := fit.value * self._worth_of(fit.link)) > score:
                score, link = worth, fit.link
        return score / (1 + underflows_per_s * UNDERFLOW_S), link

    def _worth_of(self, link: Link) -> float:
        if (key := (link.blf_hz, link.miller)) not in self._worth:
            self._worth[key] = self.quality.worth(link, self._depth)
        return self._worth[key]

    def _fits_at(self, margin_s: float) -> list[LinkFit]:
        """The best Tari for each BLF and encoding, quickest first. One with no time to spare is a last resort."""
        if margin_s not in self._fits:
            lead_s = self._trip_s + margin_s
            allowed = (link for link, budget_s in self._budgets_s if lead_s <= budget_s)
            kinds = groupby(allowed, lambda link: (link.blf_hz, link.miller))
            fits = [fit for _, links in kinds if (fit := best_link(list(links), lead_s))]
            safe = sorted((fit for fit in fits if fit.safe), key=lambda fit: -fit.value)
            self._fits[margin_s] = safe or sorted(fits, key=lambda fit: fit.spare_s)[-1:]
        return self._fits[margin_s]
