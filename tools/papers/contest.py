"""`auto` against each paper's detectors, on the same slots, drawn as that paper draws them. None is given the truth."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from reader.sim.slots import SimulatedSlot, SlotSpec, make_slot
from tools.papers import aligned, bigroup, delay, separate
from tools.papers.reference import REFERENCES
from tools.papers.trials import Table, all_are_right, detect, first_is_right, scaled

_Draw = Callable[[np.random.Generator], SimulatedSlot]


def _grounds() -> Iterator[tuple[str, str, _Draw]]:
    """Each is the start of its detectors' names, a description, and a way to draw a slot."""
    for late in (0, 10, 35):
        yield "delay", f"Rician, 15 dB, delay {late}", partial(delay.draw_slot, 15, late)
    for snr_db in (8, 14):
        yield "aligned", f"Magnitude only, 6 dB apart, {snr_db} dB", partial(aligned.draw_slot, snr_db)
    yield "iq", "Rayleigh, 20 dB", lambda rng: separate.first_antenna(separate.draw_slot(20, rng))
    for snr_db in (10, 20):
        yield "dual", f"Rayleigh, two antennas, {snr_db} dB", partial(separate.draw_slot, snr_db)
    yield "dual", "Lone tag, dyadic, two antennas, 10 dB", partial(separate.draw_slot, 10, tags=1, dyadic=True)
    for miller in (2, 8):
        spec = replace(SlotSpec(), miller=miller, chip=5, ebn0_db=7)
        yield "miller", f"Lone tag, Miller {miller}, 7 dB", partial(make_slot, spec)
    for link, tags in (("FM0", 2), ("FM0", 3), ("FM0", 5), ("Miller 4", 3), ("Miller 4", 5), ("FM0, two antennas", 4)):
        yield "bigroup", f"{tags} coupled tags, {link}, 25 dB", partial(bigroup.draw_slot, link, tags, 25)


def _shares(name: str, slots: list[SimulatedSlot]) -> str:
    verdicts = [(slot, detect(name, slot)) for slot in slots]
    return " / ".join(f"{np.mean([right(*v) for v in verdicts]):.1%}" for right in (first_is_right, all_are_right))


def run(effort: float) -> Table:
    table = Table("First RN16 right / all RN16s right", ("Slots", "The paper's detectors", "`single`", "`auto`"))
    for prefix, description, draw in _grounds():
        rng = np.random.default_rng(1)
        slots = [draw(rng) for _ in range(scaled(200 if prefix == "bigroup" else 1000, effort))]
        theirs = "<br>".join(f"`{name}` {_shares(name, slots)}" for name in REFERENCES if name.startswith(prefix))
        table.add(description, theirs, _shares("single", slots), _shares("auto", slots))
    return table
