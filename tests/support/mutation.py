"""Random damage to bytes and to samples."""

import numpy as np

_TELLING_BYTES = (
    b"\0" * 4,
    b"\xff" * 4,
    b"\xff\xff\xff\x7f",
    b"-1",
    b"1e999",
    b"9" * 30,
    b"null",
    b'"',
    b"[",
    b"\n",
    b",",
)


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def damaged_bytes(rng, data):
    """Most changes fall near the start, where the headers are."""
    data = bytearray(data)
    for _ in range(rng.integers(1, 5)):
        at = int(log_uniform(rng, 1, len(data) + 2)) - 1
        patch = pick(rng, _TELLING_BYTES) if rng.random() < 0.5 else rng.bytes(rng.integers(5))
        data[at : at + pick(rng, (len(patch), len(patch), len(patch), 0, 7, len(data)))] = patch
    return bytes(data)


def damaged_samples(rng, values):
    """`values` are fractions of full scale, with time on the first axis."""
    values = values.copy()
    for _ in range(rng.integers(5)):
        at = rng.integers(len(values))
        part = values[at : at + int(log_uniform(rng, 1, len(values) + 1))]
        part[:] = pick(rng, _DAMAGES)(rng, part, values)
    return values


def _along_time(pattern, part):
    return pattern.reshape(-1, *[1] * (part.ndim - 1))


_DAMAGES = (
    lambda rng, part, values: pick(rng, (0, 1, -1, np.nan, np.inf, -np.inf, 3e38, 1e-42)),
    lambda rng, part, values: part * log_uniform(rng, 1e-6, 1e6),
    lambda rng, part, values: part + rng.normal(0, log_uniform(rng, 1e-3, 2), part.shape),
    lambda rng, part, values: rng.choice([-1, 1], part.shape),
    lambda rng, part, values: _along_time(np.arange(len(part)) // rng.integers(1, 60) % 2 * 2 - 1, part),
    lambda rng, part, values: part * _along_time(rng.random(len(part)) > 0.02, part),
    lambda rng, part, values: np.roll(values, rng.integers(len(values)), axis=0)[: len(part)],
    lambda rng, part, values: part[::-1],
)
