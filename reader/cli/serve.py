"""`gen2reader serve`: act as an LLRP reader, which reads when its client asks."""

from __future__ import annotations

import argparse
import contextlib
import threading
from collections.abc import Iterator
from random import Random

from reader.cli import console, values
from reader.cli.http import address
from reader.cli.inventory import add_inventory_arguments, rig_from, settings_from
from reader.cli.output import add_output_arguments, deliver
from reader.cli.radio_options import keep_stdout_from_drivers
from reader.errors import UsageError
from reader.mac.hopping import Hopper
from reader.records import Batch


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("LLRP (it has no authentication: whoever reaches the port is obeyed)").add_argument
    add(
        "--llrp",
        metavar="[HOST:]PORT",
        type=address,
        required=True,
        help="where to listen; clients expect 5084 (default host: 127.0.0.1)",
    )
    add("--allow-write", action="store_true", help="let clients write, lock and kill tags")
    add(
        "--rssi-offset",
        metavar="DB",
        type=values.number_in(-200, 200),
        default=0.0,
        help="clients get dBFS, less the receive gain, plus this, as uncalibrated dBm (default: 0)",
    )
    add_inventory_arguments(parser)
    add_output_arguments(parser)


def run(args: argparse.Namespace) -> int:
    args.realtime |= args.sim  # a client's triggers go by the clock
    return serve(args)


def serve(args: argparse.Namespace) -> int:
    if args.once:
        raise UsageError("`serve` reads for as long as its client asks. Drop --once, or use `inventory --once`.")
    rig, settings = rig_from(args), settings_from(args)
    from reader.live.inventory import run_inventory
    from reader.outputs.llrp.device import Device
    from reader.outputs.llrp.server import Server

    region = settings.channel_plan()
    channels_hz = region.channels(settings.frequency_hz, Random(rig.seed))
    device = Device(
        station=args.station,
        antennas=max(1, len(rig.open_emitters)),
        region=region,
        channels_hz=tuple(channels_hz if region.must_hop else sorted(channels_hz)),
        links=tuple(settings.links()),
        session=settings.session,
        allow_write=args.allow_write,
        rssi_offset_db=args.rssi_offset,
    )
    with contextlib.closing(Server(args.llrp, device)) as server:
        if not server.address.is_loopback:
            powers = "transmit, and write, lock and kill tags" if args.allow_write else "transmit and read tags"
            console.note(f"LLRP has no password: anyone who reaches {server.address} can {powers}")

        def source(stop: threading.Event) -> Iterator[Batch]:
            batches = run_inventory(settings, rig, stop, Hopper(region, channels_hz), control=server.control)
            with contextlib.closing(batches):
                yield from server.serving(batches)

        keep_stdout_from_drivers()
        return deliver(source, args, table=True)
