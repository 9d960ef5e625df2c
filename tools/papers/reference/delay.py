"""Skyvalakis and Bletsas: two FM0 tags, of which the second is late by up to a bit."""

from __future__ import annotations

from dataclasses import replace
from itertools import product

import numpy as np

from tools.papers.reference import miller
from tools.papers.reference.reply import Array, Reply, Tag, chips_of, power, with_bits

_TICKS = 16  # in a chip


def shaping_matrices(delay_chips: float) -> Array:
    """Table I, indexed by tag b's symbol before and its symbol. A delay in chips is the paper's 2 tau / L."""
    t = delay_chips
    if t < 1:
        return np.array([[[[1 - t, 0], [t, 0]], [[0, 0], [0, 1 - t]]], [[[1, 0], [t, 0]], [[0, t], [0, 1 - t]]]])
    return np.array(
        [[[[t - 1, 0], [2 - t, 0]], [[0, t - 1], [0, 0]]], [[[2 - t, 0], [1, 0]], [[0, 2 - t], [0, t - 1]]]]
    )


def receive(reply: Reply, method: str) -> list[Tag]:
    tags = reply.tags if reply.known else _estimate(reply)
    if len(tags) == 1:
        return miller.lone_tag(reply)
    a, b = tags
    delay = (b.start - a.start) / a.chip
    costs = _costs(reply, a, b, delay)
    if not reply.known and not _second_tag_pays(reply, costs):
        return miller.lone_tag(reply)
    bits = _viterbi(costs) if method == "viterbi" else _short_windows(costs, method, late=int(delay))
    return sorted([with_bits(a, bits[0]), with_bits(b, bits[1])], key=power, reverse=True)


def _costs(reply: Reply, a: Tag, b: Tag, delay: float) -> Array:
    """Eq. 21's distances by window, a's symbol, b's symbol before, and b's symbol."""
    seen = chips_of(reply.samples[0], a, reply.preamble - 1, 36).reshape(-1, 2)
    symbols, shaping = np.eye(2), shaping_matrices(delay)
    costs = np.full((18, 2, 2, 2), np.inf)
    for xa, before, xb in product((0, 1), repeat=3):
        of_a, of_b = symbols[xa], shaping[before, xb] @ symbols[xb]
        costs[1:17, xa, before, xb] = (abs(seen[1:17] - a.steps[0] * of_a - b.steps[0] * of_b) ** 2).sum(1)
        of_a, of_b = of_a * [1, 0], of_b - [0, xb * max(0, 1 - delay)]  # neither reflects after its dummy bit
        costs[17, xa, before, xb] = (abs(seen[17] - a.steps[0] * of_a - b.steps[0] * of_b) ** 2).sum()
    costs[0, 0, 1, 0] = 0  # the preamble's end
    return costs


def _second_tag_pays(reply: Reply, costs: Array) -> bool:
    lone = reply.fitted(reply.tags[0], reply.preamble)
    seen = chips_of(reply.samples[0], lone, reply.preamble + 1, 32).reshape(-1, 1, 2)
    alone = (abs(seen - lone.steps[0] * np.eye(2)) ** 2).sum(-1).min(-1).sum()
    return bool(alone - costs[1:17].min((1, 2, 3)).sum() > reply.second_tag_price(lone))


def _best(costs: Array) -> Array:
    """The indices of each row's least cost."""
    return np.array(np.unravel_index(costs.reshape(len(costs), -1).argmin(1), costs.shape[1:]))


def _short_windows(costs: Array, method: str, late: int) -> tuple[Array, Array]:
    if method == "joint-2t":
        a0, b0, b1, a1, b2 = _best(costs[:-1, :, :, :, None, None] + costs[1:].swapaxes(1, 2)[:, None, None])
        return (a0 ^ a1)[:16], (b0 ^ b1)[1:] if late else (b1 ^ b2)[:16]
    a, before, b = _best(costs)
    if method == "1t":
        return a[:16] ^ a[1:17], (before ^ b)[1:17]
    b = before[1:] if late else b[:17]
    return a[:16] ^ a[1:17], b[:-1] ^ b[1:]


def _viterbi(costs: Array) -> tuple[Array, Array]:
    """On the paper's trellis of eight states."""
    states = list(product((0, 1), repeat=3))
    paths = [(costs[0][state], [state]) for state in states]
    for window in costs[1:]:
        into = [min(path for path in paths if path[1][-1][2] == before) for before in (0, 1)]
        paths = [(into[state[1]][0] + window[state], [*into[state[1]][1], state]) for state in states]
    a, _, b = np.array(min(paths)[1]).T
    return a[:16] ^ a[1:17], b[:16] ^ b[1:17]


def _estimate(reply: Reply) -> list[Tag]:
    acquired = reply.tags[0]
    corners = reply.corners(0, chips_of(reply.samples[0], acquired, reply.preamble - 12, 12)[[0, 1, 10, 11]].sum())
    # Eq. 32, over every start of tag a, delay of tag b, and order of the two.
    starts, delays = np.arange(-31, 9), np.arange(32)
    ticks = np.arange(-_TICKS, reply.preamble * _TICKS, 4)
    levels = np.concatenate([[0], reply.levels(0)])
    expected = np.interp((ticks - delays[:, None]) / _TICKS, np.arange(len(levels)) - 1, levels)
    seen = chips_of(reply.samples[0], acquired, -3, (reply.preamble + 4) * _TICKS, _TICKS)
    seen = seen[3 * _TICKS + ticks + starts[:, None]]
    models = np.array([a.steps[0] * expected[0] + b.steps[0] * expected for a, b in (corners, corners[::-1])])
    first, delay, start = _best((abs(seen - models[:, :, None]) ** 2).sum(-1)[None])[:, 0]
    tick = acquired.chip / _TICKS
    return [
        replace(corners[first], start=acquired.start + starts[start] * tick),
        replace(corners[1 - first], start=acquired.start + (starts[start] + delay) * tick),
    ]
