"""Draws an excerpt with matplotlib, which only this module imports."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter
from numpy.typing import NDArray

from reader.field.excerpt import Excerpt, Frame
from reader.field.separation import Separation, separate
from reader.gen2.linecode import ENCODINGS
from reader.phy.air import Air, Effect, Spectrum
from reader.phy.receiver import HeardLink, KeptSlot
from reader.records import Command, Read, Rn16

# Okabe and Ito's colours, which stay apart for colour-blind eyes.
_BLUE, _ORANGE, _GREEN, _RED, _PINK, _SKY = "#0072B2", "#B87A00", "#008060", "#D55E00", "#CC79A7", "#56B4E9"
_TAG_COLOURS = (_RED, _BLUE, _GREEN, _PINK, _ORANGE)
_INK = "#333333"
_WIDTH_INCHES = 14
_LANES = 5
_LABEL_STYLE: dict[str, Any] = {"size": 8, "family": "monospace", "bbox": {"color": "white", "alpha": 0.8, "pad": 0}}
_LETTER_SHARE = 0.0054  # of the plot's width, at the labels' size


def draw(excerpt: Excerpt, title: str, air: Air | None = None) -> Figure:
    slot = excerpt.slot if excerpt.slot and excerpt.slot.tags else None
    spectrum = air.spectrum if air else None
    heights = [5.3] + [4.7] * bool(slot) + [3.8] * bool(spectrum)  # in inches
    figure = Figure(figsize=(_WIDTH_INCHES, sum(heights)), dpi=110, layout="constrained")
    figure.suptitle(f"{title}\n{excerpt.link or 'no link was found'}", parse_math=False)
    grid = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    envelopes = _draw_window(figure.add_subfigure(grid[0]), excerpt)
    if slot:
        separation = separate(slot)
        _draw_slot(figure.add_subfigure(grid[1]), slot, separation, excerpt.slot_number)
        for axes in envelopes:
            axes.axvspan(*1e3 * separation.times_s[[0, -1]], color=_ORANGE, alpha=0.15, linewidth=0, zorder=0)
    if air and spectrum:
        _draw_spectrum(figure.add_subfigure(grid[-1]).subplots(), spectrum, air.effects, excerpt.link)
    return figure


def _label_of(frame: Frame, slot_number: int) -> tuple[str, str]:
    """A frame's text and colour."""
    if isinstance(frame, Rn16):
        return f"slot {slot_number}: {' '.join(frame.values)}", _ORANGE
    if isinstance(frame, Read):
        return f"EPC {frame.epc if len(frame.epc) <= 32 else frame.epc[:30] + '...'}", _GREEN
    if isinstance(frame, Command):
        text, colour = frame.name + (f" Q={frame.fields['q']}" if "q" in frame.fields else ""), _BLUE
    else:
        text, colour = f"{frame.command} reply", _GREEN
    if frame.crc_ok is False:
        return f"{text}, bad CRC", _RED
    return " ".join([text, *(str(frame.fields[key]) for key in ("rn16", "error") if key in frame.fields)]), colour


def _draw_window(figure: SubFigure, excerpt: Excerpt) -> tuple[Axes, Axes]:
    labels, whole, close = figure.subplots(3, 1, sharex=True, height_ratios=(0.85, 1.5, 1.5))
    times_s, low, mean, high = excerpt.envelope
    times_ms = 1e3 * times_s
    whole.fill_between(times_ms, low, high, color=_INK, linewidth=0.5)
    whole.set(ylabel="magnitude", ylim=(0, 1.1 * np.nanpercentile(high, 99.9) or 1))
    close.plot(times_ms, mean, color=_INK, linewidth=0.5)
    close.set(ylabel="near the carrier", xlabel="time (ms)", ylim=_carrier_range(low, mean))
    close.ticklabel_format(useOffset=False)
    close.set_xlim(times_ms[0], times_ms[-1] + 1e-6)
    for start_ms, colour in _draw_labels(labels, excerpt.frames):
        for axes in (whole, close):
            axes.axvline(start_ms, color=colour, linewidth=0.8, zorder=0)
    return whole, close


def _carrier_range(lowest: NDArray[np.float64], levels: NDArray[np.float64]) -> tuple[float, float]:
    """Limits that show replies, which are far smaller than the reader's pulses."""
    levels = np.nan_to_num(levels)
    in_pulse = np.nan_to_num(lowest) < 0.5 * np.percentile(levels, 75)
    reach = min(len(levels), max(7, len(levels) // 300))
    steady = levels[np.convolve(in_pulse, np.ones(reach), "same") == 0]
    low, high = np.percentile(steady if steady.size else levels, [0.5, 99.5])
    margin = 0.3 * (high - low) or 0.01 * abs(high) or 1
    return low - margin, high + margin


def _draw_labels(axes: Axes, frames: list[tuple[int, Frame]]) -> list[tuple[float, str]]:
    """Each label takes the highest lane that is free. Returns the time and colour of those that found one."""
    axes.set_axis_off()
    axes.set_ylim(0, _LANES)
    left_ms, right_ms = axes.get_xlim()
    free_from_ms, placed = [-np.inf] * _LANES, []
    for number, frame in frames:
        (text, colour), start_ms = _label_of(frame, number), 1e3 * frame.t
        length_ms = (len(text) + 2) * _LETTER_SHARE * (right_ms - left_ms)
        leftward = start_ms + length_ms > right_ms
        lane = next((k for k, free_ms in enumerate(free_from_ms) if free_ms <= start_ms - leftward * length_ms), None)
        if lane is None:
            continue
        placed.append((start_ms, colour))
        free_from_ms[lane] = start_ms + length_ms
        top = _LANES - lane
        axes.vlines(start_ms, 0, top, color=colour, linewidth=0.8)
        side, offset = ("right", (-3, 0)) if leftward else ("left", (3, 0))
        axes.annotate(
            text, (start_ms, top), offset, textcoords="offset points", color=colour, ha=side, va="top", **_LABEL_STYLE
        )
    if len(placed) < len(frames):
        axes.set_title("Some frames have no room for a label: try a shorter --duration", loc="right", size=9)
    return placed


def _draw_slot(figure: SubFigure, slot: KeptSlot, separation: Separation, number: int) -> None:
    clusters, waveforms = figure.subplots(1, 2, width_ratios=(1, 2))
    (_draw_clusters if slot.samples.imag.any() else _draw_levels)(clusters, slot, separation)
    clusters.set_title(f"Slot {number}: {len(slot.tags)} tag{'s' * (len(slot.tags) > 1)}", size=11)
    _draw_waveforms(waveforms, slot, separation)


def _centres(slot: KeptSlot) -> NDArray[np.complex128]:
    """Where each combination of the tags' states should lie, in percent of full scale."""
    states = list(product((0, 100), repeat=len(slot.tags)))
    return np.asarray(np.dot(states, [tag.step_fs for tag in slot.tags]), np.complex128)


def _draw_levels(axes: Axes, slot: KeptSlot, separation: Separation) -> None:
    """Magnitudes have no Q, so their clusters are the peaks of a histogram."""
    axes.hist(100 * separation.samples.real, bins=80, color=_INK)
    axes.vlines(_centres(slot).real, 0, 1, color=_SKY, transform=axes.get_xaxis_transform())
    axes.set(xlabel="magnitude less the carrier (% of full scale)", ylabel="samples")


def _draw_clusters(axes: Axes, slot: KeptSlot, separation: Separation) -> None:
    steps = 100 * np.array([tag.step_fs for tag in slot.tags])
    samples = 100 * separation.samples
    axes.scatter(samples.real, samples.imag, s=5, color=_INK, alpha=min(0.6, 800 / len(samples)), linewidths=0)
    centres = _centres(slot)
    axes.scatter(centres.real, centres.imag, s=90, facecolors="none", edgecolors=_SKY, linewidths=1.5)
    for step, colour in zip(steps, _TAG_COLOURS, strict=False):
        arrow = {"arrowstyle": "-|>", "color": colour, "linewidth": 1.8, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", (step.real, step.imag), (0, 0), arrowprops=arrow)
    axes.set(xlabel="I (% of full scale)", ylabel="Q (% of full scale)")
    axes.set_aspect("equal", adjustable="datalim")


def _draw_waveforms(axes: Axes, slot: KeptSlot, separation: Separation) -> None:
    times_ms, pitch = 1e3 * separation.times_s, 2.4
    for index, (tag, colour) in enumerate(zip(slot.tags, _TAG_COLOURS, strict=False)):
        base = -pitch * index
        axes.fill_between(times_ms, base, base + separation.decided[index], color=colour, alpha=0.25, linewidth=0)
        axes.plot(times_ms, base + separation.separated[index].clip(-0.5, 1.5), color=colour, linewidth=0.7)
        step_dbfs = 20 * np.log10(max(abs(tag.step_fs), 1e-30))
        text = f"RN16 {tag.rn16}   {0.5e-3 / tag.chip_s:.1f} kHz   {step_dbfs:.1f} dBFS"
        axes.text(0.005, base + 1.56, text, color=colour, size=9, transform=axes.get_yaxis_transform())
    axes.set(xlabel="time (ms)", yticks=[], ylim=(-pitch * (len(slot.tags) - 1) - 0.6, 2.1))
    axes.set_title("Each tag with the others removed (line), and as decided (shade)", size=11)
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.margins(x=0)


def _draw_spectrum(axes: Axes, spectrum: Spectrum, effects: Sequence[Effect], link: HeardLink | None) -> None:
    offsets_khz = spectrum.offsets_hz[1:] / 1e3
    if spectrum.across is not spectrum.along:  # magnitudes have one axis
        axes.plot(offsets_khz, spectrum.across_dbc_hz[1:], color=_RED, label="across the carrier (phase)")
    axes.plot(offsets_khz, spectrum.along_dbc_hz[1:], color=_BLUE, label="along the carrier (amplitude)")
    if link:
        miller, blf_khz = ENCODINGS[link.encoding], link.blf_hz / 1e3
        band_khz = (0.35, 1.2) if miller == 1 else (1 - 0.8 / miller, 1 + 0.8 / miller)
        axes.axvspan(*blf_khz * np.array(band_khz), color=_GREEN, alpha=0.12, linewidth=0, label="most of a reply")
    for effect in effects:
        text = f"{effect.name.replace('_', ' ')}: {effect.level_db:.0f} {effect.unit}, costs {effect.cost_db:.1f} dB"
        if effect.offset_hz:
            text += f", at {effect.offset_hz / 1e3:+.0f} kHz"
            axes.axvline(abs(effect.offset_hz) / 1e3, color=_INK, linewidth=0.8, linestyle=":", label=text)
        else:
            axes.plot([], [], " ", label=text)
    axes.set(xscale="log", xlim=offsets_khz[[0, -1]], xlabel="distance from the carrier (kHz)", ylabel="dBc/Hz")
    low_db, high_db = axes.get_ylim()
    axes.set_ylim(min(low_db, high_db - 20), max(high_db, low_db + 15))  # so that white noise looks flat
    axes.xaxis.set(
        major_locator=LogLocator(subs=(1, 2, 5)),
        major_formatter=FormatStrFormatter("%g"),
        minor_formatter=NullFormatter(),
    )
    axes.set_title("Noise round the carrier, once the I/Q image and steady tones are removed", size=11)
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=9, frameon=False)
