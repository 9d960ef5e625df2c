"""`gen2reader listen`: follow another reader and its tags."""

from __future__ import annotations

import argparse
from functools import partial

from reader.cli import values
from reader.cli.output import add_output_arguments, deliver
from reader.cli.radio_options import add_radio_arguments, keep_stdout_from_drivers, radio_settings
from reader.cli.recording_options import add_receiver_arguments
from reader.errors import UsageError
from reader.gen2.regions import REGIONS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "An RTL-SDR alone cannot power a tag: `listen` hears tags only while another reader runs nearby. "
        "The default --rate is 2.4M."
    )
    add = parser.add_argument_group("listening").add_argument
    add("--region", choices=list(REGIONS), help="hear that plan's channels together; one dongle covers etsi's four")
    add("--duration", metavar="SECONDS", type=values.seconds, help="stop after this much air time")
    add("--record", metavar="STEM", help="save the samples as STEM.sigmf-data and STEM.sigmf-meta")
    add_radio_arguments(parser, transmit=False)
    add_receiver_arguments(parser)
    add_output_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from reader.live.listen import ListenSettings, run_listen
    from reader.phy.channels import best_tuning_hz
    from reader.radio.opening import open_radio

    rate_hz, channels_hz = args.rate or ListenSettings.rate_hz, REGIONS[args.region].channels_hz if args.region else ()
    if not (args.freq or channels_hz):
        raise UsageError("listen needs to know where. Give --region etsi, or a frequency such as --freq 866.3M.")
    settings = ListenSettings(
        frequency_hz=args.freq or best_tuning_hz(channels_hz, rate_hz),
        channels_hz=channels_hz,
        rate_hz=rate_hz,
        antennas=args.antennas,
        detector=args.detector,
        encoding=args.encoding,
        blf_hz=args.blf,
        automatic_gain=args.gain is None,
        duration_s=args.duration,
        frames=args.frames,
        record=args.record,
        station=args.station,
    )
    keep_stdout_from_drivers()
    opener = partial(open_radio, args.radio, radio_settings(args))
    return deliver(partial(run_listen, settings, opener), args, table=True)
