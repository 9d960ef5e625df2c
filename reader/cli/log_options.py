"""The options that several commands share: labels, retention and the broker."""

from __future__ import annotations

import argparse
import math
from typing import TYPE_CHECKING

from reader.cli import console, values
from reader.text import as_typed

if TYPE_CHECKING:
    from reader.outputs.mqtt.broker import Broker
    from reader.store.retention import Retention
    from reader.tags.labels import Labels

_SMALLEST_LOG_BYTES = 1e6
_MOST_MONTHS = 24
_MAX_EMITTER_NAME = 64


def file_name(text: str) -> str:
    if not text:
        raise argparse.ArgumentTypeError("the file's name is empty")
    return text


def _size(text: str) -> float:
    size_bytes = values.number(text.strip().rstrip("Bb"))
    if size_bytes < _SMALLEST_LOG_BYTES:
        raise argparse.ArgumentTypeError(f"{text!r} is under a megabyte; write a size such as 500M or 8G")
    return size_bytes


def _age(text: str) -> float:
    age_s = values.seconds_with_unit(text)
    if (
        text.strip().lower().endswith("m") and age_s <= _MOST_MONTHS * 60
    ):  # the wrong guess would delete months of reads
        raise argparse.ArgumentTypeError(f"{text!r} could be minutes or months; write a time such as 10min or 180d")
    return age_s


def _emitter_name(text: str) -> str:
    text = as_typed(text)
    if not text.isprintable() or len(text) > _MAX_EMITTER_NAME:
        raise argparse.ArgumentTypeError(f"{text!r} is not up to {_MAX_EMITTER_NAME} visible characters or spaces")
    return text.strip()


def add_label_arguments(group: argparse._ActionsContainer) -> None:
    group.add_argument("--aliases", metavar="FILE", type=file_name, help="names for tags: a list of EPCs and names")
    group.add_argument("--gs1", action="store_true", help="add each tag's GS1 identity (needs epcpy)")
    add_emitter_name_argument(group)


def add_emitter_name_argument(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--emitter-name",
        metavar="NAME",
        type=_emitter_name,
        action="append",
        help="a name for emitter 0; give it again for emitter 1, and so on",
    )


def labels_from(args: argparse.Namespace) -> Labels:
    from reader.tags.labels import Labels

    if args.aliases is None:
        return Labels(gs1=args.gs1, emitter_names=args.emitter_name or ())
    from reader.tags.lists import load_list

    aliases = load_list(args.aliases, "alias file", console.note, for_names=True)
    if not any(aliases.values()):
        console.note(f"the alias file {args.aliases} names no tag; write EPC,name on each line")
    return Labels(aliases, gs1=args.gs1, emitter_names=args.emitter_name or ())


def add_log_arguments(parser: argparse.ArgumentParser, *, required: bool = False) -> None:
    group = parser.add_argument_group("log and network")
    group.add_argument("--db", metavar="PATH", type=file_name, required=required, help="the SQLite log to add to")
    group.add_argument("--keep-for", metavar="TIME", type=_age, help="delete reads older than this, such as 30d")
    group.add_argument("--keep-size", metavar="BYTES", type=_size, help="delete the oldest reads beyond this size")
    group.add_argument("--mqtt", metavar="URL", required=required, help="the broker: mqtt[s]://HOST:PORT")
    group.add_argument("--mqtt-ca", metavar="FILE", type=file_name, help="trust this authority, not the system's")
    group.add_argument(
        "--mqtt-credentials",
        metavar="FILE",
        type=file_name,
        help="the user name and the password, a line each (or set GEN2READER_MQTT_USERNAME and _PASSWORD)",
    )


def retention_from(args: argparse.Namespace) -> Retention:
    from reader.store.retention import Retention

    return Retention(args.keep_for or math.inf, args.keep_size or math.inf)


def broker_from(args: argparse.Namespace) -> Broker:
    from reader.outputs.mqtt.broker import find_broker

    broker = find_broker(args.mqtt, args.mqtt_ca, args.mqtt_credentials)
    if broker.password and not broker.tls and broker.host not in ("localhost", "127.0.0.1", "::1"):
        console.note("the broker's password crosses the network unencrypted; use mqtts:// to protect it")
    return broker
