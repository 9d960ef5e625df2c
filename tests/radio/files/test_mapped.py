"""Large files are mapped into memory, where a failed read is a signal rather than an error."""

import os

import numpy as np
import pytest

from reader._ext.files.mapped import Mapped
from reader.radio.files.opening import open_recording
from tests.support.recordings import read_back, wav_bytes

NUMBERS = np.random.default_rng(1).integers(-9000, 9000, (2_500_001, 2), np.int16)


@pytest.fixture
def path(tmp_path):
    NUMBERS.tofile(tmp_path / "long_2Msps.cs16")
    return tmp_path / "long_2Msps.cs16"


def test_a_long_file_is_read_whole(path):
    assert np.array_equal(read_back(path)[1] * 32768, NUMBERS)


def test_samples_that_start_inside_a_page_are_read_whole(tmp_path):
    (tmp_path / "long.wav").write_bytes(wav_bytes(NUMBERS))
    assert np.array_equal(read_back(tmp_path / "long.wav")[1] * 32768, NUMBERS)


def test_a_file_that_is_cut_short_meanwhile_gives_a_note(path):
    with open_recording(path) as recording:
        blocks = recording.blocks()
        first = next(blocks)
        os.truncate(path, 4096)
        assert not first[-1000:].any()
        assert list(blocks) == [] and "cut short" in recording.notes[-1]


def test_a_file_is_read_when_no_more_can_be_mapped(path):
    maps = []
    with path.open("rb") as file, pytest.raises(OSError, match="cannot be mapped"):
        maps.extend(Mapped(file.fileno(), 0, 4096) for _ in range(99))
    assert np.array_equal(read_back(path)[1] * 32768, NUMBERS)
