"""Writes samples as the usual recording programs do, and reads them back."""

import io
import json
import struct
import tarfile
import zlib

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


def sdriq_bytes(numbers, bits, stamp=1706704205_000):
    header = struct.pack("<IQQI4x", RATE_HZ, 866_300_000, stamp, bits)
    return header + struct.pack("<I", zlib.crc32(header)) + numbers.tobytes()


def gnuradio_header(data_bytes, time_s=0.0, frequency_hz=866.3e6, rate_hz=RATE_HZ):
    """Of a segment of cf32, as the File Meta Sink writes it."""

    def dictionary(**members):
        pairs = (b"\x09\x07\x02" + struct.pack(">H", len(key)) + key.encode() + value for key, value in members.items())
        return b"".join(pairs) + b"\x06"

    extras = dictionary(note=b"\x0a\x00\x00\x00\x00\x01\x01\x00\x07", rx_freq=struct.pack(">Bd", 4, frequency_hz))
    return extras.join(
        [
            dictionary(
                strt=struct.pack(">BQ", 11, 149 + len(extras)),
                bytes=struct.pack(">BQ", 11, data_bytes),
                rx_rate=struct.pack(">Bd", 4, rate_hz),
                rx_time=struct.pack(">BIBQBd", 12, 2, 11, int(time_s), 4, time_s % 1),
                cplx=b"\x00",
                type=struct.pack(">Bi", 3, 5),
                size=struct.pack(">Bi", 3, 8),
                version=struct.pack(">Bi", 3, 0),
            ),
            b"",
        ]
    )


def mat_bytes(variables, *, compress=False, order="<"):
    """Version 5, or 7 with `compress`. A dict is a struct."""

    def element(kind, data):
        if 0 < len(data) <= 4:
            return struct.pack(f"{order}I4s", len(data) << 16 | kind, data)
        return struct.pack(f"{order}II", kind, len(data)) + data + bytes(-len(data) % 8)

    def matrix(name, value):
        if isinstance(value, dict):
            flags, shape = 2, (1, 1)
            names = b"".join(key.encode().ljust(32, b"\0") for key in value)
            parts = [
                element(5, struct.pack(f"{order}i", 32)),
                element(1, names),
                *(matrix("", v) for v in value.values()),
            ]
        else:
            value = np.atleast_2d(value)
            flags, stored = {"f8": (6, 9), "f4": (7, 7), "i2": (10, 3), "u1": (9, 2)}[value.real.dtype.str[1:]]
            planes = [value.real, value.imag] if np.iscomplexobj(value) else [value]
            flags, shape = flags | 0x800 * (len(planes) - 1), value.shape
            parts = [element(stored, each.astype(each.dtype.newbyteorder(order)).tobytes("F")) for each in planes]
        head = element(6, struct.pack(f"{order}II", flags, 0)) + element(5, struct.pack(f"{order}ii", *shape))
        return element(14, head + element(1, name.encode()) + b"".join(parts))

    arrays = [matrix(name, value) for name, value in variables.items()]
    if compress:
        arrays = [struct.pack(f"{order}II", 15, len(packed)) + packed for packed in map(zlib.compress, arrays)]
    return b"MATLAB 5.0 MAT-file".ljust(124) + struct.pack(f"{order}HH", 0x100, 0x4D49) + b"".join(arrays)


def old_mat_bytes(**vectors):
    """Version 4, in doubles."""
    return b"".join(
        struct.pack("<5I", 0, np.size(values), 1, 0, len(name) + 1)
        + f"{name}\0".encode()
        + np.float64(values).tobytes()
        for name, values in vectors.items()
    )


def read_back(path, antennas=1, **options):
    """The recording, and all its samples as fractions of full scale."""
    with open_recording(path, antennas=antennas, **options) as recording:
        blocks = [block.copy() for block in recording.blocks(antennas) if not isinstance(block, int)]
    for block in blocks:
        assert block.dtype in (np.uint8, np.int8, np.int16, np.float32)
        assert block.shape[1:] == ((antennas, 2) if recording.layout.is_complex else ())
    samples = np.concatenate(blocks) if blocks else np.zeros(0, np.float32)
    if samples.dtype.kind != "f":
        samples = samples / 2.0 ** (8 * samples.itemsize - 1) - (samples.dtype.kind == "u")
    return recording, samples.squeeze()
