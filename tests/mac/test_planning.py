from collections import Counter, defaultdict
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reader._ext.loop.aloha import Aloha
from reader.gen2.link import choose_link
from reader.gen2.regions import REGIONS
from reader.mac.hopping import Hopper
from reader.mac.link_choice import LinkChooser
from reader.mac.links import best_link, candidate_links, usable_links
from reader.mac.margins import Margins
from reader.mac.passes import Passes
from reader.mac.quality import LinkQuality
from reader.mac.search import Search
from reader.mac.throughput import JOINT_RECOVERY, SlotTimes, learnt_recovery
from reader.mac.timing import Timing
from reader.mac.turns import Turns


def test_budgets_at_40_khz_are_the_standards_less_a_guard():
    timing = Timing(choose_link())
    assert 712e-6 - 120e-6 < timing.whole_reply_budget_s < 712e-6
    assert 1087e-6 - 120e-6 < timing.cut_through_budget_s < 1087e-6
    assert [timing.ack_mode(lead_s) for lead_s in (500e-6, 900e-6, 1100e-6)] == ["whole-reply", "cut-through", None]


@settings(max_examples=15)
@given(st.floats(0, 1.2e-3), st.floats(0, 3e-4), st.sampled_from(["fm0", "m2", "m4", "m8"]))
def test_a_slower_radio_never_has_more_links(trip_s, more_s, encoding):
    quick, slow = ({fit.link.blf_hz for fit in usable_links(each, encoding)} for each in (trip_s, trip_s + more_s))
    assert slow <= quick


def test_a_slow_radio_gets_longer_symbols():
    quick, slow = (best_link(candidate_links(40e3), lead_s).link for lead_s in (200e-6, 950e-6))
    assert quick.tari_s < slow.tari_s == 25e-6


def test_resolving_collisions_raises_the_best_load():
    times = SlotTimes.of(Timing(choose_link()), 220e-6)
    assert times.loads((1, 0, 0, 0, 0)).best < 1 < 1.5 < times.loads(JOINT_RECOVERY).best
    failing = learnt_recovery(JOINT_RECOVERY, [500, 500, 0, 0, 0], [500, 50, 0, 0, 0])
    assert failing[2] < failing[1] < 0.15 and times.loads(failing).best < 1


@given(
    st.integers(0, 300),
    st.integers(0, 15),
    st.integers(1, 3),
    st.integers(0, 1000),
)
def test_a_pass_reads_everyone_in_few_slots_and_ends(tags, q, resolves, seed):
    rng, aloha = Random(seed), Aloha(q, False, 2, 16)
    aloha.aim(0.5 * resolves, 0.8 * resolves, 1.5 * resolves)
    left, slots, command = tags, 0, "Query"
    while command:
        if command != "QueryRep":
            drawn, slot = Counter(rng.randrange(1 << aloha.q) for _ in range(left)), 0
        read = 1 <= drawn[slot] <= resolves
        command = aloha.play(min(drawn[slot], resolves), read)
        left, slots, slot = left - read, slots + 1, slot + 1
        assert slots < 4.5 * tags + 120
    assert left == 0


@given(st.sampled_from(["fcc", "etsi"]), st.integers(0, 1000))
def test_no_pattern_of_bursts_breaks_a_regions_limits(name, seed):
    rng, region = Random(seed), REGIONS[name]
    hopper = Hopper(region, region.channels(rng.choice([None, 866.3e6]) if name == "etsi" else None, rng))
    now_s, uses = 0.0, defaultdict(list)
    while now_s < 45:
        dwell = hopper.dwell(now_s, 0.01)
        from_s = max(now_s, dwell.from_s)
        now_s = min(from_s + rng.uniform(0.01, 1), dwell.until_s)
        hopper.used(from_s, now_s)
        uses[dwell.frequency_hz].append((from_s, now_s))
        if rng.random() < 0.2:
            hopper.leave()
    for bursts in uses.values():
        began_s = ended_s = -1.0
        for from_s, until_s in bursts:
            began_s, ended_s = from_s if from_s - ended_s >= max(region.rest_s, 1e-9) else began_s, until_s
            assert until_s - began_s <= region.max_dwell_s
            if region.window_s:
                assert sum(max(min(b, from_s + 20) - max(a, from_s), 0) for a, b in bursts) <= 0.4
    assert len(uses) == 50 or name == "etsi"


@given(st.lists(st.sampled_from([(0, 0), (5, 0), (5, 5)]), min_size=2, max_size=16))
def test_the_adaptive_schedule_starves_no_emitter(results):
    turns, emitters, order = Turns(len(results), "adaptive"), range(len(results)), []
    for _ in range(24 * len(results)):
        order.append(turns.next(emitters))
        turns.report(order[-1], *results[order[-1]])
    window = 8 * len(results)
    assert all(set(order[at : at + window]) == set(emitters) for at in range(len(order) - window))
    assert all(order.count(a) > order.count(b) for a in emitters for b in emitters if results[a] > results[b])


@pytest.mark.parametrize(("silenced", "targets"), [(0, "AB"), (1, "ABABAB")])
def test_once_checks_its_first_pass_and_a_silenced_tag_brings_more_but_not_for_ever(silenced, targets):
    search, seen = Search(1, 2, (), True, 1, 4, False), ""
    while search.ready([0], 866.3e6, 0)[0]:
        (passes,) = search.passes
        seen += passes.target
        passes.selected(866.3e6)
        passes.count([len(seen)], silenced, began_s=0)
        passes.end(866.3e6, 0)
    assert seen == targets


@pytest.mark.parametrize(("silenced", "more"), [(1, False), (8, True)])
def test_once_goes_on_while_chance_could_have_silenced_one_tag_in_every_pass(silenced, more):
    passes = Passes(2, (), True, 1)
    passes.count(range(400), silenced, began_s=0)
    passes.turn_round(1)
    passes.count(range(400), silenced, began_s=1)
    assert passes.unsure == more


def test_answers_that_give_no_read_restart_q_and_then_end_the_pass():
    passes = Passes(2, (), False, 1)
    assert [passes.judge(60, reads) for reads in (0, 0, 1, 0, 0, 0, 0)] == [None, "restart", None] * 2 + ["end"]
    passes.end(866.3e6, 0)
    assert passes.judge(60, 0) is None


def stalled(stalls_per_s, stall_s, seconds, chooser, margins):
    """The plan after so long on a host that stalls like this."""
    for _ in range(round(seconds * stalls_per_s) or 1):
        chooser.plan(200e-6, margins)
        margins.passed(1 / stalls_per_s if stalls_per_s else seconds)
        if stalls_per_s and stall_s > margins.margin_s:
            margins.starved(stall_s - margins.margin_s, 0)
    return chooser.plan(200e-6, margins)


def chooser_for(encoding="fm0", predict=None):
    return LinkChooser(candidate_links(None, encoding), True, False, LinkQuality(predict))


def test_the_margin_covers_frequent_stalls_and_the_link_recovers_when_they_end():
    chooser, margins = chooser_for(), Margins(0)
    fastest = stalled(0, 0, 1, chooser, margins).timing.link
    assert stalled(200, 300e-6, 1, chooser, margins).timing.link.blf_hz < fastest.blf_hz
    assert 300e-6 < margins.margin_s < 400e-6
    assert stalled(0, 0, 15, chooser, margins).timing.link == fastest and margins.margin_s == Margins(0).margin_s


@pytest.mark.parametrize(("stalls_per_s", "stall_s"), [(1, 600e-6), (50, 5e-3)])
def test_stalls_that_are_rare_or_too_long_for_any_margin_cost_no_speed(stalls_per_s, stall_s):
    chooser, margins = chooser_for(), Margins(0)
    fastest = stalled(0, 0, 1, chooser, margins).timing.link
    assert stalled(stalls_per_s, stall_s, 5, chooser, margins).timing.link == fastest


def test_a_link_that_does_not_read_is_left():
    chooser, margins = chooser_for(), Margins(0)
    first = chooser.plan(200e-6, margins).timing.link
    chooser.quality.observe(first, 30, 3, [], 0.1)
    assert chooser.wants_a_gap(200e-6, margins, 0.2)
    assert chooser.plan(200e-6, margins).timing.link.blf_hz != first.blf_hz


def test_a_pass_ends_only_when_a_sturdier_link_finds_no_weaker_tag():
    chooser = chooser_for("auto", lambda blf_hz, miller, leak_db: 1.0 if leak_db < 40 or miller >= 4 else 0.5)
    assert chooser.plan(200e-6, Margins(0)).timing.link.encoding == "fm0"
    assert not any(chooser.pass_is_over(1.0, False) for _ in range(3))
    assert chooser.plan(200e-6, Margins(0)).timing.link.encoding == "m4"
    assert chooser.pass_is_over(1.1, False) and chooser.pass_is_over(1.2, False)
    assert chooser.plan(200e-6, Margins(0)).timing.link.encoding == "fm0"
