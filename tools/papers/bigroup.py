"""Ou, Li and Zheng, "Come and Be Served": figure 13, on simulated tags where the paper had real ones."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from reader.sim.slots import SimulatedSlot, SlotSpec, make_slot
from tools.papers.plotting import finish
from tools.papers.trials import Table, all_are_right, detect, scaled

# From the paper: 4 MS/s, 100 kHz, bit lengths within 1% and starts within 30% of a period of each other, and
# coupling of -4 dB. It does not give its tags' SNR, nor the spread of their powers.
SPEC = SlotSpec(chip=20, tolerance=0.05, clock_error=0.005, start_spread_chips=0.6, coupling_db=-4, spread_db=6)
LINKS = {
    "FM0": SPEC,
    "Miller 4": replace(SPEC, miller=4, pilot=True),
    "FM0, two antennas": replace(SPEC, antennas=2),
}
_PRINTED = {2: 0.99, 3: 0.71, 4: 0.42, 5: 0.05}
_SNRS_DB = (10, 15, 20, 25, 30)


def draw_slot(link: str, tags: int, snr_db: float, rng: np.random.Generator) -> SimulatedSlot:
    """The SNR is the least step's power over one sample's noise."""
    spec = LINKS[link]
    return make_slot(replace(spec, tags=tags, ebn0_db=snr_db + 10 * np.log10(spec.miller * spec.chip / 2)), rng)


def share_decoded(link: str, tags: int, snr_db: float, count: int) -> float:
    rng = np.random.default_rng(0)
    slots = (draw_slot(link, tags, snr_db, rng) for _ in range(count))
    return float(np.mean([all_are_right(slot, detect("bigroup", slot)) for slot in slots]))


def run(figure: Figure, effort: float) -> Table:
    table = Table("Ou, Li and Zheng")
    for axes, (link, spec) in zip(figure.subplots(1, 3), LINKS.items(), strict=True):
        count = scaled(300 if spec.miller == 1 else 100, effort)
        shares = np.array([[share_decoded(link, tags, snr_db, count) for snr_db in _SNRS_DB] for tags in _PRINTED])
        for n, (tags, row) in enumerate(zip(_PRINTED, shares, strict=True)):
            axes.plot(_SNRS_DB, 100 * row, "o-", color=f"C{n}", markersize=4, label=f"{tags} tags")
            axes.axhline(100 * _PRINTED[tags], color=f"C{n}", linestyle=":")
        finish(axes, f"{link} (dotted: the paper)", "SNR of a sample (dB)", "Slots with all tags decoded (%)")
        for snr_db in (20, 25):
            table.add(
                f"All of 2, 3, 4, 5 tags: {link}, {snr_db} dB",
                ", ".join(f"{share:.0%}" for share in _PRINTED.values()) * (spec.antennas == 1),
                ", ".join(f"{share:.0%}" for share in shares[:, _SNRS_DB.index(snr_db)]),
            )
    return table
