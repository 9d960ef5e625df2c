"""The report's floor plan. Markers stand at their places, and those that would overlap become a list beside them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import count, islice, product
from typing import NamedTuple

from reader.field.survey.pictures import BORDER, SIDE, WIDTH, text, told
from reader.field.survey.results import grade_of, rank

_MOST_NAMED, _NAMED_IN_A_CROWD = 80, 16  # the worst; the others are left to their tooltips and the table
_CROWD = 30  # spots
_MOST_LISTED = 8  # at one spot
_LABEL_LETTERS = 16
_LETTER, _LINE = 6.2, 12  # of a name, in the picture's units
_LIST_RADIUS = 8
_ROW = 2 * _LIST_RADIUS + 1
_STEP, _LABEL_TRIES = 8, 60  # in looking for room


class Mark(NamedTuple):
    name: str
    x_m: float
    y_m: float
    margin_db: float | None


class _Spot(NamedTuple):
    """Marks too close to be drawn apart, worst first, at the place of the worst."""

    x: float
    y: float
    marks: list[Mark]


class _Box(NamedTuple):
    x: float  # the middle
    y: float
    half_width: float
    half_height: float

    def overlaps(self, other: _Box) -> bool:
        return (
            abs(self.x - other.x) < self.half_width + other.half_width
            and abs(self.y - other.y) < self.half_height + other.half_height
        )

    def leader(self, spot: _Spot) -> str:
        """A line from the spot to the nearest point of the box."""
        x = min(max(spot.x, self.x - self.half_width), self.x + self.half_width)
        y = min(max(spot.y, self.y - self.half_height), self.y + self.half_height)
        return f'<path class="bar" d="M{spot.x:.1f} {spot.y:.1f}L{x:.1f} {y:.1f}"/>'


def floor_plan(marks: Sequence[Mark], *, small: bool) -> str:
    """To scale, with x to the right and y upwards. A small plan shows only the worst at each spot, without text."""
    left_m, top_m = min(mark.x_m for mark in marks), max(mark.y_m for mark in marks)
    width_m, depth_m = max(mark.x_m for mark in marks) - left_m, top_m - min(mark.y_m for mark in marks)
    extent_m = max(width_m, depth_m, 0.1)
    scale = SIDE / extent_m
    inset = BORDER + (SIDE - width_m * scale) / 2
    radius = min(max(70 / math.sqrt(len({(mark.x_m, mark.y_m) for mark in marks})), 3), 13) * (1.25 if small else 1)
    worst_first = sorted(marks, key=lambda mark: rank(mark.margin_db))
    places = [(inset + (mark.x_m - left_m) * scale, BORDER + (top_m - mark.y_m) * scale) for mark in worst_first]
    spots = _spots(worst_first, places, 2 * radius)

    named = 0 if small else _MOST_NAMED if len(spots) <= _CROWD else _NAMED_IN_A_CROWD
    drawing = _Drawing(spots, radius, set(worst_first[:named]))
    top = min(0, *(box.y - box.half_height - 4 for box in drawing.taken))
    bottom = max(depth_m * scale + 2 * BORDER, *(box.y + box.half_height + 4 for box in drawing.taken))
    parts = [f'<rect class="floor" y="{top:.0f}" width="{WIDTH}" height="{bottom - top:.0f}" rx="6"/>']
    parts += drawing.leaders + drawing.parts
    if not small and (width_m or depth_m):
        bar_m = 10 ** math.floor(math.log10(extent_m / 2))
        parts.append(f'<path class="bar" d="M2 {bottom + 8:.0f}v6h{bar_m * scale:.0f}v-6"/>')
        parts.append(f'<text class="scale" x="{bar_m * scale + 8:.0f}" y="{bottom + 16:.0f}">{bar_m:g} m</text>')
        bottom += 22
    view = f"0 {top:.0f} {WIDTH} {bottom - top:.0f}"
    return f'<svg viewBox="{view}" role="img" aria-label="Floor plan">{"".join(parts)}</svg>'


def _spots(marks: Sequence[Mark], places: Sequence[tuple[float, float]], apart: float) -> list[_Spot]:
    spots: list[_Spot] = []
    squares: dict[tuple[float, ...], list[_Spot]] = {}  # so that ten thousand marks stay quick
    for mark, (x, y) in zip(marks, places, strict=True):
        around = product(*([at // apart + step for step in (0, -1, 1)] for at in (x, y)))
        near = (spot for square in around for spot in squares.get(square, ()))
        if spot := next((spot for spot in near if math.hypot(spot.x - x, spot.y - y) < apart), None):
            spot.marks.append(mark)
        else:
            spots.append(_Spot(x, y, [mark]))
            squares.setdefault((x // apart, y // apart), []).append(spots[-1])
    return spots


class _Drawing:
    def __init__(self, spots: Sequence[_Spot], radius: float, named: set[Mark]) -> None:
        self.parts: list[str] = []
        self.leaders: list[str] = []  # drawn first, under everything
        self.taken = [_Box(spot.x, spot.y, radius, radius) for spot in spots]
        self._radius = radius
        for spot in spots:
            self.parts.append(_marker(spot.marks[0], spot.x, spot.y, radius, numbered=bool(named) and radius >= 8))
        for spot in sorted((spot for spot in spots if spot.marks[0] in named), key=lambda spot: len(spot.marks) > 1):
            if len(spot.marks) == 1:
                self._label(spot)
            else:
                self._list(spot, sorted(mark for mark in spot.marks[:_MOST_LISTED] if mark in named))

    def _label(self, spot: _Spot) -> None:
        name = _short(spot.marks[0].name)
        for tries, box in enumerate(islice(self._around(spot, _LETTER * len(name) / 2, _LINE / 2), _LABEL_TRIES)):
            if self._claim(box):
                self.leaders += [box.leader(spot)] * (tries >= 4)
                self.parts.append(f'<text class="name" x="{box.x:.0f}" y="{box.y:.0f}" dy=".35em">{text(name)}</text>')
                return

    def _list(self, spot: _Spot, marks: Sequence[Mark]) -> None:
        """The picture grows upwards or downwards until there is room."""
        more = len(spot.marks) - len(marks)
        names = [_short(mark.name) for mark in marks] + [f"and {more} more"] * bool(more)
        half_width, half_height = (_ROW + 9 + _LETTER * max(map(len, names))) / 2, _ROW * len(names) / 2 + 3
        box = next(filter(self._claim, islice(self._around(spot, half_width, half_height), 4, None)))
        left, top = box.x - half_width + 1, box.y - half_height + 1
        size = f'width="{2 * half_width - 2:.0f}" height="{2 * half_height - 2:.0f}"'
        self.leaders.append(box.leader(spot))
        self.parts.append(f'<rect class="list" x="{left:.0f}" y="{top:.0f}" {size} rx="4"/>')
        for row, name in enumerate(names):
            y = top + 2 + _ROW * (row + 0.5)
            if row < len(marks):
                self.parts.append(_marker(marks[row], left + 2 + _ROW / 2, y, _LIST_RADIUS, numbered=True))
            self.parts.append(
                f'<text class="scale" x="{left + _ROW + 4:.0f}" y="{y:.0f}" dy=".35em">{text(name)}</text>'
            )

    def _around(self, spot: _Spot, half_width: float, half_height: float) -> Iterator[_Box]:
        """Places for a box, ever further from the spot. The first four touch its marker."""
        sides = ((0, 1), (0, -1), (1, 0), (-1, 0))
        for ring in count():
            gap = self._radius + 1 + ring * _STEP
            for across, down in sides + tuple(product((1, -1), repeat=2)) * bool(ring):
                x = min(max(spot.x + across * (gap + half_width), half_width + 2), WIDTH - half_width - 2)
                yield _Box(x, spot.y + down * (gap + half_height), half_width, half_height)

    def _claim(self, box: _Box) -> bool:
        if any(map(box.overlaps, self.taken)):
            return False
        self.taken.append(box)
        return True


def _short(name: str) -> str:
    """Both ends, since the shelves of one rack differ only at the end."""
    half = _LABEL_LETTERS // 2
    return name if len(name) <= _LABEL_LETTERS else f"{name[: half - 1]}…{name[-half:]}"


def _marker(mark: Mark, x: float, y: float, radius: float, *, numbered: bool) -> str:
    inside = "&#215;" if mark.margin_db is None else f"{math.floor(mark.margin_db)}" * numbered
    return (
        f'<g class="{grade_of(mark.margin_db)}" transform="translate({x:.1f} {y:.1f})">'
        f'<title>{told(mark.name, mark.margin_db)}</title><circle r="{radius:.1f}"/>'
        f'<text dy=".35em" font-size="{radius * (1.6 if mark.margin_db is None else 1.05):.1f}">{inside}</text></g>'
    )
