"""The joint detector, on slots with known truth."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reader._ext.joint.detector import JointDetector
from reader._ext.receiver.harness import Harness
from reader._ext.receiver.single import Single
from reader.sim.slots import SlotSpec, make_slot

TWO = SlotSpec(tags=2, chip=25, spread_db=6, clock_error=0.01)
UNLIMITED = 1_000_000  # steps


def draw(count=40, **changes):
    rng = np.random.default_rng(0)
    return [make_slot(replace(TWO, **changes), rng) for _ in range(count)]


def rn16s(found):
    return [tag[0] for tag in found]


def all_right(slots):
    detector = JointDetector()
    return np.mean([sorted(rn16s(slot.harness().detect(detector))) == sorted(slot.rn16s) for slot in slots])


def live(slot, detector, steps_between=8, steps_after=60, last=None):
    bit = round(2 * slot.spec.miller * slot.spec.chip)
    return rn16s(slot.harness().detect_live(detector, bit, last or slot.end, steps_between, steps_after)[0])


def first_right(slots, detector, *steps):
    return np.mean([bool(set(live(slot, detector, *steps)[:1]) & slot.rn16s) for slot in slots])


def with_samples(slot, samples):
    return replace(slot, samples=np.ascontiguousarray(np.clip(samples, -32768, 32767).round(), np.int16))


def filtered(slot, taps):
    return with_samples(slot, np.apply_along_axis(np.convolve, 1, slot.samples, taps / np.sum(taps), "same"))


CONDITIONS = {
    "empty": {"tags": 0},
    "one": {"tags": 1},
    "one, drifting": {"tags": 1, "clock_drift": 0.025, "ebn0_db": 35},
    "one, long and drifting": {"tags": 1, "clock_drift": 0.025, "miller": 8, "pilot": True, "chip": 4},
    "two": {},
    "two, Miller and drifting": {"clock_drift": 0.025, "miller": 4, "chip": 4},
    "three": {"tags": 3},
    "four": {"tags": 4, "ebn0_db": 25},
    "five": {"tags": 5, "ebn0_db": 30},
    "weak and equal": {"ebn0_db": 12, "spread_db": 0},
    "in step": {"clock_error": 0, "clock_drift": 0, "start_spread_chips": 0},
    "far apart": {"tolerance": 0.22, "clock_error": 0.17, "start_spread_chips": 8},
    "near and far": {"ebn0_db": 15, "spread_db": 22},
    "coupled": {"ebn0_db": 25, "coupling_db": -4},
    "three, coupled": {"tags": 3, "ebn0_db": 25, "coupling_db": -4},
    "rough edges": {"tags": 3, "duty": 0.05, "edge_chips": 0.4},
    "wandering carrier": {"wander": 3},
    "two antennas": {"antennas": 2, "ebn0_db": 10},
    "fewest samples": {"chip": 1.25},
    "most samples": {"chip": 32},
    "near full scale": {"step": 7000, "ebn0_db": 40},
    "near one unit": {"step": 3, "ebn0_db": 25},
}


@pytest.mark.parametrize("name", CONDITIONS)
def test_finds_exactly_the_tags_in_a_slot(name):
    assert all_right(draw(**CONDITIONS[name])) >= 0.92


@pytest.mark.parametrize("pilot", [False, True])
@pytest.mark.parametrize("miller", [1, 2, 4, 8])
def test_separates_three_tags_on_every_link(miller, pilot):
    assert all_right(draw(10, tags=3, miller=miller, pilot=pilot, chip=5, clock_error=0.03)) == 1


def test_separates_tags_by_magnitude_alone():
    rng = np.random.default_rng(0)
    slots = [make_slot(replace(TWO, magnitude_only=True), rng, channels=[1.6, -1]) for _ in range(20)]
    assert all_right(slots) == 1


def test_finds_tags_whose_preambles_cancel():
    rng = np.random.default_rng(0)
    spec = replace(TWO, clock_error=0, clock_drift=0, ebn0_db=25)
    slots = [make_slot(spec, rng, channels=[1, -1], starts_chips=[0, 0.03]) for _ in range(20)]
    assert sum(not slot.harness().detect(Single()) for slot in slots) >= 10
    assert all_right(slots) >= 0.9


def test_measures_each_tag():
    for slot in draw(10, tags=3, ebn0_db=30, antennas=2, clock_drift=0):
        found = {rn16: rest for rn16, *rest in slot.harness().detect(JointDetector())}
        for tag in slot.tags:
            start, chip, steps = found[tag.rn16]
            assert start == pytest.approx(tag.start, abs=0.5)
            assert chip == pytest.approx(tag.chip, rel=0.001)
            assert steps == pytest.approx(list(tag.steps), rel=0.05)


def test_a_clear_tag_comes_before_stronger_ones_that_cannot_be_told_apart():
    rng = np.random.default_rng(0)
    spec = replace(TWO, tags=3, clock_error=0, clock_drift=0, start_spread_chips=0, ebn0_db=25)
    for _ in range(10):
        slot = make_slot(spec, rng, channels=[2, 2, 1j], starts_chips=[0, 0, 0.5])
        assert slot.harness().detect(JointDetector())[0][0] == slot.tags[2].rn16


@pytest.mark.parametrize("tags", [1, 2])
@pytest.mark.parametrize(
    "taps",
    [np.sinc(np.arange(-20, 21) / 4) * np.hanning(41), np.r_[np.zeros(20), 0.75 ** np.arange(21)], np.hanning(13)],
    ids=["ringing", "tail", "slow"],
)
def test_a_receiver_filter_adds_no_tag(taps, tags):
    slots = draw(20, tags=tags, chip=12.5, ebn0_db=38, duty=0.04)
    assert all_right([filtered(slot, taps) for slot in slots]) >= 0.95


@pytest.mark.parametrize("tags", [1, 2])
@pytest.mark.parametrize(("miller", "stride"), [(1, 12), (4, 25)])
def test_tags_are_counted_under_strong_phase_noise(miller, stride, tags):
    rng = np.random.default_rng(1)
    slots = draw(20, tags=tags, miller=miller, chip=6, ebn0_db=25)
    walks = [np.cumsum(rng.normal(0, stride, slot.samples.shape), axis=1) * (0, 1) for slot in slots]
    assert all_right([with_samples(slot, slot.samples + walk) for slot, walk in zip(slots, walks, strict=True)]) == 1


@pytest.mark.parametrize(("miller", "pilot"), [(1, False), (1, True), (2, False), (4, True), (8, False), (8, True)])
def test_a_tag_that_moves_at_10_metres_a_second_is_one_tag(miller, pilot):
    assert all_right(draw(12, tags=1, miller=miller, pilot=pilot, chip=4, ebn0_db=32, doppler_hz=61)) == 1


@pytest.mark.parametrize("miller", [1, 4, 8])
def test_moving_tags_are_separated(miller):
    assert all_right(draw(20, miller=miller, chip=4, ebn0_db=26, doppler_hz=61)) >= 0.95


@pytest.mark.parametrize("edge_chips", [0.4, 0.9])
@pytest.mark.parametrize("chip", [1.5, 2.5, 10])
@pytest.mark.parametrize("miller", [1, 2, 4])
def test_a_strong_tag_whose_edges_curve_is_one_tag(miller, chip, edge_chips):
    edges = {"curve": 0.7, "edge_chips": edge_chips, "duty": 0.04}
    assert all_right(draw(15, tags=1, miller=miller, chip=chip, step=1000, ebn0_db=40, blf_hz=160e3, **edges)) == 1


@pytest.mark.parametrize("miller", [1, 2])
def test_curved_edges_hide_no_second_tag(miller):
    assert all_right(draw(20, miller=miller, chip=5, ebn0_db=30, curve=0.5, edge_chips=0.5)) >= 0.95


@given(seed=st.integers(0, 2**32), miller=st.sampled_from([1, 2, 4]), chip=st.floats(2, 12), edge=st.floats(0.1, 0.8))
def test_no_lone_tag_is_listed_twice(seed, miller, chip, edge):
    spec = SlotSpec(miller=miller, chip=chip, ebn0_db=35, curve=0.5, edge_chips=edge, duty=0.03, doppler_hz=61)
    assert all_right([make_slot(spec, np.random.default_rng(seed))]) == 1


@pytest.mark.parametrize("stated", [1e-3, 0.5, 1])
@pytest.mark.parametrize("tags", [0, 1])
def test_understated_noise_adds_no_tag_to_the_single_tag_verdict(tags, stated):
    auto, single = JointDetector(), Single()
    for slot in draw(60, tags=tags, chip=6, ebn0_db=12):
        harness = replace(slot, noise=slot.noise * stated).harness()
        assert harness.detect(auto) == harness.detect(single)


@pytest.mark.parametrize("miller", [1, 4])
def test_the_next_command_leaking_into_the_slot_adds_no_tag(miller):
    slots = []
    for slot in draw(20, tags=1, miller=miller, chip=6, tolerance=0.15, ebn0_db=30):
        leak = np.clip(np.arange(slot.samples.shape[1]) - slot.end - 18, 0, 30) * 500
        slots.append(with_samples(slot, slot.samples + leak[:, None]))
    assert all_right(slots) == 1


def test_a_slot_of_too_many_tags_is_not_called_empty():
    assert all(len(slot.harness().detect(JointDetector())) >= 3 for slot in draw(5, tags=7, ebn0_db=25))


@pytest.mark.parametrize(("tags", "share"), [(1, 1), (2, 0.98), (3, 0.95)])
def test_live_slots_give_an_rn16_to_acknowledge(tags, share):
    assert first_right(draw(100, tags=tags, ebn0_db=22), JointDetector()) >= share


@pytest.mark.parametrize("tags", [2, 3])
def test_a_starved_search_still_beats_the_single_tag_detector(tags):
    slots = draw(150, tags=tags, ebn0_db=22)
    assert first_right(slots, JointDetector(), 2, 4) > first_right(slots, Single(), 2, 4)


@pytest.mark.parametrize("miller", [1, 4])
def test_leading_bits_are_right_before_the_reply_ends(miller):
    slots, right = draw(miller=miller, chip=8, ebn0_db=22), 0
    for slot in slots:
        found = live(slot, JointDetector(), last=slot.end - round(16.5 * miller * slot.spec.chip))
        right += found[0] >> 8 in {rn16 >> 8 for rn16 in slot.rn16s} and not found[0] & 0x3F
    assert right >= 0.95 * len(slots)


def test_one_slot_leaves_no_trace_on_the_next():
    slots = [*draw(4, tags=4), *draw(4, miller=4, chip=3, antennas=2), *draw(4, tags=1), *draw(4, ebn0_db=9)]
    used = JointDetector()
    for slot in slots * 2:
        live(slot, used, 1, 1)
        assert slot.harness().detect(used) == slot.harness().detect(JointDetector())


@given(
    seed=st.integers(0, 2**32),
    turn=st.floats(0.6, 2.5),
    size=st.floats(0.5, 2),
    miller=st.sampled_from([1, 2, 4]),
    chip=st.floats(2, 32),
)
def test_two_distinct_channels_are_always_separated(seed, turn, size, miller, chip):
    spec = replace(TWO, miller=miller, chip=chip, ebn0_db=28, clock_error=0.03, start_spread_chips=1.5)
    slot = make_slot(spec, np.random.default_rng(seed), channels=[1, size * np.exp(1j * turn)])
    assert all_right([slot]) == 1


@given(
    seed=st.integers(0, 2**32),
    shape=st.sampled_from(["noise", "rails", "square", "flat"]),
    count=st.integers(1, 6000),
    antennas=st.integers(1, 2),
    link=st.tuples(st.sampled_from([1, 2, 4, 8]), st.booleans(), st.floats(1.25, 32), st.floats(0, 0.3)),
    starts=st.lists(st.floats(0, 600), min_size=2, max_size=2).map(sorted),
    noise=st.sampled_from([0, 1, 1e4, 2.0**31]),
    magnitude_only=st.booleans(),
)
def test_any_samples_end_in_a_sound_verdict(seed, shape, count, antennas, link, starts, noise, magnitude_only):
    rng, size = np.random.default_rng(seed), (antennas, count, 2)
    square = np.where(np.arange(count) // link[2] % 2, 32767, -32768)[:, None]
    samples = {
        "noise": rng.integers(-32768, 32768, size),
        "rails": rng.choice([-32768, 32767], size),
        "square": np.broadcast_to(square, size),
        "flat": np.full(size, -32768),
    }[shape]
    harness = Harness(np.ascontiguousarray(samples, np.int16), *link, *starts, noise, magnitude_only)
    for found in harness.detect(JointDetector()), harness.detect_live(JointDetector(), 97, count, 3, UNLIMITED)[0]:
        assert len(found) <= 5
        assert all(link[2] / 3 < chip < 2 * link[2] for _, _, chip, _ in found)
