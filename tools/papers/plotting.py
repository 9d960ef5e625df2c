"""The look of the experiments' plots."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike


def plot_rates(axes: Axes, snrs_db: ArrayLike, rates: ArrayLike, style: str, **options: Any) -> None:
    """On a log scale, leaving out the points where no error was seen."""
    axes.semilogy(snrs_db, np.where(np.greater(rates, 0), rates, np.nan), style, markersize=4, **options)


def finish(axes: Axes, title: str, x: str, y: str, legend: bool = True) -> None:
    axes.set(xlabel=x, ylabel=y)
    axes.set_title(title, fontsize=10)
    axes.grid(alpha=0.3)
    if legend:
        axes.legend(fontsize=7, loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, handlelength=3, frameon=False)
