"""The report's pictures, as SVG and HTML. Users' text is escaped here."""

from __future__ import annotations

import math
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

from reader.field.survey.results import FAIR_DB, GOOD_DB, grade_of, rank
from reader.text import printable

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
    return text(f"{name}: {'not read' if margin_db is None else f'{margin_db:.1f} dB'}")


def tiles(margins: Sequence[tuple[str, float | None]]) -> str:
    """One named tile for each margin."""
    cells = (f'<i class="{grade_of(margin)}" title="{_told(name, margin)}"></i>' for name, margin in margins)
    return f'<div class="tiles">{"".join(cells)}</div>'


def strip(margins: Sequence[float | None]) -> str:
    cells = ("<i></i>" if margin is None else f'<i class="{grade_of(margin)}"></i>' for margin in margins)
    return f'<div class="strip">{"".join(cells)}</div>'


def bars(margins: Sequence[tuple[str, float | None]]) -> str:
    """One bar for each margin, against the lines between the grades. A tag that was not read hangs below the axis."""
    left, base, width = 36, 104, _SIDE + 2 * _BORDER
    top_db = max(GOOD_DB + FAIR_DB, *(margin or 0 for _, margin in margins))
    pitch, scale = min((width - left) / len(margins), 24), (base - 8) / top_db
    parts = []
    for level_db in range(0, int(top_db) + 1, FAIR_DB * (1 + int(top_db) // 48)):
        y = base - level_db * scale
        parts.append(f'<path class="rule" d="M{left} {y:.1f}H{width}"/>')
        parts.append(f'<text class="level" x="{left - 4}" y="{y:.1f}" dy=".35em">{level_db} dB</text>')
    for index, (name, margin) in enumerate(margins):
        height = 10 if margin is None else max(margin * scale, 2)
        place = f'x="{left + index * pitch:.2f}" y="{base + 2 if margin is None else base - height:.1f}"'
        size = f'width="{pitch - (pitch > 4):.2f}" height="{height:.1f}"'
        parts.append(f'<rect class="{grade_of(margin)}" {place} {size}><title>{_told(name, margin)}</title></rect>')
    return f'<svg viewBox="0 0 {width} {base + 16}" role="img" aria-label="Margins">{"".join(parts)}</svg>'


def floor_plan(marks: Sequence[Mark], *, small: bool) -> str:
    """To scale, with x to the right and y upwards. A small plan has no names, numbers or scale."""
    marks = sorted(marks, key=lambda mark: rank(mark.margin_db))  # the worst are named first, and drawn on top
    left_m, top_m = min(mark.x_m for mark in marks), max(mark.y_m for mark in marks)
    width_m, depth_m = max(mark.x_m for mark in marks) - left_m, top_m - min(mark.y_m for mark in marks)
    extent_m = max(width_m, depth_m, 0.1)
    scale = _SIDE / extent_m
    width, height = _SIDE + 2 * _BORDER, depth_m * scale + 2 * _BORDER
    inset = _BORDER + (_SIDE - width_m * scale) / 2
    radius = min(max(70 / math.sqrt(len(marks)), 3), 13) * (1.25 if small else 1)
    points = [(inset + (mark.x_m - left_m) * scale, _BORDER + (top_m - mark.y_m) * scale) for mark in marks]
    parts = [f'<rect class="floor" width="{width}" height="{height:.0f}" rx="6"/>']
    for mark, (x, y) in zip(marks[::-1], points[::-1], strict=True):
        parts.append(_marker(mark, x, y, radius, numbered=radius >= 9 and not small))
    if not small:
        parts += _labels(marks[:_MAX_LABELS], points, radius, width)
        bar_m = 10 ** math.floor(math.log10(extent_m / 2))
        parts.append(f'<path class="bar" d="M2 {height + 8:.0f}v6h{bar_m * scale:.0f}v-6"/>')
        parts.append(f'<text class="scale" x="{bar_m * scale + 8:.0f}" y="{height + 16:.0f}">{bar_m:g} m</text>')
        height += 22
    return f'<svg viewBox="0 0 {width} {height:.0f}" role="img" aria-label="Floor plan">{"".join(parts)}</svg>'


def _marker(mark: Mark, x: float, y: float, radius: float, *, numbered: bool) -> str:
    inside = "&#215;" if mark.margin_db is None else f"{math.floor(mark.margin_db)}" * numbered
    return (
        f'<g class="{grade_of(mark.margin_db)}" transform="translate({x:.1f} {y:.1f})">'
        f'<title>{_told(mark.name, mark.margin_db)}</title><circle r="{radius:.1f}"/>'
        f'<text dy=".35em" font-size="{radius * (1.6 if mark.margin_db is None else 1):.1f}">{inside}</text></g>'
    )


def _labels(marks: Sequence[Mark], points: Sequence[tuple[float, float]], radius: float, width: float) -> list[str]:
    """Each name goes under or over its marker. One that fits in neither place is left to the tooltip and table."""
    taken = [(x, y, radius, radius) for x, y in points]  # middles and half sizes
    labels = []
    for mark, (x, y) in zip(marks, points, strict=False):
        name = mark.name if len(mark.name) <= _LABEL_LETTERS else mark.name[: _LABEL_LETTERS - 1] + "…"
        half = 3.2 * len(name)
        middle = min(max(x, half + 2), width - half - 2)
        for row in (y + radius + 8, y - radius - 8):
            if all(abs(middle - at) >= half + wide or abs(row - up) >= 6 + tall for at, up, wide, tall in taken):
                taken.append((middle, row, half, 6))
                labels.append(f'<text class="name" x="{middle:.0f}" y="{row:.0f}" dy=".35em">{text(name)}</text>')
                break
    return labels
