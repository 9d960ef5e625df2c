"""Skyvalakis and Bletsas, "Asynchronous Reception of 2 RFID Tags": figures 1, 8 and 9."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reader.sim.slots import SimulatedSlot, SlotSpec, make_slot
from tools.papers.plotting import finish, plot_rates
from tools.papers.reference.bigroup import cluster_centres
from tools.papers.reference.reply import Array, Reply, chips_of
from tools.papers.trials import Table, detect, error_rates, rician, scaled

# The paper has 50 samples a bit, and one clock for both tags.
SPEC = SlotSpec(tags=2, chip=25, tolerance=0, clock_error=0, clock_drift=0)
_SNRS_DB = (0, 5, 10, 15, 20)
_DELAYS = (0, 10, 25)  # in samples
_RUNS = (
    ("iq-zf", True),
    ("delay-2t", True),
    ("delay-joint-2t", True),
    ("delay-viterbi", True),
    ("delay-viterbi", False),
)


def draw_slot(snr_db: float, delay: float, rng: np.random.Generator, in_phase: bool = False) -> SimulatedSlot:
    """Tags at 7.5 and 8 m, with Rician factors of 10 and 9 each way. Eq. 17's SNR is tag a's mean Eb/N0."""
    return _faded_slot(snr_db, delay, [1, (7.5 / 8) ** 4], rng, in_phase)


def _faded_slot(
    snr_db: float, delay: float, gains: list[float], rng: np.random.Generator, in_phase: bool = False
) -> SimulatedSlot:
    k = np.array([10, 9])
    fading = rician(rng, k, (2,)) ** 2 * (k + 1) / np.sqrt(k**2 + 4 * k + 2)
    channels = fading * gains * np.exp(2j * np.pi * rng.random(2) * (not in_phase))
    return make_slot(replace(SPEC, ebn0_db=snr_db), rng, channels, [0, delay / SPEC.chip])


def _tag_a_rates(snr_db: float, delay: int, count: int, in_phase: bool = False) -> Array:
    rng = np.random.default_rng(0)
    slots = (draw_slot(snr_db, delay, rng, in_phase) for _ in range(count))
    rates = [[error_rates(slot, detect(name, slot, known), known)[0] for name, known in _RUNS] for slot in slots]
    return np.asarray(np.mean(rates, axis=0))


def _tag_b_rates(delay: int, count: int) -> Array:
    """Figure 10: tag b is the nearer, at 7.6 m against 8.5 m, and has an SNR of 16 dB."""
    rng = np.random.default_rng(0)
    slots = (_faded_slot(16, delay, [(7.6 / 8.5) ** 4, 1], rng) for _ in range(count))
    runs = (("delay-1t", True), ("delay-viterbi", True), ("delay-viterbi", False))
    rates = [[error_rates(slot, detect(name, slot, known), known)[1] for name, known in runs] for slot in slots]
    return np.asarray(np.mean(rates, axis=0))


def count_clusters(delay: float, axes: Axes | None = None) -> int:
    """Of the matched filter's output at tag a's chips, over many replies with the same channels."""
    rng = np.random.default_rng(0)
    slots = [make_slot(replace(SPEC, ebn0_db=36), rng, [1, 0.3 + 0.9j], [0, delay / SPEC.chip]) for _ in range(12)]
    points = np.concatenate([chips_of(Reply(slot, True).samples[0], slot.tags[0], 12, 32) for slot in slots])
    cell = np.sqrt(slots[0].noise / SPEC.chip / 2) / 3
    count = len(cluster_centres((np.array([points.real, points.imag]).T / cell).round(), 4, 4))
    if axes:
        axes.plot(points.real / SPEC.step, points.imag / SPEC.step, ".", markersize=2)
        finish(axes, f"Delay of {delay:g} samples: {count} clusters", "I", "Q", legend=False)
    return count


def run(figure: Figure, effort: float) -> Table:
    table, count, grid = Table("Skyvalakis and Bletsas"), scaled(2500, effort), figure.subplots(2, 3)
    at_15_db = {}
    for axes, delay in zip(grid[0], _DELAYS, strict=True):
        rates = np.array([_tag_a_rates(snr_db, delay, count * (1 + (snr_db >= 15)) // 2) for snr_db in _SNRS_DB])
        at_15_db[delay] = rates[_SNRS_DB.index(15)]
        for (name, known), column, style in zip(_RUNS, rates.T, ("o-", "s-", "x-", "+-", "+--"), strict=True):
            plot_rates(axes, _SNRS_DB, column, style, label=name + ("" if known else ", estimated"))
        finish(axes, f"Delay of {delay} samples", "SNR of tag a (dB)", "BER of tag a")

    def at_each_delay(run: int) -> str:
        return ", ".join(f"{at_15_db[delay][run]:.2%}" for delay in _DELAYS)

    in_phase = [_tag_a_rates(15, delay, count // 2, in_phase=True) for delay in _DELAYS]
    table.add("No delay: Viterbi, joint 2T", "equal", f"{at_15_db[0][3]:.3%}, {at_15_db[0][2]:.3%}")
    table.add(
        "Delay 10: Viterbi, joint 2T, 2T, zero-forcing",
        "in that order",
        ", ".join(f"{rate:.3%}" for rate in at_15_db[10][3::-1]),
    )
    table.add("Viterbi, known channels, delays 0, 10, 25", "about 0.4%", at_each_delay(3))
    table.add("The same, with both direct paths in phase", "", ", ".join(f"{rates[3]:.2%}" for rates in in_phase))
    table.add("Viterbi, estimated channels, delays 0, 10, 25", "about 3%", at_each_delay(4))
    for delay in (35, 45):
        ours = ", ".join(f"{rate:.2%}" for rate in _tag_b_rates(delay, count // 2))
        table.add(f"Tag b at 16 dB, delay {delay}: 1T, Viterbi, Viterbi estimated", "about 2%; 10% estimated", ours)
    counts = [count_clusters(delay, axes) for delay, axes in zip((0, 12.5, 8), grid[1], strict=True)]
    counts += [count_clusters(delay) for delay in (25, 37.5, 42)]
    table.add("Clusters at delays 0, 12.5, 8, 25, 37.5, 42", "4, 6, 8, 4, 6, 8", ", ".join(map(str, counts)))
    return table
