"""Bletsas et al.: methods 1 to 5 for two aligned FM0 tags. The first tag is the paper's A."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tools.papers.reference import miller
from tools.papers.reference.reply import Array, Reply, Tag, chips_of, power, with_bits

_SIGNS = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])  # of a and b in s0 to s3


def receive(reply: Reply, method: int) -> list[Tag]:
    before, after = chips_of(reply.samples[0], reply.tags[0], reply.preamble - 1, 34).reshape(-1, 2).T
    tags = reply.tags if reply.known else _estimate(reply, before - after)
    if len(tags) == 1:
        return miller.lone_tag(reply)
    tags = sorted(tags, key=power, reverse=True)
    halves = np.array([tag.steps[0] / 2 for tag in tags])
    centre = halves.sum() if reply.known else np.mean([before, after])
    noise = reply.chip_noise() * (1 + reply.slot.spec.magnitude_only)  # twice the variance along one axis
    bits = _detect(before - centre, after - centre, _SIGNS @ halves, noise, method)
    return [with_bits(tag, row) for tag, row in zip(tags, bits, strict=False)]


def _detect(before: Array, after: Array, levels: Array, noise: float, method: int) -> Array:
    """Each tag's bits; only tag A's with methods 4 and 5."""
    first, second = (-(abs(y[:, None] - levels) ** 2) / noise for y in (after[:-1], before[1:]))
    boundary = -(abs(before[:, None] - levels) ** 2 + abs(after[:, None] + levels) ** 2) / noise
    if method == 1:
        return np.asarray(_SIGNS[first.argmax(1)] == _SIGNS[second.argmax(1)]).T
    if method == 3:
        signs = _SIGNS[boundary.argmax(1)]
        return np.asarray(signs[:-1] != signs[1:]).T
    if method == 5:
        high = np.logaddexp(boundary[:, 2], boundary[:, 3]) > np.logaddexp(boundary[:, 0], boundary[:, 1])
        return np.array([high[:-1] != high[1:]])
    # The likelihood of each set of mid-bit flips: none, B's, A's, and both (eq. 12 to 15).
    flips = np.array([np.logaddexp.reduce(first + second[:, np.arange(4) ^ flip], axis=1) for flip in range(4)])
    if method == 2:
        return np.asarray(_SIGNS[flips.argmax(0)] < 0).T
    return np.array([np.logaddexp(flips[0], flips[1]) > np.logaddexp(flips[2], flips[3])])


def _estimate(reply: Reply, falls: Array) -> list[Tag]:
    def miss(level: complex) -> Array:
        return np.asarray(np.minimum(abs(falls - level), abs(falls + level)) ** 2)

    tag = reply.fitted(reply.tags[0], reply.preamble)
    both, apart, known_bits = tag.steps[0], falls[miss(tag.steps[0]).argmax()], reply.preamble // 2
    for _ in range(3):
        inner = miss(apart) < miss(both)
        folded = falls * np.sign((falls * np.conj(np.where(inner, apart, both))).real)
        both = (known_bits * tag.steps[0] + folded[~inner].sum()) / (known_bits + (~inner).sum())
        apart = folded[inner].mean() if inner.any() else apart
    if np.maximum(0, miss(both) - miss(apart)).sum() <= 2 * reply.second_tag_price(tag):
        return [tag]
    return [replace(tag, steps=((both + sign * apart) / 2,)) for sign in (1, -1)]
