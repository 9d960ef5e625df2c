"""Each effect of rough air, measured in the samples."""

import numpy as np
import pytest

from reader.errors import UsageError
from reader.sim.effects import EFFECTS, parse_effects
from reader.sim.settings import RoomSettings
from tests.radio.test_simulated import carrier, started
from tests.support.scripted import FREQUENCY_HZ, ScriptedReader, read, write

RATE_HZ = 2e6


def decibels(power):
    return 10 * np.log10(power)


def heard(air, rate_hz=RATE_HZ, gain_db=0):
    """A tenth of a second of bare carrier, with the median tag's step as its unit."""
    room, radio, rx, tx = started(rate_hz, air=air, noise_dbm_hz=-170)
    radio.set_rx_gain_db(gain_db)
    write(tx, carrier(20_000))
    parts = []
    for _ in range(11):
        write(tx, carrier(20_000))
        parts.append(read(rx, int(rate_hz) // 100)[0])
    return np.concatenate(parts[1:]) / (0.7 * room.layout.median_step * 10 ** ((radio.rx_gain_db() - 5) / 20))


def power_between(samples, low_hz, high_hz):
    frequencies_hz = np.fft.fftfreq(len(samples), 1 / RATE_HZ)
    return (abs(np.fft.fft(samples) / len(samples)) ** 2)[(low_hz <= frequencies_hz) & (frequencies_hz < high_hz)].sum()


@pytest.mark.parametrize("leak_db", [20, 45])
def test_the_leak_stands_so_far_above_the_median_tag(leak_db):
    assert decibels(abs(heard(f"leak={leak_db}", gain_db=5).mean()) ** 2) == pytest.approx(leak_db, abs=0.5)


def test_phase_noise_follows_the_measured_mask_across_the_carrier():
    samples = heard("phase-noise", gain_db=10)
    samples /= samples.mean()
    for offset_hz, dbc_hz in ((10e3, -95), (40e3, -89), (100e3, -103)):
        across, along = (power_between(axis, offset_hz - 1e3, offset_hz + 1e3) for axis in (samples.imag, samples.real))
        assert decibels(across / 2e3) == pytest.approx(dbc_hz, abs=1) and decibels(across / along) > 13


@pytest.mark.parametrize(
    ("air", "low_hz", "high_hz", "level_db"),
    [
        ("neighbour", 550e3, 650e3, 24.6),
        ("same-channel=10", 100, 50e3, 9.5),
        ("lora", 130e3, 270e3, 17),  # on for half of the time
        ("tone=3", 32.9e3, 33.1e3, 3),
        ("lamp", 48e3, 52e3, -7.4),  # the first harmonic of a rectified sine is 2 / (3 pi) on each side
        ("bursts=30", 100, 1e6, 5.5),
    ],
)
def test_interference_has_its_place_and_level(air, low_hz, high_hz, level_db):
    assert decibels(power_between(heard(air, gain_db=8), low_hz, high_hz)) == pytest.approx(level_db, abs=1.5)


def test_a_neighbour_outside_the_band_is_filtered_out():
    assert heard("neighbour", 1e6, gain_db=8).var() < 0.05


def test_the_image_mirrors_a_dongles_carrier():
    samples = heard("image=-30", gain_db=10)
    spectrum = abs(np.fft.fft(samples * np.hanning(len(samples)))) ** 2
    peak = spectrum.argmax()
    assert decibels(spectrum[-peak] / spectrum[peak]) == pytest.approx(-30, abs=0.5)


def test_clipping_remains_at_the_least_gain():
    axes = abs(heard("clipping=10").view(float))
    assert np.mean(axes > 0.98 * axes.max()) == pytest.approx(0.3, abs=0.03)


def test_a_moving_tag_turns_its_reply():
    reader = ScriptedReader(air="motion=10", seed=2)
    doppler_hz = reader.room.layout.channels(0, FREQUENCY_HZ).doppler_hz[0]
    steps, times_s = [], []
    for _ in range(2):
        reader.query()
        distance = reader.heard - reader.heard[0]
        steps.append(distance[abs(distance) > abs(distance).max() / 2].mean())
        times_s.append(reader.room.truth().air_s)
    assert 5 < abs(doppler_hz) < 58
    assert np.angle(steps[1] / steps[0]) / 2 / np.pi / np.diff(times_s)[0] == pytest.approx(doppler_hz, abs=2)


def test_rough_air_and_slow_radios_keep_a_seeds_tags():
    usual, rough = (started(seed=7, **each)[0] for each in ({}, {"air": "all", "radio": "hackrf", "visit_s": 1}))
    assert (usual.epcs, usual.tids) == (rough.epcs, rough.tids) and (usual.layout.tags_m == rough.layout.tags_m).all()


def test_effects_are_named_singly_or_all_at_once():
    assert parse_effects("Lamp=10, tone") == {"lamp": 10, "tone": -6}
    assert parse_effects("lamp=10,all") == parse_effects("all,lamp=10") != parse_effects("all")
    assert parse_effects("all").keys() == EFFECTS.keys()


@pytest.mark.parametrize("air", ["fog", "leak=", "leak=nan", "leak=900", "all=3", "=4"])
def test_an_unknown_effect_or_level_is_refused(air):
    with pytest.raises(UsageError, match="simulated"):
        RoomSettings(air=air)
