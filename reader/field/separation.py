"""Takes a slot apart with what its detector found, so that a picture can show each tag alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from reader.gen2.bits import hex_to_bits
from reader.gen2.linecode import reply_chips
from reader.phy.receiver import KeptSlot
from reader.sim.backscatter import Clock, reflection

_MARGIN_CHIPS = 4
_WANDER_CHIPS = 24  # what changes more slowly than this is the carrier's remainder
_SMOOTHING_CHIPS = 0.5  # a whole chip would smear tags whose edges do not line up


@dataclass(frozen=True)
class Separation:
    times_s: NDArray[np.float64]
    samples: NDArray[np.complex128]  # smoothed, with 0 where every tag is idle
    decided: NDArray[np.float64]  # for each tag, 0 while idle and 1 otherwise
    separated: NDArray[np.float64]  # for each tag, the samples less the other tags, along its step and in its units


def separate(slot: KeptSlot) -> Separation:
    decided = np.array([_waveform(slot, index) for index in range(len(slot.tags))])
    chip = min(tag.chip_s for tag in slot.tags) / slot.sample_s
    active = np.flatnonzero(decided.any(axis=0))
    margin = round(_MARGIN_CHIPS * chip)
    span = np.arange(len(slot.samples))
    if active.size:
        span = span[max(active[0] - margin, 0) : active[-1] + margin]
    steps = np.array([tag.step_fs for tag in slot.tags])
    each = steps[:, None] * decided[:, span]
    residual = slot.samples[span] - each.sum(axis=0)
    residual -= _smoothed(residual, round(_WANDER_CHIPS * chip))
    width = max(1, round(_SMOOTHING_CHIPS * chip))
    alone = [_smoothed(own + residual, width) / (step or 1) for own, step in zip(each, steps, strict=True)]
    times_s = slot.origin_s + (span.astype(float) + 0.5) * slot.sample_s
    return Separation(times_s, _smoothed(each.sum(axis=0) + residual, width), decided[:, span], np.real(alone))


def _waveform(slot: KeptSlot, index: int) -> NDArray[np.float64]:
    tag = slot.tags[index]
    clock = Clock((tag.start_s - slot.origin_s) / slot.sample_s, tag.chip_s / slot.sample_s)
    return reflection(reply_chips(hex_to_bits(tag.rn16), slot.miller, slot.pilot), clock, len(slot.samples))


def _smoothed(values: NDArray[np.complex128], width: int) -> NDArray[np.complex128]:
    window = np.ones(min(width, len(values)))
    counts = np.convolve(np.ones(len(values)), window, "same")  # fewer at the ends
    return np.asarray(np.convolve(values, window, "same") / counts, np.complex128)
