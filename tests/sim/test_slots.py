import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reader.gen2.linecode import reply_chips
from reader.sim.backscatter import Clock, reflection
from reader.sim.slots import SlotSpec, make_slot


def signal_of(slot):
    return slot.samples.astype(float).view(complex)[..., 0]


@pytest.mark.parametrize("miller", [1, 4])
def test_the_samples_are_the_stated_tags_and_noise(miller):
    spec = SlotSpec(tags=3, miller=miller, antennas=2, spread_db=6, clock_drift=0, ebn0_db=17)
    slot = make_slot(spec, np.random.default_rng(miller))
    rest = signal_of(slot)
    for tag in slot.tags:
        chips = reply_chips(f"{tag.rn16:016b}", miller)
        rest -= np.outer(tag.steps, reflection(chips, Clock(tag.start, tag.chip), rest.shape[1]))
    assert rest.var() == pytest.approx(slot.noise, rel=0.08)
    assert (spec.step / 2) ** 2 * 2 * miller * spec.chip / slot.noise == pytest.approx(10**1.7)


def test_given_channels_and_starts_replace_the_draw():
    slot = make_slot(SlotSpec(tags=2), np.random.default_rng(0), [[1], [2j]], [0, 1.5])
    assert [tag.steps for tag in slot.tags] == [(256,), (512j,)]
    assert slot.tags[1].start - slot.tags[0].start == pytest.approx(1.5 * slot.spec.chip)
    assert slot.latest >= slot.tags[1].start


def test_coupling_bends_the_fourth_cluster():
    spec = SlotSpec(tags=2, ebn0_db=200, coupling_db=-6, clock_error=0, clock_drift=0, start_spread_chips=0)
    both_high = signal_of(make_slot(spec, np.random.default_rng(0), [[1], [1j]]))[0, int(21 * spec.chip)]
    assert abs(both_high - (256 + 256j)) == pytest.approx(128.3, abs=1)


def test_duty_and_soft_edges():
    assert reflection("10", Clock(2, 10, duty=0.05), 30).sum() == pytest.approx(11)
    soft = reflection("10", Clock(4, 10, edge_chips=0.4), 30)
    assert soft.sum() == pytest.approx(10) and soft[2:6] == pytest.approx([0.125, 0.375, 0.625, 0.875])


@given(st.integers(0, 5), st.sampled_from([1, 2, 4, 8]), st.booleans(), st.floats(1.25, 32), st.booleans())
def test_every_slot_holds_its_replies_and_suits_a_probe(tags, miller, pilot, chip, magnitude_only):
    spec = SlotSpec(tags, miller, pilot, chip, magnitude_only=magnitude_only, clock_error=0.04, wander=1)
    slot = make_slot(spec, np.random.default_rng(tags))
    assert len(slot.rn16s) == tags and slot.end < slot.samples.shape[1]
    assert all(slot.earliest <= tag.start <= slot.latest for tag in slot.tags)
    assert slot.samples[..., 1].any() != magnitude_only
    slot.harness()
