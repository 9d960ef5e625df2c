"""The processor time that each detector takes over a whole slot, finding the reply included."""

from __future__ import annotations

import time

import numpy as np

from reader.phy.detectors import make_detector
from reader.sim.slots import SlotSpec, make_slot
from tools.papers.reference import REFERENCES
from tools.papers.trials import Table, scaled


def _median_us(name: str, miller: int, count: int) -> str:
    """Two tags, at 25 samples a chip."""
    detector, rng, times_ns = make_detector(name), np.random.default_rng(0), []
    spec = SlotSpec(tags=2, miller=miller, chip=25, antennas=1 + name.startswith("dual"), ebn0_db=30)
    if not detector.can_serve(miller, spec.antennas, False):
        return ""
    for _ in range(count):
        harness = make_slot(spec, rng).harness()
        began_ns = time.thread_time_ns()
        harness.detect(detector)
        times_ns.append(time.thread_time_ns() - began_ns)
    return f"{np.median(times_ns) / 1000:.0f} us"


def run(effort: float) -> Table:
    table = Table("Median time a slot", ("Detector", "FM0", "Miller 4"))
    for name in REFERENCES:
        table.add(f"`{name}`", *(_median_us(name, miller, scaled(100, effort)) for miller in (1, 4)))
    return table
