"""Bletsas et al., "Single-antenna Coherent Detection of Collided FM0 RFID Signals": figures 6, 8 and 10."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reader.sim.slots import SimulatedSlot, SlotSpec, make_slot
from tools.papers.aloha import slots_to_read
from tools.papers.plotting import finish, plot_rates
from tools.papers.reference import aligned
from tools.papers.reference.reply import Array, Reply
from tools.papers.trials import Table, detect, first_is_right, scaled, snr_at, wrong_bits

SPEC = SlotSpec(tags=2, chip=5, magnitude_only=True, step=64, tolerance=0, clock_error=0, clock_drift=0)
_SNRS_DB = (0, 2, 4, 6, 8, 10)
_SHIPPED = {1: "aligned-half-bit", 3: "aligned-memory"}
_METHODS = (1, 2, 3, 4, 5)
_POPULATIONS = (25, 50, 100, 200, 400)


def draw_slot(snr_db: float, rng: np.random.Generator, tags: int = 2) -> SimulatedSlot:
    """Tag A is 6 dB above tag B. The paper's SNR, (b / sigma) squared, is B's Eb/N0."""
    return make_slot(replace(SPEC, ebn0_db=snr_db, tags=tags), rng, [2, 1][-tags:], [0] * tags)


def theory(snr_db: float, method: int) -> tuple[float, float]:
    """The error rates of either tag and of tag A: eq. 8 and 11 for method 1, and 29 and 30 for method 3."""
    b = math.sqrt(10 ** (snr_db / 10) * (2 if method == 3 else 1))
    outer, inner, far = (math.erfc(distance / math.sqrt(2)) / 2 for distance in (b, 2 * b - b, 2 * b + b))
    return outer * (2 - outer - inner) + inner * (1 - inner / 4), (far + inner) * (1 - (far + inner) / 4)


def measure(snr_db: float, count: int, methods: tuple[int, ...] = _METHODS) -> Array:
    """Rows like `theory`'s, with known channels. Methods 2, 4 and 5 are the float references."""
    rng, errors = np.random.default_rng(0), np.zeros((len(methods), 2))
    for _ in range(count):
        slot = draw_slot(snr_db, rng)
        reply = Reply(slot, known=True)
        for row, method in zip(errors, methods, strict=True):
            found = detect(_SHIPPED[method], slot, True) if method in _SHIPPED else aligned.receive(reply, method)
            a, b = wrong_bits(slot, found, known=True)
            row += (a | b).bit_count(), a.bit_count()
    return errors / 16 / count


def _inventory(axes: Axes, effort: float) -> float:
    """The share of slots saved on the largest population. The shipped detector decides each slot, unaided."""
    rng = np.random.default_rng(0)

    def reads(tags: int) -> bool:
        slot = draw_slot(20, rng, tags)
        return first_is_right(slot, detect("aligned-memory", slot))

    slots = []
    for resolved, label in ((1, "collisions are lost"), (2, "one of two tags is read")):
        runs = [[slots_to_read(n, resolved, reads, rng) for n in _POPULATIONS] for _ in range(scaled(12, effort))]
        slots.append(np.mean(runs, axis=0))
        axes.plot(_POPULATIONS, slots[-1], "o-", markersize=4, label=label)
    finish(axes, "Reading every tag", "Tags", "Slots")
    return float(1 - slots[1][-1] / slots[0][-1])


def run(figure: Figure, effort: float) -> Table:
    table, grid = Table("Bletsas, Kimionis, Dimitriou and Karystinos"), figure.subplots(1, 3)
    rates = np.array([measure(snr_db, scaled(3000, effort)) for snr_db in _SNRS_DB])
    at_6_db = rates[_SNRS_DB.index(6)]
    for column, (whose, equations) in enumerate((("either tag", (8, 29)), ("tag A", (11, 30)))):
        for method, equation in zip(_SHIPPED, equations, strict=True):
            predicted = [theory(snr_db, method)[column] for snr_db in _SNRS_DB]
            plot_rates(grid[column], _SNRS_DB, predicted, "-", color=f"C{method - 1}", label=f"eq. {equation}")
            ours = f"{at_6_db[method - 1, column]:.2%}"
            table.add(f"Eq. {equation}: method {method}, {whose}, 6 dB", f"{theory(6, method)[column]:.2%}", ours)
        for method in _METHODS[: 5 if column else 3]:
            label = _SHIPPED.get(method, f"method {method}, float")
            style = "oxs+x"[method - 1]
            plot_rates(grid[column], _SNRS_DB, rates[:, method - 1, column], style, color=f"C{method - 1}", label=label)
        finish(grid[column], f"Errors of {whose}", "SNR of tag B (dB)", "BER")
    ties = ", ".join(f"{at_6_db[method - 1, 1]:.2%}" for method in (2, 4, 5))
    table.add("Methods 2, 4 and 5, tag A, 6 dB", "as methods 1, 1 and 3", ties)
    gain_db = snr_at(_SNRS_DB, rates[:, 0, 0], 0.01) - snr_at(_SNRS_DB, rates[:, 2, 0], 0.01)
    table.add("Gain of method 3 over method 1, at 1% BER", "3 dB", f"{gain_db:.1f} dB")
    table.add(f"Slots saved, {_POPULATIONS[-1]} tags", "about 40%", f"{_inventory(grid[2], effort):.0%}")
    return table
