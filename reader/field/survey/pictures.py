"""The report's pictures, as SVG and HTML. Users' text is escaped here."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

from reader.field.survey.results import FAIR_DB, GOOD_DB, grade_of
from reader.text import printable

SIDE = 300  # of a plan's longer side, in the picture's units
BORDER = 34
WIDTH = SIDE + 2 * BORDER


def text(words: str) -> str:
    return escape(printable(words))


def told(name: str, margin_db: float | None) -> str:
    return text(f"{name}: {'not read' if margin_db is None else f'{margin_db:.1f} dB'}")


def tiles(margins: Sequence[tuple[str, float | None]]) -> str:
    """One named tile for each margin."""
    cells = (f'<i class="{grade_of(margin)}" title="{told(name, margin)}"></i>' for name, margin in margins)
    return f'<div class="tiles">{"".join(cells)}</div>'


def strip(margins: Sequence[float | None]) -> str:
    cells = ("<i></i>" if margin is None else f'<i class="{grade_of(margin)}"></i>' for margin in margins)
    return f'<div class="strip">{"".join(cells)}</div>'


def bars(margins: Sequence[tuple[str, float | None]]) -> str:
    """One bar for each margin, against the lines between the grades. A tag that was not read hangs below the axis."""
    left, base, width = 36, 104, WIDTH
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
        parts.append(f'<rect class="{grade_of(margin)}" {place} {size}><title>{told(name, margin)}</title></rect>')
    return f'<svg viewBox="0 0 {width} {base + 16}" role="img" aria-label="Margins">{"".join(parts)}</svg>'
