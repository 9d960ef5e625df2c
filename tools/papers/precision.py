"""What fixed point costs each detector, in dB, against its float reference."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from reader.sim.slots import SimulatedSlot, SlotSpec, make_slot
from tools.papers.reference import REFERENCES
from tools.papers.reference.reply import Reply
from tools.papers.trials import Table, detect, error_rates, scaled

# Rounding matters most on weak tags: a step of 8 is 60 dB under the carrier. Each SNR leaves errors to count.
_WEAK = SlotSpec(tags=2, step=8, chip=6.25, ebn0_db=4)
_ONE_CLOCK = replace(_WEAK, tolerance=0, clock_error=0, clock_drift=0)
_CONDITIONS = {
    "delay": _ONE_CLOCK,
    "aligned": replace(_ONE_CLOCK, start_spread_chips=0),
    "iq": _WEAK,
    "dual": replace(_WEAK, antennas=2, ebn0_db=1),
    "miller": replace(_WEAK, tags=1, miller=2, ebn0_db=4),
    "bigroup": replace(_WEAK, chip=20, ebn0_db=14),
}
_NUDGE_DB = 1.0


def _draw_slot(name: str, seed: int, gain_db: float) -> SimulatedSlot:
    """Two tags are 70 to 110 degrees apart, so that it is noise that causes the errors, and not a hopeless slot."""
    spec, rng = _CONDITIONS[name.split("-")[0]], np.random.default_rng(seed)
    channels = np.exp(2j * np.pi * rng.random(spec.antennas)) * np.ones((spec.tags, 1))
    channels[1:] *= 1.2 * np.exp(1j * np.radians(rng.uniform(70, 110))) * np.array([1, -1])[: spec.antennas]
    starts = {"delay": [0, rng.uniform(0, 1.2)], "bigroup": [0, 0.5]}.get(name.split("-")[0])
    return make_slot(replace(spec, ebn0_db=spec.ebn0_db + gain_db), rng, channels, starts)


def _reference_errors(name: str, slot: SimulatedSlot, known: bool) -> float:
    reply = Reply(slot, known)
    return float(error_rates(slot, REFERENCES[name](reply) if reply.tags else [], known).sum())


def loss_db(name: str, known: bool, count: int) -> float:
    """The reference hears each slot again with less noise. Its slope turns a ratio of errors into dB."""
    fixed = floating = nudged = 0.0
    for seed in range(count):
        slot, cleaner = (_draw_slot(name, seed, gain_db) for gain_db in (0, _NUDGE_DB))
        fixed += error_rates(slot, detect(name, slot, known), known).sum()
        floating += _reference_errors(name, slot, known)
        nudged += _reference_errors(name, cleaner, known)
    if not 0 < nudged < floating:
        raise ValueError(f"{count} slots give {name} too few errors to measure a slope")
    return _NUDGE_DB * math.log(fixed / floating) / math.log(floating / nudged)


def run(effort: float) -> Table:
    count = max(60, scaled(500, effort))
    table = Table("Loss against the float reference", ("Detector", "Known channels", "Estimated"))
    for name in REFERENCES:
        blind = f"{loss_db(name, False, count):+.2f} dB"
        given = "" if name == "bigroup" else f"{loss_db(name, True, count):+.2f} dB"
        table.add(f"`{name}`", given, blind)
    return table
