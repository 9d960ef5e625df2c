import numpy as np
import pytest

from reader.sim.propagation import Layout
from reader.sim.settings import RoomSettings

USUAL_POWER = 0.7**2


def layout_of(seed=0, **settings):
    return Layout(RoomSettings(tags=1000, **settings), np.random.default_rng(seed))


def decibels(values):
    return 20 * np.log10(abs(values))


@pytest.mark.parametrize("emitters", [0, 1, 3])
def test_the_default_room_has_every_tag_in_range(emitters):
    for seed in range(10):
        layout = layout_of(seed, emitters=emitters)
        for frequency_hz in (865.7e6, 927.25e6):
            channels = layout.channels(0, frequency_hz)
            assert USUAL_POWER * channels.power.min() > 1
            under_leak_db = decibels(channels.leak[0]) - decibels(channels.steps[:, 0])
            assert under_leak_db.min() > 10 and under_leak_db.max() < 45


def test_more_emitters_light_more_of_a_large_room():
    def share_lit(emitters):
        layout = layout_of(size_m=30, emitters=emitters)
        return np.mean(USUAL_POWER * np.max([layout.channels(k, 866e6).power for k in range(emitters)], axis=0) > 1)

    assert share_lit(1) < 0.6 and share_lit(4) > 0.95


def test_fading_follows_frequency():
    layout = layout_of()
    here, near, far = (decibels(layout.channels(0, hz).steps[:, 0]) for hz in (902e6, 902.1e6, 927e6))
    assert np.std(here - near) < 0.3 and np.std(here - far) > 2
