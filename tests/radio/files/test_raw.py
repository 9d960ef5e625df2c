"""Bare samples: what their names and contents tell, from a file and from a pipe."""

import os
import threading
from datetime import UTC, datetime

import numpy as np
import pytest

from reader.errors import UsageError
from reader.radio.files.names import hints_from
from reader.radio.files.opening import open_recording
from tests.support.recordings import npy_bytes, pulsed_carrier, quantised, read_back, wav_bytes

IQ = pulsed_carrier()
NOON = datetime(2024, 1, 31, 12, 30, 5, tzinfo=UTC)


@pytest.mark.parametrize(
    ("name", "hints"),
    [
        ("gqrx_20240131_123005_866300000_1800000_fc.raw", ("cf32", 1.8e6, 866.3e6, NOON)),
        ("baseband_866300000Hz_12-30-05_31-01-2024.wav", (None, None, 866.3e6, None)),
        ("SDRSharp_20240131_123005Z_866300000Hz_IQ.wav", (None, None, 866.3e6, NOON)),
        ("HDSDR_20240131_123005Z_866300kHz_RF.wav", (None, None, 866.3e6, NOON)),
        ("SDRuno_20240131_123005_915000kHz.wav", (None, None, 915e6, None)),
        ("g001_433.92M_250k.cu8", ("cu8", 250e3, 433.92e6, None)),
        ("G002_868m_1024K.CS16", ("cs16", 1024e3, 868e6, None)),
        ("g003_866.3MHz_2.4Msps.cf32", ("cf32", 2.4e6, 866.3e6, None)),
        ("RTL-SDR-20240131_123005-866_3MHz-2MSps.complex16u", ("cu8", 2e6, 866.3e6, None)),
        ("HackRF-20240131_123005-866_3MHz-2_5MSps-1_75MHz.complex16s", ("cs8", 2.5e6, 866.3e6, None)),
        ("USRP-20240131_123005-915MHz-500KSps.complex32s", ("cs16", 500e3, 915e6, None)),
        ("rx-m4-160k-2MS.iq", (None, 2e6, None, None)),
        ("2Msps_4000k_915M_866.3MHz_40kHz_50ms.fc64", ("cf64", 2e6, 866.3e6, None)),
        ("door_866.3M_2M_160k_30s.C8", ("cs8", 2e6, 866.3e6, None)),
        ("name-f8.663000e+08-s2.000000e+06-t20240131123005.cfile", ("cf32", 2e6, 866.3e6, None)),
        ("a.complex32u", ("cu16", None, None, None)),
        ("a.complex", ("cf32", None, None, None)),
        ("usrp_samples.dat", (None, None, None, None)),
        ("tag4k2_take_20249999_999999Z", (None, None, None, None)),
    ],
)
def test_names(name, hints):
    assert hints_from(name) == hints


@pytest.mark.parametrize("noise", [0.001, 0.01, 0.05])
@pytest.mark.parametrize("dtype", ["u1", "i1", "<i2", ">i2", "<f4", ">f4", "<f8", ">f8"])
def test_an_unnamed_format_is_recognised_and_said(tmp_path, dtype, noise):
    iq = pulsed_carrier(noise=noise)
    quantised(iq, dtype).tofile(tmp_path / "samples.dat")
    recording, samples = read_back(tmp_path / "samples.dat", rate_hz=2e6)
    assert np.allclose(samples, iq, atol=0.01)
    assert f"look like {recording.layout}" in recording.notes[1]


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("dtype", ["u1", "i1", "<i2", "<f4", "<f8"])
def test_two_channels_are_recognised_or_taken_on_trust(tmp_path, dtype, antennas):
    both = np.stack([IQ, pulsed_carrier(seed=2) * 0.7], axis=1)
    quantised(both, dtype).tofile(tmp_path / "samples")
    samples = read_back(tmp_path / "samples", antennas, rate_hz=2e6)[1]
    assert np.allclose(samples, both[:, :antennas].squeeze(), atol=0.01)


@pytest.mark.parametrize("turns", [0.25, 0.375, -0.4])
def test_a_carrier_far_off_centre_is_not_taken_for_two_channels(tmp_path, turns):
    turned = (IQ @ [1, 1j] * np.exp(2j * np.pi * turns * np.arange(len(IQ)))).view(float).reshape(-1, 2)
    quantised(turned, "<i2").tofile(tmp_path / "a.cs16")
    assert np.allclose(read_back(tmp_path / "a.cs16", rate_hz=2e6)[1], turned, atol=1e-4)


@pytest.mark.parametrize("dtype", ["<f4", "<f8"])
def test_unnamed_magnitudes_are_recognised(tmp_path, dtype):
    np.hypot(*IQ.T).astype(dtype).tofile(tmp_path / "samples")
    assert np.allclose(read_back(tmp_path / "samples", rate_hz=2e6)[1], np.hypot(*IQ.T))


@pytest.mark.parametrize("steps", [128, 2048, 1 << 15, 1 << 23])
@pytest.mark.parametrize("dtype", ["<i2", "<f4", "<f8"])
def test_narrow_samples_stored_wider(tmp_path, dtype, steps):
    quantised(np.round(IQ * steps) / steps, dtype).tofile(tmp_path / "samples")
    assert np.allclose(read_back(tmp_path / "samples", rate_hz=2e6)[1], IQ, atol=0.01)


@pytest.mark.parametrize(("name", "dtype"), [("cs16", ">i2"), ("cf32", ">f4"), ("cs16_be", ">i2"), ("cs8", "i1")])
def test_a_named_format_in_either_byte_order(tmp_path, name, dtype):
    quantised(IQ, dtype).tofile(tmp_path / "a_1000k.cu8")
    recording, samples = read_back(tmp_path / "a_1000k.cu8", format=name)
    assert np.allclose(samples, IQ, atol=0.01)
    assert ("big-endian" in recording.notes[0]) == (dtype[0] == ">")
    assert "1 MS/s (from the name)" in recording.notes[0]


def test_a_cut_off_sample_is_left_out(tmp_path):
    (tmp_path / "a.cf32").write_bytes(IQ.astype("<f4").tobytes()[:-3])
    recording, samples = read_back(tmp_path / "a.cf32", rate_hz=2e6)
    assert np.allclose(samples, IQ[:-1])
    assert "middle of a sample" in recording.notes[-1]


def test_native_samples_are_never_copied(tmp_path):
    np.tile(IQ.astype("<f4"), (4, 1)).tofile(tmp_path / "a.cf32")
    with open_recording(tmp_path / "a.cf32", rate_hz=2e6) as recording:
        blocks = list(recording.blocks())
    assert len(blocks) > 1
    assert len({block.ctypes.data for block in blocks}) == 1


@pytest.mark.parametrize("pack", [np.ndarray.tobytes, wav_bytes, npy_bytes])
def test_a_pipe_may_break_anywhere(tmp_path, pack):
    def feed(data=pack(quantised(IQ, "<i2"))):  # noqa: B008
        with open(tmp_path / "pipe", "wb", buffering=0) as pipe:
            for at in range(0, len(data), 1001):
                pipe.write(data[at : at + 1001])

    os.mkfifo(tmp_path / "pipe")
    feeder = threading.Thread(target=feed)
    feeder.start()
    assert np.allclose(read_back(tmp_path / "pipe", rate_hz=2e6)[1], IQ, atol=1e-4)
    feeder.join()


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("a.cu8", {}, "sample rate .* is missing.*--rate"),
        ("a.cu8", {"rate_hz": 2.4}, "2.4 a second"),
        ("a.cu8", {"rate_hz": 1e12}, "cannot be right"),
        ("a.cu8", {"rate_hz": float("nan")}, "cannot be right"),
        ("a.cu8", {"rate_hz": 2e6, "frequency_hz": -5}, "frequency"),
        ("a.cu8", {"rate_hz": 2e6, "format": "cs12"}, "not a format"),
        ("a.cu8.zst", {"rate_hz": 2e6}, "Unpack"),
        ("a.wav", {"rate_hz": 2e6}, "lacks the header"),
        ("a.sigmf-data", {"rate_hz": 2e6}, "a.sigmf-meta is missing"),
    ],
)
def test_refusals_name_the_cause(tmp_path, name, options, cause):
    quantised(IQ, "u1").tofile(tmp_path / name)
    with pytest.raises(UsageError, match=cause):
        open_recording(tmp_path / name, **options)


@pytest.mark.parametrize(("name", "cause"), [("absent", "No such file"), ("", "directory"), ("empty", "is empty")])
def test_what_is_no_recording(tmp_path, name, cause):
    (tmp_path / "empty").touch()
    with pytest.raises(UsageError, match=cause):
        open_recording(tmp_path / name, rate_hz=2e6)
