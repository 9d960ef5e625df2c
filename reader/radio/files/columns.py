"""Which columns of a table hold the samples, and which the time. Text and MATLAB files share this."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from reader.radio.files.layout import Layout, Samples

_LEAST_ROWS = 16  # fewer may rise evenly by chance
_IN_PHASE = re.compile(r"(i|re|real|in.?phase)(?![a-z])", re.IGNORECASE)
_QUADRATURE = re.compile(r"(q|im|imag|imaginary|quadrature)(?![a-z])", re.IGNORECASE)
_TIME_UNIT = re.compile(r"(?<![a-z])([mu\u03bc\ufffdn])s(?:ec)?(?![a-z])", re.IGNORECASE)
_UNITS_S = {"m": 1e-3, "u": 1e-6, "\u03bc": 1e-6, "\ufffd": 1e-6, "n": 1e-9}  # a code page's micro sign is not UTF-8


class Columns(NamedTuple):
    samples: list[int]  # one of magnitudes, I and Q, or those of two antennas
    counters: list[int]  # those that rise evenly: the time, or a row's number
    rate_hz: float  # 0 without a time

    def layout(self, kind: str = "f", width: int = 8) -> Layout:
        return Layout(kind, width, len(self.samples) > 1, channels=max(1, len(self.samples) // 2))


def choose_columns(rows: Samples, names: Sequence[str], magnitudes: bool) -> Columns:
    """From the table's first rows and its headings. With `magnitudes`, the first column of samples stands alone."""
    every = range(rows.shape[1])
    steps = {column: step for column in every if (step := _even_step(rows[:, column]))}
    if len(steps) == len(every):
        steps.pop(every[-1])
    rest = [column for column in every if column not in steps]
    named = [[column for column in rest if part.match(names[column])] for part in (_IN_PHASE, _QUADRATURE)]
    samples = [column for pair in zip(*named, strict=False) for column in pair]
    samples = samples or [column for column in rest if (rows[:, column] != rows[:1, column]).any()] or rest
    count = 1 if magnitudes or len(samples) == 1 else 2 if len(samples) < 4 else 4
    rates_hz = [_rate_hz(step, names[column]) for column, step in steps.items()]
    return Columns(samples[:count], list(steps), max(rates_hz, default=0.0))


def _even_step(values: Samples) -> float:
    """0 unless the values rise evenly. A fit finds the step even where each time is printed with too few digits."""
    if len(values) < _LEAST_ROWS or not (abs(values) < 1e100).all() or (np.diff(values) < 0).any():
        return 0.0
    places = np.arange(len(values)) - (len(values) - 1) / 2
    rises = values - values[0]
    step = float(places @ rises / (places @ places))
    return step if abs(rises - rises.mean() - step * places).max() < step * max(1.0, 0.02 * len(values)) else 0.0


def _rate_hz(step: float, name: str) -> float:
    unit = _TIME_UNIT.search(name)
    if not unit and step > 0.5:  # it counts rows
        return 0.0
    return float(f"{1 / step / (_UNITS_S.get(unit[1].lower(), 1.0) if unit else 1.0):.5g}")
