"""The options of every command that opens a radio."""

from __future__ import annotations

import argparse
import dataclasses
import os
import sys

from reader.cli.values import hertz, number_in
from reader.radio.settings import RadioSettings

_gain_db = number_in(-100, 150)


def _gains_db(text: str) -> float | tuple[float, ...]:
    return tuple(map(_gain_db, text.split(","))) if "," in text else _gain_db(text)


def add_radio_arguments(parser: argparse.ArgumentParser, *, transmit: bool) -> None:
    """A command that only receives has no simulator to fall back on, so it needs --radio."""
    add = parser.add_argument_group("radio").add_argument
    add(
        "--radio",
        metavar="ARGS",
        required=not transmit,
        help="a SoapySDR device string (driver=uhd,addr=...), rtl:INDEX_OR_SERIAL or rtl_tcp:HOST:PORT",
    )
    add("--freq", metavar="HZ", type=hertz, help="the carrier's frequency, such as 866.3M")
    add("--rate", metavar="HZ", type=hertz, help="samples a second")
    add("--gain", metavar="DB", type=_gain_db, help="receive gain (default: it sets itself)")
    add("--rx-antenna", metavar="NAME", default="", help="the receive connector, such as RX2")
    add("--rx-stream-args", metavar="K=V,...", default="", help="the driver's receive stream arguments")
    if transmit:
        add(
            "--tx-gain",
            metavar="DB[,DB...]",
            type=_gains_db,
            help="transmit gain, for all emitters or for each (default: the driver's, usually its lowest)",
        )
        add("--tx-antenna", metavar="NAME", default="", help="the transmit connector, such as TX/RX")
        add("--tx-stream-args", metavar="K=V,...", default="", help="the driver's transmit stream arguments")
    add("--ppm", type=number_in(-1000, 1000), default=0.0, help="the error of the receiver's crystal")
    add("--bias-tee", action="store_true", help="power an amplifier through the receive cable; never into a DC short")


def radio_settings(args: argparse.Namespace) -> RadioSettings:
    """With small buffers if the command sends ACKs, and so has deadlines."""
    settings = RadioSettings(
        rx_gain_db=args.gain,
        rx_antenna=args.rx_antenna,
        rx_stream_args=args.rx_stream_args,
        ppm=args.ppm,
        bias_tee=args.bias_tee,
        low_latency="tx_gain" in args and getattr(args, "mode", None) != "walk",
    )
    if "tx_gain" not in args:
        return settings
    for_each = isinstance(args.tx_gain, tuple)
    return dataclasses.replace(
        settings,
        tx_gain_db=None if for_each else args.tx_gain,
        emitter_gains_db=args.tx_gain if for_each else (),
        tx_antenna=args.tx_antenna,
        tx_stream_args=args.tx_stream_args,
    )


def keep_stdout_from_drivers() -> None:
    """From here on, whatever a C library prints to standard output goes to standard error.

    That is never undone, because C flushes its buffers as late as the process's exit.
    """
    if sys.stdout is sys.__stdout__ and sys.stdout is not None and sys.stderr is not None:
        sys.stdout.flush()
        sys.stdout = os.fdopen(os.dup(1), "w", encoding=sys.stdout.encoding, errors=sys.stdout.errors)
        os.dup2(2, 1)
