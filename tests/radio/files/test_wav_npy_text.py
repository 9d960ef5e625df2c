"""The kinds of recording that are one file with a structure."""

import struct

import numpy as np
import pytest

from reader.errors import UsageError
from tests.support.recordings import RATE_HZ, chunk, npy_bytes, pulsed_carrier, quantised, read_back, wav_bytes

IQ = pulsed_carrier(10_000)
PCM = quantised(IQ, "<i2")
COMPLEX = IQ[:, 0] + 1j * IQ[:, 1]
LEVELS = np.abs(COMPLEX)
LINES = [f"{level:.6f}" for level in LEVELS]


@pytest.fixture
def read(tmp_path):
    def read_bytes(name, data, antennas=1, **options):
        (tmp_path / name).write_bytes(data)
        return read_back(tmp_path / name, antennas, **options)

    return read_bytes


@pytest.mark.parametrize("dtype", ["u1", "<i2", "<i4", "<f4", "<f8", ">i2"])
def test_wav_sample_types(read, dtype):
    data = wav_bytes(quantised(IQ, dtype), magic=b"RIFX" if dtype[0] == ">" else b"RIFF")
    recording, samples = read("baseband_866300000Hz_12-30-05_31-01-2024.wav", data)
    assert np.allclose(samples, IQ, atol=0.01)
    assert (recording.rate_hz, recording.captures[0].frequency_hz) == (RATE_HZ, 866.3e6)


def test_wav_of_24_bits(read):
    data = wav_bytes(quantised(IQ, "<i4").view("u1").reshape(-1, 4)[:, 1:], bits=24)
    assert np.allclose(read("a.wav", data)[1], IQ, atol=1e-6)


def test_extensible_wav(read):
    fmt = struct.pack("<HHIIHHHHII12x", 0xFFFE, 2, RATE_HZ, 8 * RATE_HZ, 8, 32, 22, 32, 3, 3)
    data = chunk(b"RIFF", b"WAVE" + chunk(b"fmt ", fmt) + chunk(b"data", IQ.astype("<f4").tobytes()))
    assert np.allclose(read("a.wav", data)[1], IQ)


@pytest.mark.parametrize("size", [0, 0xFFFFFFFF, 4000, 1 << 30])
def test_wav_sizes_are_not_trusted(read, size):
    assert np.allclose(read("a.wav", wav_bytes(PCM, size=size))[1], IQ, atol=1e-4)


def test_chunks_after_the_samples_are_not_samples(read):
    assert len(read("a.wav", wav_bytes(PCM, after=chunk(b"LIST", b"INFOISFT\3\0\0\0ab\0")))[1]) == len(IQ)


def test_rf64_with_its_frequency_in_auxi(read):
    sizes = chunk(b"ds64", struct.pack("<QQQI", 0, PCM.nbytes, len(PCM), 0))
    auxi = chunk(b"auxi", struct.pack("<32xI128x", 866_312_345))
    data = wav_bytes(PCM, magic=b"RF64", size=0xFFFFFFFF, before=sizes + auxi, after=chunk(b"LIST", bytes(40)))
    recording, samples = read("HDSDR_866312kHz_RF.wav", data)
    assert (len(samples), recording.captures[0].frequency_hz) == (len(IQ), 866_312_345)


def test_wav_of_one_channel_or_four(read):
    assert np.allclose(read("a.wav", wav_bytes(quantised(LEVELS, "<i2"), channels=1))[1], LEVELS, atol=1e-4)
    both = np.stack([IQ, -IQ], axis=1)
    assert np.allclose(read("a.wav", wav_bytes(both.astype("<f4"), channels=4), 2)[1], both)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (wav_bytes(PCM)[:30], "no data chunk"),
        (wav_bytes(PCM, channels=3), "3 WAV channels"),
        (wav_bytes(PCM, bits=64), "codec 1 with 64 bits"),
        (wav_bytes(PCM, rate_hz=48000), "48000 a second"),
        (npy_bytes(COMPLEX)[:40], "damaged"),
        (npy_bytes(np.array([{}])), "datatype object"),
        (npy_bytes(np.ascontiguousarray(IQ.T)), "time first"),
        (npy_bytes(np.asfortranarray(IQ)), "Fortran"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_damaged_files(read, data, cause):
    with pytest.raises(UsageError, match=cause):
        read("a_2000k", data)


@pytest.mark.parametrize(
    ("array", "expected"),
    [
        (COMPLEX, IQ),
        (COMPLEX.astype(">c8"), IQ),
        (COMPLEX[None], IQ),
        (np.stack([COMPLEX, -COMPLEX], axis=1), IQ),
        (PCM, IQ),
        (IQ.T, IQ),
        (LEVELS, LEVELS),
        (quantised(LEVELS * 2 - 1, "u2"), LEVELS),
    ],
)
def test_npy(read, array, expected):
    assert np.allclose(read("a.npy", npy_bytes(array), rate_hz=2e6)[1], expected, atol=1e-4)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_doubles_beyond_the_range_of_floats(read, scale):
    samples = read("a.npy", npy_bytes(LEVELS * scale), rate_hz=2e6)[1]
    assert np.allclose(samples / samples.max(), LEVELS / LEVELS.max())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize(
    "text",
    [
        "\n".join(LINES),
        "\r\n".join(LINES) + "\r\n\r\n",
        "\r".join(LINES),
        "# from the bench\nAmplitude (µV)\n" + "\n\n".join(LINES),
        "\n".join(f'"{line.replace(".", ",")}";;' for line in LINES),
        "\n".join(LINES) + "\n1.5e-",
    ],
    ids=["plain", "crlf", "cr", "headed", "spreadsheet", "cut off"],
)
def test_text(read, text, encoding):
    assert np.allclose(read("levels", text.encode(encoding), rate_hz=2e6)[1], LEVELS, atol=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\n".join([*LINES, "oops", "1"]), "line 10001 of .* is 'oops'"),
        ("\n".join([*LINES, "0.1 0.2", "1"]), "line 10001 .* not a sample like the others"),
        ("level\n", "holds no numbers"),
        (" ".join(LINES), "very long line"),
    ],
    ids=["stray word", "stray column", "no numbers", "one line"],
)
def test_text_that_is_not_one_sample_a_line(read, text, cause):
    with pytest.raises(UsageError, match=cause):
        read("a.txt", text.encode(), rate_hz=2e6)
