"""The files of SDRangel, PortaPack and GNU Radio's meta sink, and compressed ones."""

import bz2
import gzip
import lzma
from datetime import UTC, datetime

import numpy as np
import pytest

from reader.errors import UsageError
from reader.radio.files.opening import open_recording
from tests.support.recordings import (
    gnuradio_header,
    pulsed_carrier,
    quantised,
    read_back,
    sdriq_bytes,
    sigmf_meta,
    tar_bytes,
    wav_bytes,
)

IQ = pulsed_carrier(30_000)
PCM = quantised(IQ, "<i2")
NOON = datetime(2024, 1, 31, 12, 30, 5, tzinfo=UTC)
PACKED = {
    "a_2000k.cs16": PCM.tobytes(),
    "a.wav": wav_bytes(PCM),
    "a.sigmf": tar_bytes({"a.sigmf-data": PCM.tobytes(), "a.sigmf-meta": sigmf_meta().encode()}),
}


def check_whole(path):
    recording, samples = read_back(path)
    assert np.allclose(samples, IQ, atol=0.01) and recording.rate_hz == 2e6
    return recording.captures


@pytest.mark.parametrize(
    "data", [sdriq_bytes(PCM, 16, 1706704205), sdriq_bytes(quantised(IQ, "<i4") >> 8, 24)], ids=["16", "24"]
)
def test_sdriq(tmp_path, data):
    (tmp_path / "a.sdriq").write_bytes(data)
    assert [(each.frequency_hz, each.time) for each in check_whole(tmp_path / "a.sdriq")] == [(866.3e6, NOON)]


@pytest.mark.parametrize(("name", "note", "dtype"), [("A.C16", "A.TXT", "<i2"), ("a.c8", "a.txt", "i1")])
def test_portapack(tmp_path, name, note, dtype):
    quantised(IQ, dtype).tofile(tmp_path / name)
    (tmp_path / note).write_bytes(b"center_frequency=866300000\r\nsample_rate=2000000\r\n")
    assert check_whole(tmp_path / name)[0].frequency_hz == 866.3e6


@pytest.mark.parametrize("detached", [False, True])
def test_gnu_radio_segments_with_a_gap_a_retune_and_no_last_length(tmp_path, detached):
    start_s = NOON.timestamp()
    headers = [
        gnuradio_header(80_000, start_s),
        gnuradio_header(80_000, start_s + 0.005),
        gnuradio_header(0, start_s + 0.25, 867.5e6),
    ]
    segments = [part.tobytes() for part in np.split(IQ.astype("<f4"), 3)]
    if detached:
        (tmp_path / "a.dat.hdr").write_bytes(b"".join(headers))
    (tmp_path / "a.dat").write_bytes(b"".join(segments if detached else map(bytes.__add__, headers, segments)))
    captures = check_whole(tmp_path / "a.dat")
    assert [each.frequency_hz for each in captures] == [866.3e6, 866.3e6, 867.5e6] and captures[0].time == NOON
    assert [each.lost_samples for each in captures] == [0, 0, 480_000]


def test_a_gnu_radio_sink_that_was_never_told_the_rate(tmp_path):
    (tmp_path / "a_2Msps").write_bytes(gnuradio_header(0, rate_hz=1) + IQ.astype("<f4").tobytes())
    assert check_whole(tmp_path / "a_2Msps")[0].time is None


@pytest.mark.parametrize(("suffix", "packer"), [(".gz", gzip), (".bz2", bz2), (".xz", lzma)])
@pytest.mark.parametrize("name", PACKED)
def test_compressed_in_two_members(tmp_path, name, suffix, packer):
    data = PACKED[name]
    (tmp_path / (name + suffix)).write_bytes(packer.compress(data[:999]) + packer.compress(data[999:]))
    check_whole(tmp_path / (name + suffix))


def test_a_compressed_file_that_is_cut_off_or_damaged(tmp_path):
    data, path = gzip.compress(PCM.tobytes()), tmp_path / "a_2000k.cs16.gz"
    path.write_bytes(data[: len(data) // 2])
    samples = read_back(path)[1]
    assert len(samples) > len(IQ) // 3 and np.allclose(samples, IQ[: len(samples)], atol=1e-4)
    path.write_bytes(data[:-8] + bytes(8))
    with pytest.raises(UsageError, match="damaged"):
        read_back(path)


def test_no_room_to_unpack_an_archive(tmp_path, monkeypatch):
    (tmp_path / "a.sigmf.gz").write_bytes(gzip.compress(PACKED["a.sigmf"]))
    monkeypatch.setenv("TMPDIR", str(tmp_path / "absent"))
    with pytest.raises(UsageError, match="Set TMPDIR"):
        open_recording(tmp_path / "a.sigmf.gz")
