"""The frugal detector, which reads one tag of a collision along one axis."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reader._ext.receiver.harness import Harness
from reader._ext.receiver.single import Single
from reader.sim.slots import SlotSpec, make_slot


def frugal():
    detector = Single()
    detector.frugal = True
    return detector


def hear(slot, detector, looks):
    return slot.harness().detect_live(detector, slot.end // looks + 1, slot.end, 1, 1)[0]


def share_read(slots, detector, looks):
    return np.mean([any(tag.rn16 in slot.rn16s for tag in hear(slot, detector, looks)) for slot in slots])


@pytest.mark.parametrize("looks", [1, 4])
@pytest.mark.parametrize(
    ("spec", "least"),
    [
        ({"tags": 1, "ebn0_db": 14}, 0.99),
        ({"tags": 2}, 0.94),
        ({"tags": 3}, 0.88),
        ({"tags": 3, "chip": 3.1}, 0.8),
        ({"tags": 3, "miller": 2}, 0.85),
        ({"tags": 3, "miller": 8, "pilot": True, "chip": 4}, 0.75),
        ({"tags": 3, "coupling_db": -15, "duty": 0.05, "edge_chips": 0.2, "curve": 0.2, "wander": 0.5}, 0.85),
    ],
)
def test_one_tag_of_a_collision_is_read(spec, least, looks):
    rng, spec = np.random.default_rng(0), SlotSpec(**{"ebn0_db": 22, "spread_db": 6, "clock_error": 0.015} | spec)
    slots = [make_slot(spec, rng) for _ in range(150)]
    assert share_read(slots, frugal(), looks) >= least
    assert spec.tags < 3 or share_read(slots, Single(), looks) < least - 0.1


def test_the_times_are_those_of_the_true_slot():
    rng = np.random.default_rng(0)
    for _ in range(20):
        slot = make_slot(SlotSpec(tags=2, ebn0_db=25), rng, channels=[1, 1j], starts_chips=[-0.3, 0.3])
        (found,) = hear(slot, frugal(), 1)
        (true,) = (tag for tag in slot.tags if tag.rn16 == found.rn16)
        assert abs(found.start - true.start) < 0.2 * true.chip and abs(found.chip / true.chip - 1) < 0.01


@given(
    seed=st.integers(0, 1 << 32),
    count=st.integers(1, 30_000),
    miller=st.sampled_from([1, 2, 4, 8]),
    chip=st.floats(1.25, 32),
    earliest=st.floats(0, 2000),
    size=st.sampled_from([1, 300, 32767]),
)
def test_any_samples_bring_the_steps_to_an_end(seed, count, miller, chip, earliest, size):
    steps = np.random.default_rng(seed).integers(-size, size + 1, (1, count, 2), np.int16)
    samples = np.ascontiguousarray(np.repeat(steps, round(chip), axis=1)[:, :count])
    found = Harness(samples, miller, False, chip, 0.1, earliest, earliest + 3 * chip, 1.0).detect(frugal())
    assert len(found) <= 1
