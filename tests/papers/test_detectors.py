from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reader._ext.receiver.harness import Harness
from reader.gen2.linecode import reply_chips
from reader.phy.detectors import NAMES, make_detector, needs_whole_reply
from reader.sim.slots import SlotSpec, make_slot

PAPERS = [name for name in NAMES if needs_whole_reply(name)]
COLLIDING = [name for name in PAPERS if not name.startswith("miller")]


def links(name):
    detector = make_detector(name)
    for miller, (antennas, magnitude_only) in product((1, 2, 4, 8), [(1, False), (2, False), (1, True)]):
        if detector.can_serve(miller, antennas, magnitude_only):
            yield SlotSpec(miller=miller, antennas=antennas, magnitude_only=magnitude_only)


def rn16s(harness, detector):
    return [tag[0] for tag in harness.detect(detector)]


def home_slot(name, rng, **changes):
    """A clean slot of the kind that the detector's paper has in mind, on its first link."""
    spec = replace(next(links(name)), ebn0_db=35, chip=20, **changes)
    if name.startswith("miller"):
        return make_slot(spec, rng)
    if name.startswith(("delay", "aligned")):
        spec = replace(spec, clock_error=0, clock_drift=0)
    starts = {"aligned": [0, 0], "delay": [0, 0.7]}.get(name.split("-")[0], [0, 0.4])
    channels = np.array([[1, 0.8j], [0.2 + 0.7j, 0.6]])[:, : spec.antennas]
    return make_slot(replace(spec, tags=2, clock_error=spec.clock_error / 8), rng, channels, starts)


@pytest.mark.parametrize("name", PAPERS)
def test_a_lone_tag_is_read_once_on_every_link_served(name):
    rng, detector = np.random.default_rng(1), make_detector(name)
    for spec, pilot in product(links(name), (False, True)):
        channels = [[1.0] * spec.antennas] if spec.magnitude_only else None
        slot = make_slot(replace(spec, pilot=pilot, chip=6.25, clock_drift=0), rng, channels)
        assert rn16s(slot.harness(), detector) == [slot.tags[0].rn16], slot.spec


@pytest.mark.parametrize("name", PAPERS)
def test_an_empty_slot_has_no_tag(name):
    rng, detector = np.random.default_rng(2), make_detector(name)
    spec = replace(next(links(name)), tags=0)
    assert not any(make_slot(spec, rng).harness().detect(detector) for _ in range(20))


@pytest.mark.parametrize("name", PAPERS)
def test_a_reply_that_is_cut_off_gives_no_bits(name):
    slot = home_slot(name, np.random.default_rng(10))
    cut = replace(slot, samples=slot.samples[:, : slot.end - 300].copy())
    assert rn16s(cut.harness(), make_detector(name)) == [0]


def test_a_wandering_carrier_is_not_a_second_tag():
    rng, detector = np.random.default_rng(11), make_detector("iq-zf")
    slots = [make_slot(SlotSpec(miller=4, ebn0_db=30, wander=1), rng) for _ in range(10)]
    assert all(rn16s(slot.harness(), detector) == [slot.tags[0].rn16] for slot in slots)


@pytest.mark.parametrize("name", COLLIDING)
def test_two_tags_are_recovered_with_their_channels(name):
    rng, detector = np.random.default_rng(3), make_detector(name)
    for _ in range(10):
        slot = home_slot(name, rng)
        found = {rn16: steps for rn16, _, _, steps in slot.harness().detect(detector)}
        assert found.keys() == slot.rn16s
        if name != "bigroup":  # which fits each step without the other tag in its model
            for tag in slot.tags:
                assert np.allclose(found[tag.rn16], tag.steps, atol=0.15 * slot.spec.step)


@pytest.mark.parametrize("name", ["aligned-half-bit", "aligned-memory"])
def test_aligned_tags_are_recovered_from_magnitudes(name):
    spec = SlotSpec(tags=2, magnitude_only=True, ebn0_db=20, clock_error=0, clock_drift=0)
    slot = make_slot(spec, np.random.default_rng(4), [2, -1], [0, 0])
    assert rn16s(slot.harness(), make_detector(name)) == [tag.rn16 for tag in slot.tags]


@pytest.mark.parametrize("delay_chips", [0, 0.3, 1, 1.4])
@pytest.mark.parametrize("late_gain", [0.7, 1.4])
def test_the_delay_is_estimated_whichever_tag_is_stronger(delay_chips, late_gain):
    spec = SlotSpec(tags=2, chip=25, ebn0_db=30, tolerance=0, clock_error=0, clock_drift=0, start_spread_chips=3)
    slot = make_slot(spec, np.random.default_rng(5), [1, late_gain * 1j], [0, delay_chips])
    starts = {rn16: start for rn16, start, _, _ in slot.harness().detect(make_detector("delay-viterbi"))}
    assert starts == pytest.approx({tag.rn16: tag.start for tag in slot.tags}, abs=3)


@pytest.mark.parametrize(("miller", "antennas"), [(1, 1), (1, 2), (4, 1)])
def test_bigroup_separates_three_coupled_tags(miller, antennas):
    spec = SlotSpec(tags=3, miller=miller, antennas=antennas, chip=20, ebn0_db=45, clock_error=0.005, coupling_db=-4)
    rng, detector = np.random.default_rng(6), make_detector("bigroup")
    slots = [make_slot(spec, rng, None, [-0.4, 0, 0.4]) for _ in range(10)]
    assert sum(set(rn16s(slot.harness(), detector)) == slot.rn16s for slot in slots) >= 7


@pytest.mark.parametrize("name", PAPERS)
def test_nothing_overflows_at_full_scale(name):
    """The reply is stretched until I and Q each run from one end of int16 to the other."""
    rng, detector = np.random.default_rng(7), make_detector(name)
    for _ in range(5):
        slot = home_slot(name, rng)
        low, high = slot.samples.min(axis=1, keepdims=True), slot.samples.max(axis=1, keepdims=True)
        gain = 65535 / (high - low).max()
        loud = ((slot.samples - low) * gain - 32768).round().astype(np.int16)
        assert (loud.min(), loud.max()) == (-32768, 32767)
        assert set(rn16s(replace(slot, samples=loud, noise=slot.noise * gain**2).harness(), detector)) == slot.rn16s


@pytest.mark.parametrize("name", ["miller-coherent", "miller-noncoherent"])
def test_the_longest_miller_sequence_does_not_overflow(name):
    bits = np.random.default_rng(8).integers(2, size=128)
    levels = np.array(list(reply_chips("".join(map(str, bits)), 8)), int).repeat(32)
    samples = np.where(levels, 32767, -32768).astype(np.int16).repeat(2).reshape(1, -1, 2)
    detector = make_detector(name)
    detector.assume([(0, 32)])
    assert list(detector.sequence(Harness(samples, 8, False, 32, 0, 0, 0, 1), 128)) == list(bits)


@pytest.mark.parametrize("name", PAPERS)
def test_live_there_are_no_bits_until_the_reply_is_in(name):
    detector = make_detector(name)
    slot = home_slot(name, np.random.default_rng(9))
    harness, count = slot.harness(), slot.samples.shape[1]
    early, _ = harness.detect_live(detector, 37, slot.end - 100, 1000, 1000)
    [(rn16, start, chip, _)] = early
    assert rn16 == 0
    assert start + chip * len(reply_chips("0" * 16, slot.spec.miller)) > slot.end
    whole, _ = harness.detect_live(detector, 37, count, 1000, 1000)
    assert {tag[0] for tag in whole} == slot.rn16s


@pytest.mark.parametrize(
    ("clocks", "steps"),
    [
        ([(0, 5)] * 3, None),
        ([(0, 5)], []),
        ([(-1, 5)], None),
        ([(0, 0)], None),
        ([(0, 5)], [[1e9]]),
        ([(np.nan, 5)], None),
    ],
)
def test_an_absurd_assumption_is_refused(clocks, steps):
    with pytest.raises(ValueError, match="clock"):
        make_detector("delay-viterbi").assume(clocks, steps)


@given(
    seed=st.integers(0, 2**32),
    chip=st.floats(1.25, 32),
    noise=st.sampled_from([0, 1, 1e4, 2.0**31]),
    kept=st.floats(0, 1),
    garbage=st.floats(0, 1),
    told=st.booleans(),
    pilot=st.booleans(),
)
def test_any_samples_give_a_sound_verdict(seed, chip, noise, kept, garbage, told, pilot):
    """A reply that is cut short and strewn with extreme values, with the noise and perhaps the truth misstated."""
    rng = np.random.default_rng(seed)
    for name in rng.choice(PAPERS, 4):
        spec = replace(rng.choice(list(links(name))), tags=2, chip=chip, pilot=pilot)
        slot = make_slot(spec, rng)
        samples = slot.samples[:, : round(slot.samples.shape[1] * min(1, 2 * kept))].copy()
        hit = rng.random(samples.shape) < garbage**4
        samples[hit] = rng.choice([-32768, 32767], hit.sum())
        detector = make_detector(name)
        if told:
            clocks = [(rng.uniform(0, 2 * slot.latest), rng.uniform(1, 64)) for _ in range(2)]
            detector.assume(clocks, rng.choice([0, 1e-2, -131071, 131071j], (2, 2)).tolist())
        found = rn16s(replace(slot, samples=samples, noise=noise).harness(), detector)
        assert len(set(found)) == len(found) <= (5 if name == "bigroup" else 2)
