"""A damaged recording is read or refused. It never raises anything else, and never warns."""

import gzip
import json
import lzma
import struct

import numpy as np
import pytest

from reader.errors import UsageError
from tests.support.mutation import damaged_bytes, pick
from tests.support.recordings import (
    chunk,
    gnuradio_header,
    mat_bytes,
    npy_bytes,
    old_mat_bytes,
    pulsed_carrier,
    quantised,
    read_back,
    sdriq_bytes,
    sigmf_meta,
    tar_bytes,
    wav_bytes,
)

pytestmark = pytest.mark.filterwarnings("error")

IQ = pulsed_carrier(300)
PCM = quantised(IQ, "<i2")
CAPTURES = [
    {"sample_start": 0, "frequency": 866.3e6, "datetime": "2024-01-31T12:30:05Z", "global_index": 0},
    {"sample_start": 100, "global_index": 150, "header_bytes": 4},
]
META = sigmf_meta("ci16_le", CAPTURES, num_channels=1, trailing_bytes=4, offset=0, dataset="air.sigmf-data")
RF64_CHUNKS = chunk(b"ds64", struct.pack("<QQQI", 0, PCM.nbytes, 0, 0)) + chunk(
    b"auxi", struct.pack("<32xI", 866300000)
)
FILES = {
    "air.sigmf-meta": META.encode(),
    "air.sigmf": tar_bytes({"air.sigmf-meta": META.encode(), "air.sigmf-data": PCM.tobytes()})[:5000],
    "pcm.wav": wav_bytes(PCM, after=chunk(b"LIST", b"INFO")),
    "rf64.wav": wav_bytes(IQ.astype("<f4"), magic=b"RF64", before=RF64_CHUNKS),
    "complex.npy": npy_bytes(IQ[:, 0] + 1j * IQ[:, 1]),
    "pairs.npy": npy_bytes(PCM),
    "levels.txt": "\n".join(["level", *map(str, abs(IQ[:, 0]))]).encode(),
    "wide.txt": "\r\n".join(map(str, abs(IQ[:, 0]))).encode("utf-16"),
    "bare": IQ.astype("<f4").tobytes(),
    "scope.csv": "\n".join(["Time (us),I,Q", *(f"{k},{i:.3f},{q:.3f}" for k, (i, q) in enumerate(IQ[:40]))]).encode(),
    "a.sdriq": sdriq_bytes(PCM[:10], 16),
    "sink.dat": 2 * (gnuradio_header(80) + IQ[:10].astype("<f4").tobytes()),
    "plain.mat": mat_bytes({"fs": 2e6, "scope": {"x": IQ[:20] @ [1, 1j]}}),
    "packed.mat": mat_bytes({"x": PCM[:20], "fs": 2e6}, compress=True),
    "old.mat": old_mat_bytes(Tinterval=1e-6, A=IQ[:20, 0]),
    "a.cs16.gz": gzip.compress(PCM.tobytes(), mtime=0),
    "a.cs16.xz": lzma.compress(PCM.tobytes(), preset=0),
}
ODD_VALUES = (
    None,
    True,
    -1,
    0,
    0.5,
    1 << 47,
    1 << 64,
    1e308,
    "",
    ".",
    "..",
    "\0",
    "\ud800",
    "x" * 300,
    [],
    {},
    [[]],
    "0001-01-01T00:00+23:00",
)


def read_or_refuse(folder, name, data):
    (folder / "air.sigmf-data").write_bytes(PCM.tobytes())
    (folder / name).write_bytes(data)
    try:
        recording, samples = read_back(folder / name, rate_hz=None if "sigmf" in name or "wav" in name else 2e6)
    except UsageError as error:
        assert str(folder) in str(error)
    else:
        assert samples.size <= max(len(data), PCM.nbytes)
        assert np.isfinite(recording.rate_hz)


@pytest.mark.parametrize("name", FILES)
def test_damaged_files(tmp_path, rng, name):
    for _ in range(20):
        read_or_refuse(tmp_path, name, damaged_bytes(rng, FILES[name]))


def test_odd_values_in_sigmf_metadata(tmp_path, rng):
    for _ in range(50):
        meta = json.loads(META)
        members = pick(rng, [meta, meta["global"], meta["global"], *meta["captures"]])
        members[pick(rng, list(members))] = pick(rng, ODD_VALUES)
        read_or_refuse(tmp_path, "air.sigmf-meta", json.dumps(meta).encode())
