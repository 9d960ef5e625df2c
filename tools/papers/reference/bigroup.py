"""Ou, Li and Zheng: BiGroup. Times are in symbols, from the middle of the first."""

from __future__ import annotations

import math

import numpy as np

from tools.papers.reference.reply import Array, Reply, Tag, chips_of, matched, power


def cluster_centres(cells: Array, reach: float, needed: float) -> Array:
    """DBSCAN on grid cells, of which there is one row for each symbol."""
    cells, weights = np.unique(cells, axis=0, return_counts=True)
    squares = (cells**2).sum(1)
    near = squares[:, None] + squares - 2 * cells @ cells.T <= reach**2
    free, centres = near @ weights >= needed, []
    while free.any():
        members = edge = np.arange(len(cells)) == free.argmax()
        while edge.any():
            free &= ~edge
            edge = near[edge].any(0) & free
            members = members | edge
        centres.append(np.average(cells[members], axis=0, weights=weights[members]))
    return np.array(centres).reshape(-1, cells.shape[1])


def _symbols(reply: Reply) -> tuple[Array, Array]:
    """The middle of each symbol in samples, and its cluster."""
    slot, tag = reply.slot, reply.tags[0]
    snr = power(tag) / slot.noise
    span = max(1, min(math.ceil(300 / snr), int(slot.spec.chip / 3)))
    stride = (span + 2) // 3
    margin = min(2 + int(2 * reply.length * slot.spec.tolerance), 8)
    end = min(reply.samples.shape[1], int(tag.start + (reply.length + margin) * tag.chip) + 1)
    starts = np.arange(int(slot.earliest - 2 * slot.spec.chip), end - span + 1, stride)
    cell = math.sqrt(slot.noise * max(1 / span, snr / 2000) / 2) / 3
    means = np.array([matched(row[:, 0] + 1j * row[:, 1], starts, span) for row in slot.samples])
    points = np.concatenate([means.real, means.imag]).T / cell
    gap, antennas = (span // 2 + stride) // stride, len(means)
    steady = ((points[2 * gap :] - points[: -2 * gap]) ** 2).sum(1) <= 9**2 * antennas
    centres = cluster_centres(points[gap:-gap][steady].round(), 1 + 2 * antennas, 2 + len(points) // 1024)
    labels = ((points[:, None] - centres) ** 2).sum(-1).argmin(1) if len(centres) else np.zeros(len(points), int)
    return starts + span / 2, labels


def _fit_line(times: Array, origins: Array, periods: Array, flips: int, slack: float) -> tuple[float, float]:
    at = origins[:, None, None] + periods[:, None] * (np.arange(min(flips, 64)) * 37 % flips)
    nearest = times[np.searchsorted((times[1:] + times[:-1]) / 2, at)]
    costs = (np.minimum(abs(nearest - at), slack) ** 2).sum(-1)
    origin, period = divmod(int(costs.argmin()), len(periods))
    return origins[origin], periods[period]


def _group(labels: Array, flip_times: Array, width: int) -> Array:
    """Algorithm 1. True for the clusters in which the tag reflects."""
    count = labels.max() + 1
    votes = np.zeros((count, count))
    for after in np.floor(flip_times).astype(int) + 1:
        if width <= after <= len(labels) - width:
            sides = (np.bincount(labels[k : k + width], minlength=count) for k in (after - width, after))
            votes += np.outer(next(sides), next(sides))
    votes = (votes + votes.T) * (1 - np.eye(count))
    groups = np.full(count, -1)
    groups[list(divmod(votes.argmax(), count))] = 0, 1
    while (groups < 0).any():
        against = np.array([np.where(groups < 0, votes[:, groups == side].mean(1), -1) for side in (0, 1)]).T
        cluster, side = divmod(against.argmax(), 2)
        groups[cluster] = 1 - side
    return np.asarray(groups != groups[labels[0]])


def _decode(reply: Reply, stream: Array) -> Tag | None:
    tag = reply.synchronise(stream, 1 / 32)
    if tag is None or abs(chips_of(stream, tag, 0, reply.length) - reply.levels(tag.rn16)).mean() > 0.16:
        return None
    return reply.fitted(tag, reply.length)


def receive(reply: Reply) -> list[Tag]:
    middles, labels = _symbols(reply)
    spec, stride = reply.slot.spec, middles[1] - middles[0]
    chip = spec.chip / stride
    period, flips = (2 * chip, reply.length // 2) if reply.miller == 1 else (chip, reply.length)
    slack = max(chip / 8, 0.75)
    origins = (reply.slot.earliest - middles[0]) / stride + np.arange(int(2 * period / slack) + 1) * slack / 2
    steps = int(period * spec.tolerance / (1 - spec.tolerance) * 2 * flips / slack) + 1
    periods = period + np.arange(-steps, steps + 1) * slack / 2 / flips
    nearest_symbol = np.searchsorted(middles[:-1] + stride / 2, np.arange(reply.samples.shape[1]) + 0.5)

    changes = np.flatnonzero(np.diff(labels))  # a transition follows each of these symbols
    found: dict[int, Tag] = {}
    for _ in range(8):
        if 4 * len(changes) < flips or len(found) == 5:
            break
        origin, period = _fit_line(changes + 0.5, origins, periods, flips, slack)
        high = _group(labels, origin + period * np.arange(flips), max(1, int(chip) - 1))
        if tag := _decode(reply, high[labels[nearest_symbol]].astype(float)):
            found.setdefault(tag.rn16, tag)
            changes = changes[high[labels[changes]] == high[labels[changes + 1]]]
        else:
            changes = changes[abs((changes + 0.5 - origin + period / 2) % period - period / 2) > slack / 2]
    return list(found.values()) or reply.tags
