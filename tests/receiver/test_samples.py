"""How samples arrive makes no difference to what is read."""

import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reader.errors import UsageError
from reader.gen2.link import choose_link
from reader.phy.receiver import Receiver
from tests.support.air import Air, Scene, inventory
from tests.support.receiving import epcs_in, of_type, receive

SCENES = {
    "plain": Scene(ebn0_db=9),
    "strong": Scene(ebn0_db=30),
    "offset": Scene(link=choose_link(160e3, "m2"), modulation="prask", cfo_hz=33e3, dc=0.05, antennas=2),
    "decimated": Scene(rate_hz=6e6, cfo_hz=-800),
}


@functools.cache
def whole(name, dtype):
    recording = inventory(SCENES[name], [1, 0, 2])
    samples = recording.samples(dtype)
    return recording, samples, receive(recording, samples)


@given(st.sampled_from(list(SCENES)), st.sampled_from(["int16", "uint8", "float32"]), st.lists(st.floats(0, 1)))
def test_any_cuts_give_the_same_records(name, dtype, places):
    recording, samples, expected = whole(name, dtype)
    assert of_type(expected, "read")
    assert receive(recording, samples, cuts=[int(place * len(samples)) for place in places]) == expected


@pytest.mark.parametrize("name", SCENES)
@pytest.mark.parametrize("block", [1, 7])
def test_tiny_blocks_give_the_same_records(name, block):
    recording, samples, expected = whole(name, "int16")
    assert receive(recording, samples, cuts=range(0, min(len(samples), 20_000 * block), block)) == expected


@pytest.mark.parametrize("dtype", ["uint8", "int8", "int16", "float32"])
def test_every_format_gives_the_same_level(dtype):
    recording = inventory(Scene(leak_db=26, ebn0_db=20))
    records = receive(recording, recording.samples(dtype))
    assert epcs_in(records) == recording.epcs
    assert of_type(records, "read")[0].rssi_dbfs == pytest.approx(-32, abs=0.6)


@pytest.mark.parametrize("sign", [0, np.pi])
def test_magnitudes_whichever_way_the_tag_steps(sign):
    air = Air()
    air.wait(2e-3)
    air.query()
    air.slot(air.tag(phase_rad=sign))
    recording = air.render()
    (read,) = of_type(receive(recording, recording.magnitudes()), "read")
    assert (read.epc, abs(read.phase_rad)) == (recording.epcs[0], pytest.approx(sign, abs=0.01))


@pytest.mark.parametrize("scale", [1e-20, 1e-3, 10, 32768, 1e30])
def test_floats_of_any_scale(scale):
    recording = inventory()
    records = receive(recording, recording.samples(np.float32) * np.float32(scale))
    assert epcs_in(records) == recording.epcs
    assert of_type(records, "read")[0].rssi_dbfs == pytest.approx(20 * np.log10(scale) - 36, abs=0.6)


def test_the_scale_follows_a_level_that_rises_and_falls():
    recording = inventory(slots=[1])
    samples = recording.samples(np.float32)
    gap = np.zeros((50_000, 1, 2), np.float32)
    records = receive(recording, np.concatenate([gap, samples * 1e-4, samples * 100, gap, samples * 1e-3]))
    assert epcs_in(records) == recording.epcs * 3


@pytest.mark.parametrize("value", [np.nan, np.inf, -1e30])
def test_stray_values_inside_replies(value):
    recording = inventory()
    samples = recording.samples(np.float32)
    for reply in recording.replies:
        samples[round((reply.t + 300e-6) * 2e6)] = value
    assert epcs_in(receive(recording, samples)) == recording.epcs


def test_lost_samples_cost_their_frame_and_keep_the_time():
    recording = inventory(slots=[1, 1, 1])
    samples, cut = recording.samples(), round((recording.reads[1].t + 1e-3) * 2e6)
    receiver = Receiver(2e6)
    records = receiver.push(samples[:cut]) + receiver.skip(999) + receiver.push(samples[cut + 999 :])
    *_, summary = receiver.finish()
    assert [read.t for read in records] == pytest.approx([recording.reads[0].t, recording.reads[2].t], abs=3e-6)
    assert (summary.lost_samples, summary.failures) == (999, {"cut_off": 1})


@pytest.mark.parametrize("samples", [np.zeros(8), np.zeros(3, np.int16), np.zeros(8, ">i2"), np.zeros(8, "i2")[::2]])
def test_samples_of_the_wrong_kind_are_refused(samples):
    with pytest.raises(ValueError, match=r"samples must|contiguous"):
        Receiver(2e6).push(samples)


@pytest.mark.parametrize("rate_hz", [0, -2e6, 2, 1e12, float("nan")])
def test_an_absurd_rate_is_refused(rate_hz):
    with pytest.raises(UsageError, match="sample rate"):
        Receiver(rate_hz)


@pytest.mark.parametrize("noise_s", [0.011, 0.1, 0.503])
def test_a_reader_that_starts_after_long_noise_is_heard_from_its_first_round(noise_s):
    recording = inventory(Scene(cfo_hz=21e3), [1, 1, 1])
    noise = np.random.default_rng(1).integers(-60, 60, (int(noise_s * 2e6), 1, 2), np.int16)
    assert epcs_in(receive(recording, np.concatenate([noise, recording.samples("int16")]))) == recording.epcs
