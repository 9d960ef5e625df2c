"""The front end in air that is not clean: what is read, and that it stays out of the way where it is not needed."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reader._ext.receiver.measurement import measures
from reader.gen2.link import choose_link
from reader.phy.air import link_noise, measure_air
from tests.support import air_effects as effects
from tests.support.air import Air, Scene, inventory
from tests.support.receiving import epcs_in, of_type, receive, stream_after

MILLER = choose_link(160e3, "m4", pilot=True)
DENSE = choose_link(250e3, "m4", 25e-6, pilot=True)
FAST = choose_link(160e3)
BASE = Scene(carrier=0.3, leak_db=35, cfo_hz=9e3)


def at_angles(scene, angles_deg):
    air = Air(scene)
    air.wait(2e-3)
    for angle_deg in angles_deg:
        air.query()
        air.slot(air.tag(phase_rad=np.radians(angle_deg)))
        air.command("QueryRep", session=0)
        air.slot()
    air.command("QueryRep", session=0)
    return air.render()


def rough(effect, angles_deg=(10, 130, -160, -55), **changes):
    return effect(at_angles(replace(BASE, **changes), angles_deg))


def with_options(effect, **options):
    return functools.partial(effect, **options)


def all_at_once(recording):
    return effects.image(effects.tone(effects.neighbour(effects.phase_noise(recording), 20), 0))


CASES = {
    "phase-noise": (effects.phase_noise, {"leak_db": 45}),
    "phase-noise-two-antennas": (effects.phase_noise, {"leak_db": 45, "antennas": 2}),
    "phase-noise-decimated": (effects.phase_noise, {"leak_db": 45, "rate_hz": 4e6}),
    "phase-noise-miller": (effects.phase_noise, {"leak_db": 45, "link": MILLER}),
    "neighbour": (effects.neighbour, {}),
    "neighbour-of-a-weak-tag": (with_options(effects.neighbour, level_db=20), {"ebn0_db": 12}),
    "neighbour-dense": (with_options(effects.neighbour, level_db=20), {"link": DENSE, "rate_hz": 2.4e6}),
    "neighbour-far-off-tune": (with_options(effects.neighbour, offset_hz=-500e3), {"cfo_hz": 300e3}),
    "neighbour-rivals-the-carrier": (with_options(effects.neighbour, level_db=29), {"link": FAST}),
    "lora": (effects.chirps, {}),
    "image": (effects.image, {}),
    "image-slow": (effects.image, {"cfo_hz": 1800}),
    "image-two-antennas": (effects.image, {"cfo_hz": -21e3, "antennas": 2, "dc": 0.01}),
    "tone": (effects.tone, {}),
    "tone-near-the-image": (with_options(effects.tone, offset_hz=-18.3e3), {}),
    "tone-on-the-subcarrier": (with_options(effects.tone, offset_hz=-158e3), {"link": MILLER}),
    "tone-under-prask": (effects.tone, {"modulation": "prask"}),
    "lamp": (effects.lamp, {}),
    "all-at-once": (all_at_once, {}),
}


@pytest.mark.parametrize(("effect", "changes"), CASES.values(), ids=CASES)
def test_tags_are_read_with_their_true_level_and_phase(effect, changes):
    recording = rough(effect, **changes)
    records = receive(recording, detector="single")
    assert [command.name for command in of_type(records, "command")] == [sent.name for sent in recording.commands]
    assert epcs_in(records) == recording.epcs
    reads, scene = of_type(records, "read"), recording.scene
    turns = [read.phase_rad - sent.tag.phase_rad for read, sent in zip(reads, recording.reads, strict=True)]
    assert np.abs(np.angle(np.exp(1j * np.array(turns)))).max() < 0.4
    level_dbfs = 20 * np.log10(scene.carrier) - scene.leak_db
    assert np.mean([read.rssi_dbfs for read in reads]) == pytest.approx(level_dbfs, abs=1)
    assert [read.t for read in reads] == pytest.approx(
        [sent.t for sent in recording.reads], abs=0.3 / scene.link.blf_hz
    )


@pytest.mark.parametrize("detector", ["auto", "aligned-memory"])
def test_every_detector_gets_the_weights(detector):
    recording = rough(effects.phase_noise, (0, 180, 20, 200), leak_db=45)
    firsts = [slot.values[0] for slot in of_type(receive(recording, detector=detector), "rn16")]
    assert firsts == [slot[0] for slot in recording.slots if slot]


def test_a_fast_link_reads_tags_at_right_angles_to_a_noisy_carrier():
    def read(link):
        return len(epcs_in(receive(rough(effects.phase_noise, [90, -90] * 2, leak_db=42, link=link))))

    assert (read(choose_link()), read(MILLER)) == (0, 4)


def test_a_fast_link_is_nearly_as_sensitive_in_phase_noise():
    link = choose_link(256e3, "m4", pilot=True)
    recording = rough(effects.phase_noise, range(0, 360, 12), leak_db=45, ebn0_db=13, link=link)
    assert len(epcs_in(receive(recording, detector="single"))) >= 27


def test_a_spur_that_changes_sign_with_the_carrier_is_removed():
    recording = rough(effects.spur, range(0, 360, 45), modulation="prask")
    assert epcs_in(receive(recording))[-6:] == recording.epcs[2:]


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.float32])
def test_slight_clipping_is_mended(dtype):
    recording = at_angles(Scene(carrier=1.03, cfo_hz=9e3), (0, 180, 20, 90))
    clipped = replace(recording, signal=recording.signal.view(float).clip(-1, 1).view(complex))
    assert epcs_in(receive(clipped, clipped.samples(dtype))) == recording.epcs


def test_a_neighbour_that_starts_later_costs_little_and_its_filter_outlasts_its_gaps():
    recording = rough(with_options(effects.chirps, from_s=10e-3), range(0, 360, 30))
    assert recording.seconds > 70e-3
    assert set(epcs_in(receive(recording))) >= set(recording.epcs[3:])


def test_a_burst_does_not_deafen_the_slots_after_it():
    clean = at_angles(replace(BASE, ebn0_db=12), range(0, 360, 45))
    recording = effects.bursts(clean, 20, [(clean.reads[3].t - 0.3e-3, clean.reads[3].t + 1e-3)])
    assert epcs_in(receive(recording)) == recording.epcs[:3] + recording.epcs[4:]
    assert "bursts" in [effect.name for effect in measure_air(stream_after(recording)).effects]


def test_magnitudes_lose_a_tone_too():
    recording = rough(with_options(effects.tone, level_db=10), [0] * 6)
    assert epcs_in(receive(recording, recording.magnitudes()))[-3:] == recording.epcs[3:]


@functools.cache
def whole(name):
    effect, changes = CASES[name]
    recording = rough(effect, (10, 130), **changes)
    return recording, recording.samples(), receive(recording, detector="single")[:-1]


@settings(max_examples=25)
@given(
    st.sampled_from(["all-at-once", "neighbour-rivals-the-carrier", "phase-noise-decimated", "image-two-antennas"]),
    st.integers(3, 3000),
)
def test_any_block_size_gives_the_same_records(name, block):
    recording, samples, expected = whole(name)
    assert receive(recording, samples, cuts=range(0, len(samples), block), detector="single")[:-1] == expected


@pytest.mark.parametrize("changes", [{}, {"link": DENSE, "modulation": "prask", "dc": 0.01, "cfo_hz": -100e3}])
def test_clean_air_gets_no_treatment(changes):
    stream = stream_after(inventory(replace(BASE, **changes), [1, 0, 2] * 3))
    measured, air = measures(stream), measure_air(stream)
    assert (stream.delay_s, measured.image, measured.tones, air.effects, air.limit()) == (0, 0, [], (), None)


def test_noise_and_dc_while_the_reader_is_off_are_not_taken_for_the_air():
    air = Air(replace(BASE, cfo_hz=0, dc=0.03))
    for _ in range(2):
        air.wait(2e-3)
        air.query()
        air.slot()
        air.gap(10e-3)
    air.now_s -= 3e-3
    measured = measure_air(stream_after(air.render()))
    assert (measured.effects, measured.summary()["floor_dbc_hz"]) == ((), pytest.approx(-115, abs=2))


def test_a_reader_hears_its_own_commands_under_a_stronger_neighbour():
    air = Air(replace(BASE, carrier=0.1, leak_db=25))
    for _ in range(4):
        air.gap(5e-3)
        air.query()
        air.slot(air.tag())
    recording = effects.tone(air.render(), 35, 600e3)
    assert [stream_after(recording, own_carrier=own).pie.commands for own in (False, True)] == [0, 8]


@pytest.mark.parametrize(
    ("effect", "name", "level_db", "offset_hz"),
    [
        (effects.phase_noise, "phase_noise", -92, None),
        (effects.neighbour, "neighbour", -10, 600e3),
        (with_options(effects.neighbour, offset_hz=-400e3), "neighbour", -10, -400e3),
        (effects.tone, "tone", -29, 33e3),
        (effects.image, "image", -30, None),
        (effects.lamp, "lamp", -86, None),
    ],
)
def test_each_effect_is_measured_on_a_bare_carrier(effect, name, level_db, offset_hz):
    air = Air(BASE)
    air.wait(30e-3)
    measured = measure_air(stream_after(effect(air.render())))
    # A lamp's line is sometimes steady enough to be removed as a tone too.
    (found,) = (each for each in measured.effects if (name, each.name) != ("lamp", "tone"))
    assert (found.name, found.level_db, found.offset_hz) == (
        name,
        pytest.approx(level_db, abs=2),
        offset_hz and pytest.approx(offset_hz, rel=0.03),
    )
    assert measured.limit() == (found if name in ("phase_noise", "lamp") else None)
    assert measured.summary()["effects"][0]["advice"] == found.advice


def test_nothing_is_claimed_before_a_carrier_is_heard():
    recording = at_angles(BASE, [0])
    stream = stream_after(replace(recording, signal=0 * recording.signal))
    assert (measure_air(stream).summary(), measure_air(stream).limit(), link_noise(stream, 40e3, 1)) == ({}, None, None)


def test_link_noise_foretells_what_each_link_reads():
    angles_deg = np.arange(2, 180, 9)
    for link in (choose_link(), MILLER):
        recording = rough(effects.phase_noise, angles_deg, leak_db=50, ebn0_db=18, link=link)
        foretold = link_noise(stream_after(recording), link.blf_hz, link.miller).read_share(50)
        assert 0.5 < foretold < 1
        # What is foretold is read nine times in ten, and some tags beyond it are read by luck.
        assert -0.1 <= len(epcs_in(receive(recording, detector="single"))) / len(angles_deg) - foretold <= 0.2
