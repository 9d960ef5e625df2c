"""Ouroutzoglou et al., "Multistatic Noncoherent Linear Complexity Miller Sequence Detection": figures 8, 9 and 11.

The channel is constant over a reply, so error rates are measured without fading and then averaged over it. That
resolves gaps of 0.05 dB with a thousandth of the replies that drawing a fade for each would take.
"""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from reader._ext.papers.miller import MillerSequence
from reader._ext.receiver.harness import Harness
from reader.gen2.linecode import reply_chips
from reader.sim.backscatter import complex_noise, noise_variance
from tools.papers import coverage
from tools.papers.plotting import finish, plot_rates
from tools.papers.reference.reply import Array
from tools.papers.trials import Table, rician, scaled, snr_at

_BITS, _MILLER, _CHIP, _STEP = 128, 2, 2, 64
_CHIP_S = 12.5e-6  # at 40 kHz
_LABELS = ("ideal", "miller-coherent", "miller-noncoherent")
_EBN0S_DB = np.array([-30, -20, -15, -10, -7, -4, -2, 0, 2, 4, 6, 8, 10, 13, 16, 20])
_MEAN_EBN0S_DB = np.arange(0, 45, 0.5)
_OFFSETS_HZ = (0, 10, 20, 30)


def error_rates(ebn0s_db: Array, offset_hz: float, count: int) -> Array:
    """A column for each of `_LABELS`. The ideal detector knows the channel, and suffers no offset."""
    rng, errors = np.random.default_rng(0), np.zeros((len(ebn0s_db), 3))
    detectors = [MillerSequence(method) for method in ("coherent", "coherent", "noncoherent")]
    for _ in range(count):
        bits, step = rng.integers(2, size=_BITS), _STEP * np.exp(2j * np.pi * rng.random())
        chips = reply_chips("".join(map(str, bits)), _MILLER)
        signal = step * np.repeat(np.frombuffer(chips.encode(), np.uint8) - ord("0"), _CHIP)
        turned = signal * np.exp(2j * np.pi * offset_hz * _CHIP_S / _CHIP * np.arange(len(signal)))
        noise = complex_noise(rng, signal.shape, 1)
        for detector in detectors:
            detector.assume([(0, _CHIP)], [[step]] if detector is detectors[0] else None)
        for row, ebn0_db in zip(errors, ebn0s_db, strict=True):
            variance = noise_variance(_STEP, 2 * _MILLER * _CHIP, ebn0_db)
            steady, offset = (_harness(wave + np.sqrt(variance) * noise, variance) for wave in (signal, turned))
            for k, (detector, harness) in enumerate(zip(detectors, (steady, offset, offset), strict=True)):
                row[k] += np.count_nonzero(np.frombuffer(detector.sequence(harness, _BITS), np.uint8) != bits)
    return errors / count / _BITS


def _harness(samples: Array, variance: float) -> Harness:
    pairs = samples.view(float).round().astype(np.int16).reshape(1, -1, 2)
    return Harness(pairs, _MILLER, False, _CHIP, 0, 0, 0, variance)


def _faded(rates: Array, k_out: float, k_back: float | None = None) -> Array:
    """Mean rates at `_MEAN_EBN0S_DB`. Without `k_back`, the way back fades exactly as the way out does."""
    rng, shape = np.random.default_rng(0), (200_000,)
    out = rician(rng, k_out, shape)
    gains = abs(out * (out if k_back is None else rician(rng, k_back, shape))) ** 2
    shares, edges = np.histogram(10 * np.log10(gains / gains.mean()), 2000)
    ebn0s_db = _MEAN_EBN0S_DB[:, None] + (edges[1:] + edges[:-1]) / 2
    curves = (np.exp(np.interp(ebn0s_db, _EBN0S_DB, np.log(column + 1e-7))) for column in rates.T)
    return np.array([curve @ shares / shares.sum() for curve in curves]).T


def _losses_db(faded: Array, target: float) -> Array:
    """Of the estimated-channel and the noncoherent detector, against the ideal one."""
    needed = np.array([snr_at(_MEAN_EBN0S_DB, column, target) for column in faded.T])
    return np.asarray(needed[1:] - needed[0])


def _monostatic(table: Table, axes: Axes, rates: Array) -> None:
    for fading, k, target, line, printed in (
        ("Rayleigh", 0, 0.05, "-", ("0.25", "0.5")),
        ("Rician", 20, 0.001, "--", ("0.05", "0.2")),
    ):
        faded = _faded(rates, k)
        for n, (label, column) in enumerate(zip(_LABELS, faded.T, strict=True)):
            plot_rates(axes, _MEAN_EBN0S_DB, column, line, color=f"C{n}", linewidth=1, label=f"{label}, {fading}")
        for label, paper, loss in zip(_LABELS[1:], printed, _losses_db(faded, target), strict=True):
            table.add(f"Loss of `{label}`, {fading}, at {target:.1%} BER", f"{paper} dB", f"{loss:.2f} dB")
    axes.set(xlim=(0, 25), ylim=(1e-4, 0.5))
    finish(axes, "Monostatic, no offset", "Mean Eb/N0 (dB)", "BER")


def _bistatic(table: Table, axes: Axes, rates: list[Array]) -> None:
    for fading, ks, target, line, printed in (
        ("Rayleigh", (0, 0), 0.05, "o-", "1.5"),
        ("Rician", (20, 15), 0.001, "o--", "1.2"),
    ):
        losses = np.array([_losses_db(_faded(at_offset, *ks), target) for at_offset in rates])
        for n, (label, column) in enumerate(zip(_LABELS[1:], losses.T, strict=True), 1):
            axes.plot(_OFFSETS_HZ, column, line, color=f"C{n}", markersize=4, label=f"{label}, {fading}")
        table.add(
            f"Losses at {_OFFSETS_HZ[2]} Hz of residual offset, {fading}: coherent, noncoherent",
            f"{printed} dB, less",
            ", ".join(f"{loss:.2f} dB" for loss in losses[2]),
        )
    finish(axes, "Bistatic", "Residual offset (Hz)", "Loss against ideal (dB)")


def run(figure: Figure, effort: float) -> Table:
    table, grid = Table("Ouroutzoglou, Vougioukas, Karystinos and Bletsas"), figure.subplots(1, 3)
    rates = [error_rates(_EBN0S_DB, offset, scaled(1500 if offset else 5000, effort)) for offset in _OFFSETS_HZ]
    _monostatic(table, grid[0], rates[0])
    _bistatic(table, grid[1], rates)
    coverage.run(table, grid[2], effort)
    return table
