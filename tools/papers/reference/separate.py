"""Angerer et al.: linear separation of two tags. A channel matrix has a row an antenna; its first column is wanted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from reader.gen2.linecode import reply_chips
from reader.sim.backscatter import Clock, reflection
from tools.papers.reference.miller import detect_alone
from tools.papers.reference.reply import Array, Reply, Tag, chips_of, power


def in_plane(channels: Array, noise: float) -> Array:
    """Each antenna's projection across the interferer, combined by eq. 20."""
    across = np.exp(1j * np.angle(1j * channels[:, 1])).conj()
    return np.asarray((across * channels[:, 0]).real * across)


def zero_forcing(channels: Array, noise: float) -> Array:
    return np.asarray(np.linalg.pinv(channels)[0])


def mmse(channels: Array, noise: float) -> Array:
    return np.asarray((channels.conj().T @ np.linalg.inv(channels @ channels.conj().T + 4 * noise * np.eye(2)))[0])


def receive(reply: Reply, weigh: Callable[[Array, float], Array], cancel: bool) -> list[Tag]:
    tags = sorted(reply.tags if reply.known else _estimate(reply), key=power, reverse=True)
    samples = reply.samples
    found: list[Tag] = []
    for tag, other in zip(tags, tags[::-1], strict=True):
        if len(tags) == 1 or (cancel and found):
            weights = np.conj(tag.steps)
        else:
            weights = weigh(np.array([tag.steps, other.steps]).T, reply.chip_noise())
        if cancel and found:
            samples = samples - _remodulated(reply, found[0])
        stream = (weights @ samples).real
        if len(tags) == 2 and not reply.known:
            clock = reply.synchronise(stream, reply.slot.noise / 2 * (abs(weights) ** 2).sum())
            if clock:
                tag = replace(tag, start=clock.start, chip=clock.chip)
            elif found:
                break
        found.append(detect_alone(reply, stream, tag, 1 + 0j))
    return found


def _remodulated(reply: Reply, tag: Tag) -> Array:
    chips = reply_chips(f"{tag.rn16:016b}", reply.miller, reply.slot.spec.pilot)
    return np.outer(tag.steps, reflection(chips, Clock(tag.start, tag.chip), reply.samples.shape[1]))


def _estimate(reply: Reply) -> list[Tag]:
    antenna = reply.collided_antenna()
    if antenna is None:
        return [reply.fitted(reply.tags[0], reply.preamble)]
    first_bit = chips_of(reply.samples[antenna], reply.tags[0], 0, (2 * reply.miller - 1) * 8 + 1, 8)
    return reply.corners(antenna, first_bit[abs(first_bit).argmax()])
