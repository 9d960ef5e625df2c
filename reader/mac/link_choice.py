"""Chooses one emitter's link and margin together, for the most tags a second."""

from __future__ import annotations

from reader.gen2.link import Link
from reader.mac.links import MARGIN_S, FitTable, fit_link
from reader.mac.margins import Margins
from reader.mac.plan import LinkPlan
from reader.mac.quality import DEPTHS_DB, LinkQuality

LEAD_TOLERANCE = 0.05
UNSAFE = 0.9  # the worth of a link that has come to have no time to spare
WORTH_A_GAP = 1.08  # a change of link needs the carrier off, so it must gain this much
HASTY_S, CALM_S = 0.1, 1.0  # the shortest burst that is ended for a link that fails, and for any other change
REVIEW_S = 5.0  # the noise is looked at again after this
DEEP_EVERY_S, DEEP_SHARE = 2.0, 0.2  # deep searches come no more often, and take no more of the time


class LinkChooser:
    def __init__(self, links: list[Link], joint: bool, late_verdict: bool, quality: LinkQuality) -> None:
        self._table, self._joint, self.quality = FitTable(links, late_verdict), joint, quality
        self.longest_trip_s = self._table.longest_lead_s - MARGIN_S
        self._trip_s = 0.0
        self._underflows = 0  # when the choice was last looked at
        self._worth: dict[tuple[float, int], float] = {}
        self._plan: LinkPlan | None = None
        self._depth, self._deep_began_s, self._deep_due_s = 0, 0.0, 0.0
        self._judged = (1.0, 0.0, 0)  # the link's success, the leak and the depth when it was chosen

    def plan(self, trip_s: float, margins: Margins) -> LinkPlan:
        """For the next burst. It also sets the margin."""
        if self._has_moved(trip_s):
            self._trip_s = trip_s
        self._worth, self._underflows = {}, margins.underflows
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
        if lit_s > HASTY_S and self._table.has_choice and not depth:
            if quality.success(link) < 0.75 * success:
                return True
            if quality.predict and (lit_s > REVIEW_S or abs(quality.leak_db - leak_db) > 3):
                return True
        widened = margins.margin_s > margins.choices_s[0] and lit_s > CALM_S
        if not (self._has_moved(trip_s) or widened or margins.underflows > self._underflows):
            return False
        self._trip_s, self._underflows = trip_s, margins.underflows
        score, best, margin_s = self._best(margins)
        if best == link:  # a margin can change without one
            margins.margin_s = margin_s
            self._plan.set_lead(trip_s + margin_s)
            return False
        return score > (WORTH_A_GAP if lit_s < REVIEW_S else 1) * self._present_score(margins)

    def _has_moved(self, trip_s: float) -> bool:
        return abs(trip_s - self._trip_s) > LEAD_TOLERANCE * trip_s

    def _present_score(self, margins: Margins) -> float:
        assert self._plan
        link = self._plan.timing.link
        if not (fit := fit_link(link, self._trip_s + margins.margin_s)):
            return 0.0
        share = margins.shares_left()[margins.choices_s.index(margins.margin_s)]
        return fit.value * self._worth_of(link) * share * (1 if fit.safe else UNSAFE)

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
        best = (-1.0, self._table.most_patient, margins.choices_s[0])
        most_s = max(self.longest_trip_s + MARGIN_S - self._trip_s, margins.choices_s[0])
        choices = [each for each in zip(margins.choices_s, margins.shares_left(), strict=True) if each[0] <= most_s]
        before = 0.0
        for margin_s, share in [each for each in choices if each[0] >= margins.least_s] or choices[-1:]:
            if share > before:  # a wider margin that averts nothing only costs time
                score, link = self._score(margin_s)
                best, before = max(best, (score * share, link, margin_s), key=lambda each: each[0]), share
        return best

    def _score(self, margin_s: float) -> tuple[float, Link]:
        score, link = 0.0, self._table.most_patient  # where no link is worth anything, the slowest may still read
        for fit in self._table.at(self._trip_s + margin_s):
            if fit.value <= score:  # no link is worth more than its speed
                break
            if (worth := fit.value * self._worth_of(fit.link)) > score:
                score, link = worth, fit.link
        return score, link

    def _worth_of(self, link: Link) -> float:
        if (key := (link.blf_hz, link.miller)) not in self._worth:
            self._worth[key] = self.quality.worth(link, self._depth)
        return self._worth[key]
