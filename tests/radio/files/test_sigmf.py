"""Reading SigMF as others write it, and writing it as others read it."""

import resource
from datetime import UTC, datetime

import numpy as np
import pytest
import sigmf

from reader.errors import UsageError
from reader.radio.files.opening import open_recording
from reader.radio.files.recording import Capture
from reader.radio.files.writer import SigmfWriter
from tests.support.recordings import pulsed_carrier, quantised, read_back, sigmf_meta, tar_bytes, write_sigmf

IQ = pulsed_carrier(10_000)
PCM = quantised(IQ, "<i2")
NOON = datetime(2024, 1, 31, 12, 30, 5, 250000, tzinfo=UTC)


@pytest.mark.parametrize(("suffix", "order"), [("_le", "<"), ("_be", ">")])
@pytest.mark.parametrize("name", ["f64", "f32", "i32", "u32", "i16", "u16", "i8", "u8"])
def test_every_datatype(tmp_path, name, suffix, order):
    numbers = quantised(IQ, f"{order}{name[0]}{int(name[1:]) // 8}")
    path = write_sigmf(tmp_path, numbers, f"c{name}{suffix * (name[1:] != '8')}")
    assert np.allclose(read_back(path)[1], IQ, atol=0.01)


@pytest.mark.parametrize("name", ["air.sigmf-meta", "air.sigmf-data", "air"])
def test_a_pair_by_any_of_its_names(tmp_path, name):
    write_sigmf(
        tmp_path, PCM, captures=[{"sample_start": 0, "frequency": 866.3e6, "datetime": "2024-01-31T12:30:05.25Z"}]
    )
    recording, samples = read_back(tmp_path / name)
    assert (len(samples), recording.captures) == (len(IQ), [Capture(0, 866.3e6, NOON)])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_metadata_from_an_editor(tmp_path, encoding):
    path = write_sigmf(tmp_path, PCM)
    path.write_bytes(sigmf_meta(author="?").replace("?", "Zoë").replace("\n", "\r\n").encode(encoding))
    assert len(read_back(path)[1]) == len(IQ)


def test_channels(tmp_path):
    three = np.stack([IQ, -IQ, 0 * IQ], axis=1)
    path = write_sigmf(tmp_path, three.astype("<f4"), "cf32_le", num_channels=3)
    assert np.allclose(read_back(path)[1], IQ)
    assert np.allclose(read_back(path, 2)[1], three[:, :2])


def test_a_dataset_with_headers_and_a_trailer(tmp_path):
    (tmp_path / "other.bin").write_bytes(b"abc" + PCM[:100].tobytes() + b"defgh" + PCM[100:].tobytes() + bytes(8))
    captures = [{"sample_start": 0, "header_bytes": 3}, {"sample_start": 100, "header_bytes": 5}]
    path = write_sigmf(tmp_path, PCM[:0], captures=captures, dataset="other.bin", trailing_bytes=8)
    assert np.allclose(read_back(path)[1], IQ, atol=1e-4)


@pytest.mark.parametrize("cut", [None, 20_480])
def test_an_archive_whole_or_cut_off(tmp_path, cut):
    files = {
        "a/b/._air.sigmf-meta": b"\0\5",
        "a/b/air.sigmf-meta": sigmf_meta().encode(),
        "a/b/air.sigmf-data": PCM.tobytes(),
    }
    (tmp_path / "air.sigmf").write_bytes(tar_bytes(files)[:cut])
    samples = read_back(tmp_path / "air.sigmf")[1]
    assert len(samples) == (4480 if cut else len(IQ))
    assert np.allclose(samples, IQ[: len(samples)], atol=1e-4)


def test_an_archive_made_by_the_sigmf_package(tmp_path):
    sigmf.fromfile(write_sigmf(tmp_path, PCM)).archive(tmp_path / "packed.sigmf")
    assert np.allclose(read_back(tmp_path / "packed.sigmf")[1], IQ, atol=1e-4)


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({"datatype": "cf16_le"}, 'core:datatype is "cf16_le"'),
        ({"sample_rate": None}, "sample rate .* is missing"),
        ({"sample_rate": "fast"}, "core:sample_rate"),
        ({"sample_rate": -1}, "cannot be right"),
        ({"sample_rate": 10**400}, "core:sample_rate"),
        ({"num_channels": 0}, "core:num_channels"),
        ({"dataset": "../air.sigmf-data"}, "same folder"),
        ({"captures": [{"sample_start": -1}]}, "core:sample_start"),
        ({"captures": [{"frequency": 1e300}]}, "frequency"),
    ],
)
def test_absurd_metadata(tmp_path, members, cause):
    with pytest.raises(UsageError, match=cause):
        open_recording(write_sigmf(tmp_path, PCM, **members))


def test_a_missing_data_file(tmp_path):
    path = write_sigmf(tmp_path, PCM)
    (tmp_path / "air.sigmf-data").unlink()
    with pytest.raises(UsageError, match=r"air\.sigmf-data is missing"):
        open_recording(path)


def test_options_outrank_the_metadata(tmp_path):
    recording = read_back(write_sigmf(tmp_path, PCM), rate_hz=1e6, frequency_hz=915e6)[0]
    assert (recording.rate_hz, recording.captures[0].frequency_hz) == (1e6, 915e6)
    assert "not the header's 2000000" in recording.notes[0]


@pytest.mark.parametrize("antennas", [1, 2])
def test_what_is_written_is_valid_at_every_moment(tmp_path, antennas):
    samples = np.stack([PCM, -PCM][:antennas], axis=1)
    with SigmfWriter(tmp_path / "air", 2e6, 866.3e6, antennas, NOON) as writer:
        writer.write(samples[:1000])
        writer.retune(865.7e6)
        writer.retune(867.5e6, emitter=2)
        writer.write(samples[1000:3000])
        sigmf.fromfile(tmp_path / "air.sigmf-meta").validate()
        writer.skip(500)
        writer.write(samples[3000:4000])
        writer.write(samples[4000:])
        other = sigmf.fromfile(tmp_path / "air.sigmf-meta")
        other.validate()
        recording, read = read_back(tmp_path / "air", antennas)
    assert other.sample_count == len(IQ)
    assert np.array_equal(read * 32768, samples.squeeze())
    assert recording.captures == [
        Capture(0, 866.3e6, NOON),
        Capture(1000, 867.5e6, emitter=2),
        Capture(3000, 867.5e6, lost_samples=500, emitter=2),
    ]


def test_a_full_disk_leaves_a_readable_recording(tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with SigmfWriter(tmp_path / "air", 2e6, 866.3e6) as writer, pytest.raises(UsageError, match="cannot write"):
        try:
            resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
            for count in range(100):
                writer.skip(1)
                writer.write(PCM[count : count + 1, None])
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert len(read_back(tmp_path / "air")[1]) == count > 0
