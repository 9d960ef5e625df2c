"""`gen2reader plot`: a recording's envelope with its frames labelled, one slot's tags, and the spectrum."""

from __future__ import annotations

import argparse
import warnings
from importlib.util import find_spec
from pathlib import Path

from reader.cli import console, values
from reader.cli.config import add_config_argument
from reader.cli.recording_options import add_recording_arguments, recording_from
from reader.errors import UsageError
from reader.text import printable

_SUFFIXES = (".png", ".svg", ".pdf")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("picture").add_argument
    add("--out", type=_picture_path, required=True, metavar="PNG", help="the file to write; also .svg or .pdf")
    add("--slot", type=values.integer_in(1, 10**9), metavar="N", help="the Nth slot with a reply (the first shown)")
    add("--start", type=_start_s, metavar="SECONDS", help="where the envelope starts (just before the slot)")
    add("--duration", type=values.seconds, metavar="SECONDS", help="how much of it to show, such as 20ms (a few slots)")
    add("--spectrum", action="store_true", help="also show the noise round the carrier, along it and across it")
    add_recording_arguments(parser)
    add_config_argument(parser)


def _picture_path(text: str) -> Path:
    if Path(text).suffix.lower() not in _SUFFIXES:
        raise argparse.ArgumentTypeError(f"{text!r} must end in one of {', '.join(_SUFFIXES)}")
    return Path(text)


def _start_s(text: str) -> float:
    return values.seconds(text, may_be_zero=True)


def run(args: argparse.Namespace) -> int:
    if not find_spec("matplotlib"):
        raise UsageError("plot needs matplotlib. Install it with `pip install matplotlib`, or the extra [plot].")
    from reader.decoding import DecodeSettings
    from reader.field.excerpt import air_of, take_excerpt
    from reader.field.picture import draw

    settings = DecodeSettings(args.antennas, args.detector, encoding=args.encoding, blf_hz=args.blf)
    excerpt = take_excerpt(lambda: recording_from(args), settings, args.slot, args.start, args.duration)
    for note in excerpt.notes:
        console.note(note)
    if not excerpt.slot:
        console.note("No slot with a reply was found, so none is drawn.")
    air = None
    if args.spectrum:
        with recording_from(args) as recording:
            air = air_of(recording, settings, excerpt.envelope[0, -1])
        if not air.measured:
            console.note("The recording has too little bare carrier for a spectrum, which needs about 2 ms.")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")  # the font may lack a letter of the file's name
            draw(excerpt, printable(Path(args.file).name), air).savefig(args.out)
    except OSError as error:
        raise UsageError(f"cannot write {args.out}: {error.strerror}. Choose another --out.") from None
    console.note(f"Wrote {args.out}.")
    return 0
