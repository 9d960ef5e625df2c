"""`gen2reader decode`: everything said in a recording."""

from __future__ import annotations

import argparse

from reader.cli.output import add_output_arguments, deliver
from reader.cli.progress import with_progress
from reader.cli.recording_options import add_recording_arguments, recording_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser)
    add_output_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from reader.decoding import Decoder, DecodeSettings

    settings = DecodeSettings(args.antennas, args.detector, args.frames, args.encoding, args.blf, args.station)
    with recording_from(args) as recording:
        decoder = Decoder(recording, settings)
        return deliver(lambda stop: with_progress(decoder.batches(stop), lambda: recording.fraction_read), args)
