"""The report's pictures, as SVG and HTML. Users' text is escaped here."""

from __future__ import annotations

import math
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

from reader.field.survey.results import grade_of, rank
from reader.store.text import printable

_SIDE = 300  # of a plan's longer side, in the picture's units
_BORDER = 34
_MAX_LABELS = 30
_LABEL_LETTERS = 16


class Mark(NamedTuple):
    name: str
    x_m: float
    y_m: float
    margin_db: float | None


def text(words: str) -> str:
    return escape(printable(words))


def _told(name: str, margin_db: float | None) -> str:
    return text(f"{name}: {'not read' if margin_db is None else f'{margin_db:.0f} dB'}")


def tiles(margins: Sequence[tuple[str, float | None]]) -> str:
    """One named tile for each margin."""
    cells = (f'<i class="{grade_of(margin)}" title="{_told(name, margin)}"></i>' for name, margin in margins)
    return f'<div class="tiles">{"".join(cells)}</div>'


def strip(margins: Sequence[float | None]) -> str:
    cells = ("<i></i>" if margin is None else f'<i class="{grade_of(margin)}"></i>' for margin in margins)
    return f'<div class="strip">{"".join(cells)}</div>'


def floor_plan(marks: Sequence[Mark], *, labelled: bool) -> str:
    """To scale, with x to the right and y upwards."""
    left_m, top_m = min(mark.x_m for mark in marks), max(mark.y_m for mark in marks)
    width_m, depth_m = max(mark.x_m for mark in marks) - left_m, top_m - min(mark.y_m for mark in marks)
    extent_m = max(width_m, depth_m) or 1.0
    scale = _SIDE / extent_m
    width, height = _SIDE + 2 * _BORDER, depth_m * scale + 2 * _BORDER
    inset = _BORDER + (_SIDE - width_m * scale) / 2
    radius = min(max(70 / math.sqrt(len(marks)), 3), 13)
    points = [(inset + (mark.x_m - left_m) * scale, _BORDER + (top_m - mark.y_m) * scale) for mark in marks]
    parts = [f'<rect class="floor" width="{width}" height="{height:.0f}" rx="6"/>']
    # The worst are drawn last, so that nothing hides them.
    for mark, (x, y) in sorted(zip(marks, points, strict=True), key=lambda pair: -rank(pair[0].margin_db)):
        parts.append(_marker(mark, x, y, radius))
    if labelled and len(marks) <= _MAX_LABELS:
        parts += _labels(marks, points, radius, width)
    bar_m = 10 ** math.floor(math.log10(extent_m / 2))
    parts.append(f'<path class="bar" d="M2 {height + 8:.0f}v6h{bar_m * scale:.0f}v-6"/>')
    parts.append(f'<text class="scale" x="{bar_m * scale + 8:.0f}" y="{height + 16:.0f}">{bar_m:g} m</text>')
    return f'<svg viewBox="0 0 {width} {height + 22:.0f}" role="img" aria-label="Floor plan">{"".join(parts)}</svg>'


def _marker(mark: Mark, x: float, y: float, radius: float) -> str:
    inside = "&#215;" if mark.margin_db is None else f"{round(mark.margin_db)}" * (radius >= 9)
    return (
        f'<g class="{grade_of(mark.margin_db)}" transform="translate({x:.1f} {y:.1f})">'
        f'<title>{_told(mark.name, mark.margin_db)}</title><circle r="{radius:.1f}"/>'
        f'<text dy=".35em" font-size="{radius * (1.6 if mark.margin_db is None else 1):.1f}">{inside}</text></g>'
    )


def _labels(marks: Sequence[Mark], points: Sequence[tuple[float, float]], radius: float, width: float) -> list[str]:
    """Each name goes under or over its marker. One that fits in neither place is left to the tooltip and table."""
    taken = [(x, y, radius, radius) for x, y in points]  # middles and half sizes
    labels = []
    for mark, (x, y) in zip(marks, points, strict=True):
        name = mark.name if len(mark.name) <= _LABEL_LETTERS else mark.name[: _LABEL_LETTERS - 1] + "…"
        half = 3.2 * len(name)
        middle = min(max(x, half + 2), width - half - 2)
        for row in (y + radius + 8, y - radius - 8):
            if all(abs(middle - at) >= half + wide or abs(row - up) >= 6 + tall for at, up, wide, tall in taken):
                taken.append((middle, row, half, 6))
                labels.append(f'<text class="name" x="{middle:.0f}" y="{row:.0f}" dy=".35em">{text(name)}</text>')
                break
    return labels
