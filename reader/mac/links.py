"""Which links can meet T2 at a given round trip, and which of them reads the most tags a second."""

from __future__ import annotations

import math
from contextlib import suppress
from itertools import groupby
from typing import NamedTuple

from reader.gen2.linecode import ENCODINGS
from reader.gen2.link import DIVIDE_RATIOS, MAX_TARI_S, MIN_TARI_S, Link, choose_link
from reader.mac.throughput import SlotTimes, joint_recovery
from reader.mac.timing import AckMode, timing_of

MARGIN_S = 20e-6  # the least that the lead exceeds the round trip by
AUTO_BLFS_HZ = tuple(1e3 * khz for khz in (40, 50, 64, 80, 90, 100, 106, 128, 160, 200, 256, 320, 640))
MIN_CHIP_SAMPLES = 1.5
AUTO_CHIP_SAMPLES = 3
MIN_TARI_SAMPLES = 10  # fewer cannot shape an edge
ROOM_S = 25e-6  # a link is preferred if it has this much to spare
BLIND = 0.95  # the worth of a link on which a bad CRC cannot be answered in time, so that the tag misses a pass
LIKELY_LOADS = (1.0, 1.7)
LEAD_STEP, USUAL_LEADS_S = 1.04, (220e-6, 700e-6)


class LinkFit(NamedTuple):
    link: Link
    ack_mode: AckMode
    spare_s: float  # how much longer the round trip could be before T2 is missed
    tags_per_s: float  # an estimate, for a large population of 96-bit EPCs
    safe: bool = True  # there is time to spare, even for a slow tag
    value: float = 0.0  # `tags_per_s`, less a little if the link has no time for a NAK


def candidate_links(
    blf_hz: float | None,
    encoding: str = "fm0",
    tari_s: float | None = None,
    rate_hz: float = 2e6,
    least_tari_s: float = MIN_TARI_S,
) -> list[Link]:
    """Links that differ in what the user left open. ValueError if there is none."""
    if encoding == "auto":
        return [link for each in ENCODINGS for link in candidate_links(blf_hz, each, tari_s, rate_hz, least_tari_s)]
    if blf_hz is not None:
        if rate_hz < 2 * blf_hz * MIN_CHIP_SAMPLES:
            raise ValueError(f"a BLF of {blf_hz / 1e3:g} kHz needs a --rate of {3 * blf_hz / 1e6:g}M or more")
        links = _variants(choose_link(blf_hz, encoding, tari_s), tari_s is None)
    else:
        links = []
        for each_hz in AUTO_BLFS_HZ:
            with suppress(ValueError):
                if rate_hz >= 2 * each_hz * AUTO_CHIP_SAMPLES:
                    links += _variants(choose_link(each_hz, encoding, tari_s), tari_s is None)
    links = [link for link in links if link.tari_s * rate_hz >= MIN_TARI_SAMPLES]
    if not links:
        raise ValueError(f"a --rate of {rate_hz / 1e6:g}M is too low for this link's commands: raise it, or --tari")
    return [link for link in links if link.tari_s >= least_tari_s] or links


def _variants(usual: Link, tari_is_open: bool) -> list[Link]:
    """Short symbols save time. Long ones give a slow radio longer to choose each bit."""
    links = [usual]
    trcal_s = DIVIDE_RATIOS[usual.dr] / usual.blf_hz
    # Each stays 1% inside the limits of TRcal to RTcal, and a data-1 lasts two Tari.
    shortest_s, longest_s = max(trcal_s / 8.9, MIN_TARI_S), min(trcal_s / 3.34, MAX_TARI_S)
    if tari_is_open and shortest_s <= longest_s:
        for step in range(5):
            tari_s = shortest_s + (longest_s - shortest_s) * step / 4
            links.append(Link(usual.blf_hz, usual.encoding, usual.dr, tari_s, 2 * tari_s))
    return links


def fit_link(link: Link, lead_s: float) -> LinkFit | None:
    timing = timing_of(link)
    mode = timing.ack_mode(lead_s)
    if mode is None:
        return None
    times, recovery = SlotTimes.of(timing, lead_s), joint_recovery(round(timing.unheard_bits(lead_s)))
    rate = max([times.tags_per_s(load, recovery) for load in LIKELY_LOADS])
    spare_s, worth = timing.cut_through_budget_s - lead_s, 1 if lead_s <= timing.crc_budget_s else BLIND
    return LinkFit(link, mode, spare_s, rate, spare_s >= timing.lateness_s + ROOM_S, rate * worth)


def best_link(links: list[Link], lead_s: float) -> LinkFit | None:
    """The quickest link that has time to spare; failing that, the one with the most. None if all miss T2."""
    fits = [fit for link in links if (fit := fit_link(link, lead_s))]
    if safe := [fit for fit in fits if fit.safe]:
        return max(safe, key=lambda fit: fit.value)
    return max(fits, key=lambda fit: fit.spare_s, default=None)


class FitTable:
    """The best Tari for each BLF and encoding, quickest first, on a grid of leads.

    It is worked out before any tag is read, since a slow host would take as long as dozens of slots for it.
    """

    def __init__(self, links: list[Link], late_verdict: bool) -> None:
        timings = [timing_of(link) for link in links]
        budgets_s = [each.late_verdict_budget_s if late_verdict else each.cut_through_budget_s for each in timings]
        self._budgets_s = list(zip(links, budgets_s, strict=True))
        self.longest_lead_s = max(budgets_s)
        self.most_patient = links[budgets_s.index(self.longest_lead_s)]
        self.has_choice = len({(link.blf_hz, link.miller) for link in links}) > 1
        self._fits: dict[int, list[LinkFit]] = {}
        last_s = min(self.longest_lead_s, USUAL_LEADS_S[1] if self.has_choice else math.inf)
        for step in range(self._step(USUAL_LEADS_S[0]), self._step(last_s) + 1):
            self.at(LEAD_STEP**step)

    def at(self, lead_s: float) -> list[LinkFit]:
        """One with no time to spare is a last resort."""
        if (step := self._step(lead_s)) not in self._fits:
            lead_s = LEAD_STEP**step
            allowed = (link for link, budget_s in self._budgets_s if lead_s <= budget_s)
            kinds = groupby(allowed, lambda link: (link.blf_hz, link.miller))
            fits = [fit for _, links in kinds if (fit := best_link(list(links), lead_s))]
            safe = sorted((fit for fit in fits if fit.safe), key=lambda fit: -fit.value)
            self._fits[step] = safe or sorted(fits, key=lambda fit: fit.spare_s)[-1:]
        return self._fits[step]

    @staticmethod
    def _step(lead_s: float) -> int:
        return round(math.log(lead_s, LEAD_STEP))


def usable_links(round_trip_s: float, encoding: str = "fm0", rate_hz: float = 2e6) -> list[LinkFit]:
    """For each usual BLF that can meet T2, its best link, slowest first. The round trip includes block fill."""
    links = candidate_links(None, encoding, None, rate_hz)
    by_blf = ([link for link in links if link.blf_hz == blf_hz] for blf_hz in AUTO_BLFS_HZ)
    return [fit for some in by_blf if (fit := best_link(some, round_trip_s + MARGIN_S))]
