"""Writes samples as the usual recording programs do, and reads them back."""

import io
import json
import struct
import tarfile

import numpy as np

from reader.radio.files.opening import open_recording

RATE_HZ = 2_000_000


def pulsed_carrier(count=40_000, seed=1, noise=0.004):
    """I and Q within +-1, shaped (count, 2): a slowly turning carrier with a reader's pulses."""
    rng = np.random.default_rng(seed)
    level = np.where((np.arange(count) % 50 < 25) & (np.arange(count) % 5000 < 1000), 0.03, 0.6)
    carrier = level * np.exp(1j * (rng.uniform(0, 7) + 2e-4 * np.arange(count)))
    return np.stack([carrier.real, carrier.imag], axis=-1) + rng.normal(0, noise, (count, 2))


def quantised(values, dtype):
    dtype = np.dtype(dtype)
    if dtype.kind == "f":
        return values.astype(dtype)
    half = 2.0 ** (8 * dtype.itemsize - 1)
    return np.floor((values + (dtype.kind == "u")) * half).astype(dtype)


def chunk(name, body, order="<", size=None):
    return struct.pack(f"{order}4sI", name, len(body) if size is None else size) + body + b"\0" * (len(body) % 2)


def wav_bytes(numbers, *, channels=2, rate_hz=RATE_HZ, size=None, before=b"", after=b"", magic=b"RIFF", bits=None):
    order = ">" if magic == b"RIFX" else "<"
    bits = bits or 8 * numbers.itemsize
    frame = channels * bits // 8
    fmt = struct.pack(
        f"{order}HHIIHH", 3 if numbers.dtype.kind == "f" else 1, channels, rate_hz, rate_hz * frame, frame, bits
    )
    body = b"WAVE" + before + chunk(b"fmt ", fmt, order) + chunk(b"data", numbers.tobytes(), order, size) + after
    return chunk(magic, body, order, size)


def sigmf_meta(datatype="ci16_le", captures=(), **members):
    """Members and the keys of captures are given without their "core:"."""
    members = {"datatype": datatype, "sample_rate": RATE_HZ, "version": "1.0.0"} | members
    described = [{f"core:{key}": value for key, value in each.items()} for each in (members, *captures)]
    return json.dumps({"global": described[0], "captures": described[1:], "annotations": []}, indent=1)


def write_sigmf(folder, numbers, *arguments, **members):
    (folder / "air.sigmf-data").write_bytes(numbers.tobytes())
    (folder / "air.sigmf-meta").write_text(sigmf_meta(*arguments, **members))
    return folder / "air.sigmf-meta"


def tar_bytes(files):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for name, data in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))
    return packed.getvalue()


def npy_bytes(array):
    saved = io.BytesIO()
    np.save(saved, array)
    return saved.getvalue()


def read_back(path, antennas=1, **options):
    """The recording, and all its samples as fractions of full scale."""
    with open_recording(path, **options) as recording:
        blocks = [block.copy() for block in recording.blocks(antennas) if not isinstance(block, int)]
    for block in blocks:
        assert block.dtype in (np.uint8, np.int8, np.int16, np.float32)
        assert block.shape[1:] == ((antennas, 2) if recording.layout.is_complex else ())
    samples = np.concatenate(blocks) if blocks else np.zeros(0, np.float32)
    if samples.dtype.kind != "f":
        samples = samples / 2.0 ** (8 * samples.itemsize - 1) - (samples.dtype.kind == "u")
    return recording, samples.squeeze()
