"""`gen2reader doctor`: find out, stage by stage, why no tag reads."""

from __future__ import annotations

import argparse
import dataclasses
import os
import shutil
import tempfile
import textwrap
import time
from pathlib import Path
from random import Random
from typing import TYPE_CHECKING

from reader.cli import console
from reader.cli.config import add_config_argument
from reader.cli.inventory import add_inventory_arguments, rig_from, settings_from
from reader.cli.log_options import add_emitter_name_argument
from reader.cli.radio_options import keep_stdout_from_drivers, radio_settings
from reader.errors import UsageError
from reader.outputs.jsonl import dumps
from reader.records import as_dict
from reader.text import printable

if TYPE_CHECKING:
    from reader.field.doctor.check import Check
    from reader.field.doctor.examination import Examination, Setup

RUN_S = 2.0
LONGEST_TURN_S = 0.2
USUAL_FREQUENCY_HZ = 866.3e6
NO_REGION = "Nothing was transmitted. To test that too, give --region NAME."
MARKS = {True: "ok", False: "FAIL", None: "-"}
NAME_WIDTH = 22


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "With no radio it examines the host. It transmits only with --region. A run on a radio lasts "
        f"{RUN_S:g} s unless --duration says otherwise, and leaves a report and a recording, named by --record."
    )
    parser.add_argument("--json", action="store_true", help="print each check as a JSON line, and nothing else")
    add_emitter_name_argument(parser)
    add_config_argument(parser)
    add_inventory_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from reader.field.doctor.examination import Examination

    stem = _stem(args)
    examination = Examination(_setup(args, stem))
    keep_stdout_from_drivers()
    with console.stop_on_signals() as stop:
        for check in examination.run(stop):
            if check.name == "verdict" and stem:
                _save_report(stem, args, examination)
            console.write(dumps(check.as_record()) + "\n" if args.json else _text(check))
    if examination.failure and args.json:  # a person has just read it in the verdict
        raise examination.failure
    return examination.failure.exit_status if examination.failure else 0


def _stem(args: argparse.Namespace) -> str | None:
    if args.record:
        stem: str = args.record.removesuffix(".sigmf-meta").removesuffix(".sigmf-data")
        if not os.access(Path(stem).parent, os.W_OK):
            raise UsageError(f"cannot write to the folder of {stem}. Give --record a place that exists and is yours.")
        return stem
    name = time.strftime("gen2reader-doctor-%Y%m%d-%H%M%S")
    return (name if os.access(".", os.W_OK) else os.path.join(tempfile.mkdtemp(), name)) if args.radio else None


def _setup(args: argparse.Namespace, stem: str | None) -> Setup:
    from reader.field.doctor.examination import Setup
    from reader.live.listen import ListenSettings
    from reader.live.rig import hardware_rig
    from reader.live.settings import InventorySettings
    from reader.radio.dongle import CANNOT_TRANSMIT, DONGLE_KINDS
    from reader.radio.opening import kind_of

    kinds = [kind_of(radio) for radio in (args.radio, *(args.emitter or ())) if radio]
    rig = rig_from(args) if kinds or args.sim or args.tags is not None else None
    lone_dongle = len(kinds) == 1 and kinds[0] in DONGLE_KINDS
    if lone_dongle:  # it can only listen, so it gets a listener's buffers and rate
        rig = hardware_rig(args.radio, (), dataclasses.replace(radio_settings(args), low_latency=False))
    inventory, frequency_hz = None, args.freq or USUAL_FREQUENCY_HZ
    if rig and (args.region or args.sim) and not lone_dongle:
        inventory = settings_from(args)
        duration_s = args.duration or max(RUN_S, 1.5 * (inventory.turn_s or LONGEST_TURN_S) * len(rig.open_emitters))
        inventory = dataclasses.replace(inventory, duration_s=duration_s, once=False, record=stem)
        frequency_hz = args.freq or inventory.hopper(Random(0)).dwell(0.0, 0.0).frequency_hz
    listening = ListenSettings(
        frequency_hz=frequency_hz,
        rate_hz=args.rate or (ListenSettings if lone_dongle else InventorySettings).rate_hz,
        antennas=args.antennas,
        automatic_gain=args.gain is None,
        duration_s=min(RUN_S, inventory.duration_s or RUN_S) if inventory else args.duration or RUN_S,
        record=stem,
    )
    why_silent, names = CANNOT_TRANSMIT if lone_dongle else NO_REGION, args.emitter_name or ()
    return Setup(kinds, rig, listening, inventory, why_silent, args.ppm, names)


def _text(check: Check) -> str:
    value = ", ".join(check.value) or "none" if isinstance(check.value, list) else check.value
    if check.name == "verdict":
        return "\n" + _wrapped("Verdict: ", f"{value}.") + _wrapped("Next:    ", check.advice)
    head = f"{MARKS[check.ok]:<6}{check.name:<{NAME_WIDTH}}"
    paragraphs = [str(text) for text in (value, check.advice) if text not in (None, "")] or [""]
    return "".join(_wrapped(" " * len(head) if k else head, text) for k, text in enumerate(paragraphs))


def _wrapped(head: str, text: str) -> str:
    width = max(shutil.get_terminal_size((80, 24)).columns - len(head) - 1, 30)
    lines = textwrap.wrap(printable(text), width, break_long_words=False, break_on_hyphens=False)
    return (head + f"\n{' ' * len(head)}".join(lines)).rstrip() + "\n"


def _save_report(stem: str, args: argparse.Namespace, examination: Examination) -> None:
    """JSON Lines, like everything else that the reader prints."""
    records = [
        {"type": "options", **{name: value for name, value in vars(args).items() if value not in (None, "")}},
        *(check.as_record() for check in examination.checks),
        *({"type": "note", "text": note} for note in examination.notes),
        *(as_dict(summary) | {"run": name} for name, summary in examination.summaries.items()),
    ]
    report = Path(f"{stem}.report.txt")
    try:
        report.write_text("".join(dumps(record) + "\n" for record in records), encoding="utf-8")
    except OSError as error:
        console.note(f"The report {report} cannot be written: {error.strerror}. Give --record another place.")
        return
    files = [str(path) for path in (report, f"{stem}.sigmf-meta", f"{stem}.sigmf-data") if os.path.exists(path)]
    console.note(f"To attach to a bug report: {', '.join(files)}")
