"""Reproduces the papers' results with the shipped detectors: python -m tools.papers [--quick] [PART...]"""

from __future__ import annotations

import argparse
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from tools.papers import aligned, bigroup, contest, cost, delay, miller, precision, separate

_PLOTTED = {
    "delay": delay.run,
    "aligned": aligned.run,
    "separate": separate.run,
    "miller": miller.run,
    "bigroup": bigroup.run,
}
_TABULATED = {"precision": precision.run, "cost": cost.run, "contest": contest.run}
_PARTS = (*_PLOTTED, *_TABULATED)
_WIDTH_IN, _ROW_IN = 11, 3.7


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.papers", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(_PARTS)}; by default all")
    parser.add_argument("--quick", action="store_true", help="a twentieth of the slots, so rough figures")
    parser.add_argument("--out", type=Path, default=Path("build/papers"), help="the folder for plots (%(default)s)")
    args = parser.parse_args()
    if unknown := [part for part in args.parts if part not in _PARTS]:
        parser.error(f"there is no part {unknown[0]!r}; choose from {', '.join(_PARTS)}")
    try:
        args.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make the folder {args.out}: {error.strerror}; choose another with --out")
    effort = 0.05 if args.quick else 1.0
    for part in args.parts or _PARTS:
        if part in _TABULATED:
            print(_TABULATED[part](effort).markdown(), flush=True)
            continue
        figure, path = Figure(layout="constrained"), args.out / f"{part}.png"
        table = _PLOTTED[part](figure, effort)
        figure.set_size_inches(_WIDTH_IN, _ROW_IN * len(figure.axes) / 3)
        figure.savefig(path, dpi=90)
        Image.open(path).quantize(64, Image.Quantize.FASTOCTREE).save(path, optimize=True)  # a quarter of the size
        print(f"{table.markdown()}\nPlot: {path}\n", flush=True)


if __name__ == "__main__":
    main()
