"""Angerer, Langwieser and Rupp, "RFID Reader Receivers for Physical Layer Collision Recovery": table II, fig. 9, 10."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reader.sim.slots import SimulatedSlot, SlotSpec, make_slot
from tools.papers.aloha import best_frame_ratio, occupancy, slot_share
from tools.papers.plotting import finish, plot_rates
from tools.papers.reference.reply import Array
from tools.papers.trials import Table, detect, error_rates, first_is_right, rician, scaled

SPEC = SlotSpec(tags=2, antennas=2, chip=5, clock_drift=0, start_spread_chips=0.5)
NAMES = ("iq-zf", "iq-cancel", "dual-zf", "dual-mmse", "dual-cancel", "dual-combine")
_TABLE_II = ("1, 0.368", "0.707, 0.587", "0.550, 0.726", "0.452, 0.817")
_RAYLEIGH_SNRS_DB = (0, 5, 10, 15, 20, 25)
_DYADIC_SNRS_DB = (0, 10, 20, 30, 40)
# Cancellation helps only the weaker tag, which is never the one acknowledged.
_THROUGHPUT_RUNS = (
    ("iq-zf", True),
    ("dual-zf", True),
    ("dual-mmse", True),
    ("dual-combine", True),
    ("iq-zf", False),
    ("dual-mmse", False),
)


def draw_slot(snr_db: float, rng: np.random.Generator, tags: int = 2, dyadic: bool = False) -> SimulatedSlot:
    """Rayleigh fading, once or on the way out and back. The paper's SNR is a chip's, 3 dB above Eb/N0."""
    channels = rician(rng, 0, (tags, 2)) * (rician(rng, 0, (tags, 1)) if dyadic else 1)
    return make_slot(replace(SPEC, tags=tags, ebn0_db=snr_db - 10 * np.log10(2)), rng, channels)


def heard_by(name: str, slot: SimulatedSlot) -> SimulatedSlot:
    return first_antenna(slot) if name.startswith("iq") else slot


def first_antenna(slot: SimulatedSlot) -> SimulatedSlot:
    tags = tuple(replace(tag, steps=tag.steps[:1]) for tag in slot.tags)
    return replace(slot, spec=replace(slot.spec, antennas=1), samples=slot.samples[:1], tags=tags)


def rayleigh_rates(snr_db: float, count: int, names: tuple[str, ...] = NAMES) -> Array:
    rng = np.random.default_rng(0)
    slots = (draw_slot(snr_db, rng) for _ in range(count))
    rates = [[error_rates(slot, detect(name, heard_by(name, slot), True), True) for name in names] for slot in slots]
    return np.asarray(np.mean(rates, axis=(0, 2)))


def _throughputs(snr_db: float, count: int) -> Array:
    """Reads a slot, when the most trusted RN16 of one or two tags is acknowledged."""
    rng, total = np.random.default_rng(0), np.zeros(len(_THROUGHPUT_RUNS))
    for tags in (1, 2):
        slots = (draw_slot(snr_db, rng, tags, dyadic=True) for _ in range(count))
        reads = [
            [first_is_right(slot, detect(name, heard_by(name, slot), known)) for name, known in _THROUGHPUT_RUNS]
            for slot in slots
        ]
        total += slot_share(tags, best_frame_ratio(2)) * np.mean(reads, axis=0)
    return total


def _table_ii(table: Table, axes: Axes) -> None:
    """The best frame by formula, and its throughput by throwing 100,000 tags into slots."""
    rng, ratios = np.random.default_rng(0), np.linspace(0.1, 2, 100)
    for resolved, printed in enumerate(_TABLE_II, 1):
        ratio = best_frame_ratio(resolved)
        counts = np.array(occupancy(100_000, round(100_000 * ratio), rng))
        thrown = np.mean((counts >= 1) & (counts <= resolved))
        table.add(f"Table II, M = {resolved}: slots a tag, reads a slot", printed, f"{ratio:.3f}, {thrown:.3f}")
        curve = [sum(slot_share(tags + 1, x) for tags in range(resolved)) for x in ratios]
        axes.plot(ratios, curve, label=f"up to {resolved} resolved")
        axes.plot(ratio, thrown, "ko", markersize=4)
    finish(axes, "Framed Aloha", "Slots a tag", "Reads a slot")


def run(figure: Figure, effort: float) -> Table:
    table, grid = Table("Angerer, Langwieser and Rupp"), figure.subplots(1, 3)
    _table_ii(table, grid[0])

    rates = np.array([rayleigh_rates(snr, scaled(6000 if snr >= 15 else 1500, effort)) for snr in _RAYLEIGH_SNRS_DB])
    for name, column, style in zip(NAMES, rates.T, "os^v+x", strict=True):
        plot_rates(grid[1], _RAYLEIGH_SNRS_DB, column, style + "-", label=name)
    finish(grid[1], "Rayleigh fading, known channels", "Mean SNR (dB)", "BER of both tags")
    for name, order in (("iq-zf", "1/2"), ("dual-zf", "1"), ("dual-combine", "1")):
        slope = np.polyfit(_RAYLEIGH_SNRS_DB[3:], -10 * np.log10(rates[3:, NAMES.index(name)] + 1e-9), 1)[0]
        table.add(f"Diversity order of `{name}`, 15 to 25 dB", order, f"{slope:.2f}")

    reads = np.array([_throughputs(snr_db, scaled(1200, effort)) for snr_db in _DYADIC_SNRS_DB])
    for (name, known), column in zip(_THROUGHPUT_RUNS, reads.T, strict=True):
        label, colour = name + ("" if known else ", estimated"), f"C{NAMES.index(name)}"
        grid[2].plot(_DYADIC_SNRS_DB, column, "o-" if known else "o--", markersize=4, color=colour, label=label)
        if name in ("iq-zf", "dual-mmse"):
            ours = ", ".join(f"{value:.3f}" for value in column[[1, 2, 4]])
            table.add(f"Dyadic channel, reads a slot at 10, 20, 40 dB: {label}", "tends to 0.587" * known, ours)
    for limit in (0.368, 0.587):
        grid[2].axhline(limit, color="grey", linestyle=":")
    finish(grid[2], "Dyadic channel", "Mean SNR (dB)", "Reads a slot")
    return table
