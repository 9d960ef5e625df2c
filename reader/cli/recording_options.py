"""The options of the commands that read a recording."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from reader.cli import values
from reader.gen2.linecode import ENCODINGS
from reader.phy.detectors import NAMES

if TYPE_CHECKING:
    from reader.radio.files.recording import Recording


def add_recording_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="SigMF, WAV, raw samples, CSV, .mat and more; - is a pipe")
    group = parser.add_argument_group("recording (only where the file does not say)")
    group.add_argument("--rate", type=values.hertz, metavar="HZ", help="samples a second, such as 2M")
    group.add_argument("--format", metavar="NAME", help="cu8, cs8, cs16, cf32, cf64; f32 or f64 for magnitudes")
    group.add_argument("--freq", type=values.hertz, metavar="HZ", help="the frequency that the radio was tuned to")
    add_receiver_arguments(parser)


def add_receiver_arguments(parser: argparse.ArgumentParser) -> None:
    """The options of the passive receiver, which `listen` shares."""
    group = parser.add_argument_group("receiver")
    group.add_argument("--antennas", type=values.integer_in(1, 2), default=1, metavar="N", help="channels to use (1)")
    group.add_argument("--detector", choices=NAMES, default="auto", metavar="NAME", help=f"{', '.join(NAMES)} (auto)")
    group.add_argument("--encoding", choices=ENCODINGS, type=str.lower, help="a hint, used until a Query is heard")
    group.add_argument("--blf", type=_blf_hint, metavar="HZ", help="a hint, used until a Query is heard")


def _blf_hint(text: str) -> float | None:
    return None if text == "auto" else values.blf(text)


def recording_from(args: argparse.Namespace) -> Recording:
    from reader.radio.files.opening import open_recording

    return open_recording(
        args.file, rate_hz=args.rate, format=args.format, frequency_hz=args.freq, antennas=args.antennas
    )
