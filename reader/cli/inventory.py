"""Read tags, on the air or in the simulated room."""

from __future__ import annotations

import argparse
import re
from functools import partial
from typing import TYPE_CHECKING

from reader.cli import values
from reader.cli.output import Source, add_output_arguments, deliver
from reader.cli.radio_options import add_radio_arguments, keep_stdout_from_drivers, radio_settings
from reader.cli.sim_options import add_sim_arguments, room_from
from reader.errors import UsageError
from reader.gen2.linecode import ENCODINGS
from reader.live.settings import MODES, REGION_NAMES, InventorySettings, simulated_tuning
from reader.mac.turns import SCHEDULES
from reader.phy.detectors import NAMES

if TYPE_CHECKING:
    from reader.live.rig import Rig

MAX_CHANNELS = 1000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_inventory_arguments(parser)
    add_output_arguments(parser)


def run(args: argparse.Namespace) -> int:
    source = source_from(args)
    keep_stdout_from_drivers()
    return deliver(source, args, table=True)


def add_inventory_arguments(parser: argparse.ArgumentParser) -> None:
    """Every option but those of the output."""
    add = parser.add_argument_group("inventory").add_argument
    add("--once", action="store_true", help="read every tag, then stop (default: read them again and again)")
    add("--duration", metavar="SECONDS", type=values.seconds, help="stop after this much air time")
    add("--select", metavar="HEX", type=values.hex_digits, help="only tags whose EPC starts with these digits")
    add("--read", metavar="tid,user", type=_banks, help="also read each tag's TID, its User bank, or both")
    add("--record", metavar="STEM", help="save the samples as STEM.sigmf-data and STEM.sigmf-meta")
    add_reader_arguments(parser)


def add_reader_arguments(parser: argparse.ArgumentParser) -> None:
    """The radio, the link, the region and the simulator."""
    add_sim_arguments(parser)
    add_radio_arguments(parser, transmit=True)
    _add_transmitting_arguments(parser)
    add_link_arguments(parser)


def _add_transmitting_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("transmitting (power and approval are the operator's duty)").add_argument
    add("--region", choices=REGION_NAMES, help="the channel plan; lab is one --freq, for cables and shielded boxes")
    add("--channels", metavar="HZ,...", type=_channels, help="for --region custom, such as 920.25M..924.75M/500k")
    add("--dwell", metavar="SECONDS", type=values.seconds, help="the longest time on one channel")
    add("--rest", metavar="SECONDS", type=_rest, help="the least time off it afterwards (custom's default: 0.1)")
    add("--emitter", metavar="ARGS", action="append", help="a transmitter, up to 16 times (default: --radio itself)")
    add(
        "--schedule",
        choices=SCHEDULES,
        default="round-robin",
        help="adaptive gives more turns to emitters that still find tags (default: round-robin)",
    )
    add("--turn", metavar="SECONDS", type=values.seconds, help="an emitter's longest turn (default: 0.1 to 0.2)")
    add("--amplitude", type=values.number, default=0.7, help="the carrier, as a share of full scale (default: 0.7)")
    add("--tx-rate", metavar="HZ", type=values.hertz, help="the emitters' samples a second (default: --rate, or 2M)")


def add_link_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("link").add_argument
    add("--mode", choices=MODES, default="ack", help="ack (default) needs T2; walk suits any radio; auto chooses")
    add(
        "--encoding", choices=[*ENCODINGS, "auto"], default="fm0", help="default: fm0; auto suits the link to the noise"
    )
    add("--blf", metavar="HZ", type=_blf, default=40e3, help="40k (default) to 640k, or auto: the fastest that works")
    add("--tari", metavar="US", type=values.number_in(6.25, 25), help="default: chosen from the round trip")
    add("--session", metavar="0..3", type=values.integer_in(0, 3), default=2, help="default: 2")
    add("--q", metavar="N", type=values.integer_in(0, 15), default=4, help="the first round has 2^N slots (default: 4)")
    add("--fixed-q", action="store_true", help="keep that Q, where it would follow the number of tags")
    add("--antennas", metavar="N", type=values.integer_in(1, 2), default=1, help="receive channels (default: 1)")
    add("--detector", metavar="NAME", choices=NAMES, default="auto", help=f"{', '.join(NAMES)} (default: auto)")


def _rest(text: str) -> float:
    return values.seconds(text, may_be_zero=True)


def _channels(text: str) -> tuple[float, ...]:
    """A list, in which FIRST..LAST/STEP stands for evenly spaced channels."""
    channels_hz = []
    for item in text.split(","):
        if not (span := re.fullmatch(r"(.+?)\.\.(.+?)/(.+)", item)):
            channels_hz.append(values.hertz(item))
            continue
        first_hz, last_hz, step_hz = map(values.hertz, span.groups())
        steps = (last_hz - first_hz) / step_hz
        if not 0 <= steps < MAX_CHANNELS or abs(steps - round(steps)) > 1e-6:
            raise argparse.ArgumentTypeError(
                f"{item!r} does not rise by whole steps, to {MAX_CHANNELS} channels at most"
            )
        channels_hz += [first_hz + k * step_hz for k in range(round(steps) + 1)]
    return tuple(float(round(channel_hz)) for channel_hz in channels_hz)


def _banks(text: str) -> str:
    banks = {bank.strip() for bank in text.lower().split(",")}
    if not banks <= {"tid", "user"}:
        raise argparse.ArgumentTypeError(f"{text!r} is not tid, user or tid,user")
    return ",".join(sorted(banks))


def _blf(text: str) -> float | str:
    return "auto" if text.lower() == "auto" else values.blf(text)


def settings_from(args: argparse.Namespace) -> InventorySettings:
    region, frequency_hz = simulated_tuning(args.region, args.freq) if args.sim else (args.region, args.freq)
    return InventorySettings(
        region=region,
        frequency_hz=frequency_hz,
        channels_hz=args.channels or (),
        dwell_s=args.dwell,
        rest_s=args.rest,
        rate_hz=args.rate or InventorySettings.rate_hz,
        tx_rate_hz=args.tx_rate,
        amplitude=args.amplitude,
        encoding=args.encoding,
        blf_hz=None if args.blf == "auto" else args.blf,
        tari_us=args.tari,
        session=args.session,
        q=args.q,
        fixed_q=args.fixed_q,
        antennas=args.antennas,
        detector=args.detector,
        select=args.select,
        read_tid="tid" in (args.read or ""),
        read_user="user" in (args.read or ""),
        mode=args.mode,
        known_tags=() if args.mode == "ack" else _known_tags(args),
        once=args.once,
        duration_s=args.duration,
        schedule=args.schedule,
        turn_s=args.turn,
        frames=getattr(args, "frames", False),
        record=args.record,
        station=getattr(args, "station", ""),
    )


def _known_tags(args: argparse.Namespace) -> tuple[tuple[str, str | None], ...]:
    """Where a walk starts: the log's present tags, and those of any list."""
    from reader.store.queries import tags_left_here
    from reader.tags.keys import is_hex
    from reader.tags.lists import load_list

    tags = tags_left_here(args.db, args.station) if getattr(args, "db", None) else []
    for path in filter(None, (getattr(args, name, None) for name in ("expect", "aliases"))):
        for key in load_list(path, "list", lambda _: None):  # whoever uses the list tells of its rows
            epc, _, tid = key.partition("/")
            tags += [(epc, tid or None)] * (is_hex(epc) and len(epc) % 4 == 0)
    return tuple(dict.fromkeys(tags))


def rig_from(args: argparse.Namespace) -> Rig:
    """Opens nothing yet."""
    from reader.live.rig import hardware_rig, simulated_rig

    if args.sim and (args.radio or args.emitter):
        raise UsageError("--sim takes no --radio or --emitter. For simulated emitters, give --sim-emitters N.")
    if room := room_from(args):
        return simulated_rig(room, args.gain)
    if not args.radio:
        raise UsageError("Give --radio ARGS to read tags on the air, or --sim to try the simulated room.")
    return hardware_rig(args.radio, args.emitter or (), radio_settings(args))


def source_from(args: argparse.Namespace) -> Source:
    from reader.live.inventory import run_inventory

    rig = rig_from(args)
    return partial(run_inventory, settings_from(args), rig)
