"""Ouroutzoglou et al.: Miller sequence detection. Also the lone-tag detection that the other papers fall back on."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tools.papers.reference.reply import Array, Reply, Tag, chips_of, with_bits

# Fig. 5. The symbols are 1-high, 1-low, 0-high and 0-low.
_PREDECESSORS = ((1, 2), (0, 3), (1, 3), (0, 2))


def sequence(chips: Array, miller: int, channel: complex | None) -> list[int]:
    """The bits before the dummy: by eq. 14 if there is a channel, or else by algorithm 1."""
    half = np.tile([0.5, -0.5], miller // 2)
    symbols = np.array([[*half, *-half], [*-half, *half], [*half, *half], [*-half, *-half]])

    def metric(path: tuple[complex, list[int]]) -> float:
        return abs(path[0]) if channel is None else (path[0] * channel.conjugate()).real

    paths: dict[int, tuple[complex, list[int]]] = {1: (0j, [])}  # the preamble ends on 1-low
    for weights in (chips.reshape(-1, 2 * miller) @ symbols.T).tolist():
        rivals = {
            state: [(paths[j][0] + weights[state], [*paths[j][1], int(state < 2)]) for j in before if j in paths]
            for state, before in enumerate(_PREDECESSORS)
        }
        paths = {state: max(into, key=metric) for state, into in rivals.items() if into}
    return max(paths[0], paths[1], key=metric)[1][:-1]


def detect_alone(reply: Reply, samples: Array, tag: Tag, channel: complex | None) -> Tag:
    if reply.miller > 1:
        return with_bits(
            tag, sequence(chips_of(samples, tag, reply.preamble, 34 * reply.miller), reply.miller, channel)
        )
    before, after = chips_of(samples, tag, reply.preamble + 1, 32).reshape(-1, 2).T
    falls = np.concatenate([[True], ((before - after) * np.conj(channel or 1)).real > 0])
    return with_bits(tag, falls[1:] != falls[:-1])


def lone_tag(reply: Reply) -> list[Tag]:
    tag = reply.tags[0] if reply.known else reply.fitted(reply.tags[0], reply.preamble)
    return [detect_alone(reply, reply.samples[0], tag, complex(tag.steps[0]))]


def receive(reply: Reply, coherent: bool) -> list[Tag]:
    tag = reply.tags[0]
    if not reply.known:
        levels = reply.levels(0)[: reply.preamble]
        tag = replace(tag, steps=(levels @ chips_of(reply.samples[0], tag, 0, reply.preamble) / levels.sum(),))
    return [detect_alone(reply, reply.samples[0], tag, complex(tag.steps[0]) if coherent else None)]
