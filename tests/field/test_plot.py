"""What `plot` picks out of a recording, and what it draws."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from reader.cli.main import main
from reader.decoding import DecodeSettings
from reader.field.excerpt import Envelope, air_of, take_excerpt
from reader.field.picture import draw
from reader.field.separation import separate
from reader.radio.files.opening import open_recording
from tests.support import rooms
from tests.support.air import Scene, inventory
from tests.support.recordings import write_sigmf

AIR = inventory(Scene(seed=2, ebn0_db=30, spread_db=4), (1, 0, 2, 1))


@pytest.fixture
def path(tmp_path):
    return write_sigmf(tmp_path, AIR.samples())


def excerpt_of(path, **choices):
    return take_excerpt(partial(open_recording, path), DecodeSettings(), **choices)


@given(st.lists(st.integers(0, 50_000), max_size=4))
def test_the_envelope_keeps_every_extreme_however_it_arrives(cuts):
    levels = np.random.default_rng(0).random(50_000)
    envelope, at = Envelope(1.0, 1e6), 0
    for block in np.split(levels, sorted(cuts)):
        envelope.add(at, block)
        at += len(block)
    times_s, *rest = envelope.columns()
    grouped = levels.reshape(-1, 8)
    assert np.allclose(rest, [grouped.min(axis=1), grouped.mean(axis=1), grouped.max(axis=1)])
    assert times_s[1] == pytest.approx(1.000012)


def test_a_collided_slot_is_taken_apart(path):
    slot = excerpt_of(path, slot_number=2).slot
    assert sorted(tag.rn16 for tag in slot.tags) == sorted(AIR.slots[2])
    separation = separate(slot)
    for separated, decided in zip(separation.separated, separation.decided, strict=True):
        assert np.corrcoef(separated, decided)[0, 1] > 0.85


def test_a_window_chooses_its_first_slot(path):
    start_s = AIR.reads[1].end_s
    excerpt = excerpt_of(path, start_s=start_s, duration_s=1.5e-3)
    assert (excerpt.slot_number, [tag.rn16 for tag in excerpt.slot.tags]) == (3, AIR.slots[3])
    assert [frame.type for _, frame in excerpt.frames] == ["command", "rn16", "command"]
    assert excerpt.envelope[0, [0, -1]] == pytest.approx([start_s, start_s + 1.5e-3], abs=1e-6)


def test_every_frame_is_labelled(path):
    figure = draw(excerpt_of(path, start_s=0, duration_s=1), "air")
    labels = [text.get_text() for text in figure.axes[0].texts]
    assert labels[:4] == ["Query Q=4", f"slot 1: {AIR.slots[0][0]}", f"ACK {AIR.slots[0][0]}", f"EPC {AIR.epcs[0]}"]
    assert len(labels) == len(AIR.commands) + 6


def test_the_spectrum_shows_phase_noise_across_the_carrier_only(tmp_path):
    rooms.inventory(rooms.room(tags=4, air="phase-noise"), duration_s=0.3, record=str(tmp_path / "air"))
    path = tmp_path / "air.sigmf-meta"
    with open_recording(path) as recording:
        air = air_of(recording, DecodeSettings(), 0)
    across, along, *_ = draw(excerpt_of(path), "air", air).axes[-1].lines
    levels_db = [np.interp(40, *line.get_data()) for line in (across, along)]
    assert "phase" in across.get_label() and levels_db[0] == pytest.approx(-89, abs=3) and levels_db[1] < -108


@pytest.mark.parametrize("samples", [AIR.magnitudes(), np.zeros(3, "<f4")], ids=["magnitudes", "silence"])
def test_the_command_writes_a_png(tmp_path, samples):
    samples.tofile(path := tmp_path / "$\\odd$ 名_2MSps.f32")
    assert main(["plot", str(path), "--out", str(tmp_path / "air.png"), "--spectrum"]) == 0
    assert (tmp_path / "air.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--slot", "4"], "has 3 with a reply"),
        (["--start", "5"], "no samples from 5"),
        (["--out", "air.sigmf-data"], "must end in"),
    ],
)
def test_refusals(path, capsys, words, cause):
    assert main(["plot", str(path), "--out", str(path.with_suffix(".png")), *words]) == 2
    assert cause in capsys.readouterr().err
