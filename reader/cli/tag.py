"""`gen2reader tag FORM`: read, write, lock or kill one tag, or encode a roll."""

from __future__ import annotations

import argparse
import contextlib
import os
import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING

from reader.access import requests
from reader.access.requests import Request, Target
from reader.cli import console, inventory, values
from reader.cli.config import add_config_argument
from reader.cli.log_options import file_name
from reader.cli.radio_options import keep_stdout_from_drivers
from reader.errors import UsageError
from reader.gen2.commands import BANKS
from reader.records import Access, Batch, Read, Summary
from reader.text import read_text

if TYPE_CHECKING:
    from reader.access.session import Session

_PASSWORDS = ("access", "kill", "new")
_word = values.integer_in(0, 4095)


def add_arguments(parser: argparse.ArgumentParser, form: str) -> None:
    parser.epilog = (
        "Passwords are 8 hex digits, in GEN2READER_ACCESS_PASSWORD, GEN2READER_KILL_PASSWORD and "
        "GEN2READER_NEW_PASSWORD, or in --password-file. Exit status 1 means that it was not done."
    )
    parser.set_defaults(form=form)
    add = parser.add_argument_group("which tag").add_argument
    add("--epc", metavar="HEX", help="its whole EPC" if form != "encode" else "the EPC that the blank tags have")
    add("--tid", metavar="HEX", help="its whole TID")
    add = parser.add_argument_group(form).add_argument
    if form in ("read", "write"):
        add("--bank", choices=BANKS, required=form == "read")
        add(
            "--word",
            metavar="N",
            type=_word,
            help="the first 16-bit word, counted from 0" + " (default)" * (form == "read"),
        )
    if form == "read":
        add("--words", metavar="N", type=values.integer_in(1, 4096), help="how many (default: to the end of the bank)")
    elif form == "write":
        add("--data", metavar="HEX", help="whole words to write there")
        add("--new-epc", metavar="HEX", help="instead, change the EPC, and its length in the PC")
        add("--new-password", choices=list(requests.PASSWORD_WORDS), help="instead, set it to GEN2READER_NEW_PASSWORD")
    elif form == "lock":
        add("--field", choices=requests.LOCK_FIELDS, required=True)
        add("--state", choices=list(requests.LOCK_STATES), required=True)
    elif form == "encode":
        add("file", metavar="FILE", type=file_name, help="the EPCs to give, in order; its journal lies beside it")
    add("--yes", action="store_true", help="allow what cannot be undone")
    add("--password-file", metavar="FILE", type=file_name, help="lines of access=HEX, kill=HEX and new=HEX")
    add("--duration", metavar="SECONDS", type=values.seconds, help="give up after this much air time")
    add("--record", metavar="STEM", help="save the samples, which hold any password that is used")
    inventory.add_reader_arguments(parser)
    output = parser.add_argument_group("output")
    add_config_argument(output)
    output.add_argument("--json", action="store_true", help="print JSON Lines, and nothing else")
    output.add_argument("--frames", action="store_true", help="also print commands and replies, without passwords")
    parser.set_defaults(once=False, select=None, read=None, events=False, plain=True)


def run(args: argparse.Namespace) -> int:
    from reader.access.session import Session
    from reader.cli.printing import Printer
    from reader.tags.labels import Labels

    if args.mode == "walk":
        console.note("`tag` needs ACKs, so it does not walk.")
    with contextlib.ExitStack() as exits:
        work = _work(args, exits)
        rig, settings = inventory.rig_from(args), inventory.settings_from(args)
        keep_stdout_from_drivers()
        stop = exits.enter_context(console.stop_on_signals())
        printer = Printer(args, Labels(), stop, table=False)

        def watch(batch: Batch) -> None:
            for note in batch.notes:
                console.note(note)
            if args.frames:
                printer.show([each for each in batch.records if not isinstance(each, Read | Summary)], batch.air_s)

        session = exits.enter_context(contextlib.closing(Session(settings, rig, stop, watch)))
        failed = False
        for record in work(session):
            if args.json:
                printer.show([record], record.t)
            else:
                console.write(_as_text(record))
            if record.error:
                console.note(f"gen2reader: {record.error}")
            failed |= not record.ok
        return int(failed or (session.ended and args.form == "encode"))


def _work(args: argparse.Namespace, exits: contextlib.ExitStack) -> Callable[[Session], Iterable[Access]]:
    """Refuses a bad request before any radio is opened."""
    target, passwords = Target.named(args.epc, args.tid), _passwords(args.password_file)
    if args.form != "encode":
        request = _request(args, passwords)
        return lambda session: [session.perform(target, request)]
    from reader.access.encoding import Roll

    roll = exits.enter_context(contextlib.closing(Roll(args.file, target, passwords.get("access", 0), console.note)))
    return partial(Roll.encode, roll)


def _request(args: argparse.Namespace, passwords: dict[str, int]) -> Request:
    password = passwords.get("access", 0)
    if args.form == "read":
        return requests.read(args.bank, args.word or 0, args.words, password)
    if args.form == "kill":
        return requests.kill(passwords.get("kill", 0), args.yes)
    if args.form == "lock":
        request = requests.lock(args.field, args.state, password, args.yes)
        if args.state == "locked" and not password:
            console.note("With an access password of 0, anyone can write or unlock a locked field.")
        return request
    place = [value is not None for value in (args.bank, args.word, args.data)]
    if [any(place), args.new_epc is not None, args.new_password is not None].count(True) != 1 or any(place) != all(
        place
    ):
        raise UsageError("Give either --new-epc, or --new-password, or all of --bank, --word and --data.")
    if args.new_epc is not None:
        return requests.write_epc(args.new_epc, password)
    if args.new_password:
        if "new" not in passwords:
            raise UsageError("Put the new password, as 8 hex digits, in GEN2READER_NEW_PASSWORD or --password-file.")
        return requests.write(
            "reserved", requests.PASSWORD_WORDS[args.new_password], f"{passwords['new']:08X}", password
        )
    if args.bank == "reserved":
        console.note("Other users of this host can see a command line. --new-password keeps a password out of it.")
    return requests.write(args.bank, args.word, args.data, password)


def _passwords(path: str | None) -> dict[str, int]:
    """The file's, over the environment's."""
    passwords = {}
    for name in _PASSWORDS:
        if text := os.environ.get(variable := f"GEN2READER_{name.upper()}_PASSWORD"):
            passwords[name] = requests.parse_password(text, variable)
    for number, line in enumerate(read_text(path, "password file").split("\n") if path else (), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        entry = re.fullmatch(r"""\s*(?:gen2reader_)?([a-z]+)(?:_password)?\s*=\s*["']?(\w+)["']?\s*""", line.lower())
        if not entry or entry[1] not in _PASSWORDS:
            raise UsageError(f"Line {number} of {path} is not access=HEX, kill=HEX or new=HEX.")
        passwords[entry[1]] = requests.parse_password(entry[2], f"The password on line {number} of {path}")
    return passwords


def _as_text(record: Access) -> str:
    details = {"EPC": record.epc, "TID": record.tid, "new EPC": record.new_epc, "data": record.data}
    lines = [f"  {name:8}{value}\n" for name, value in details.items() if value is not None]
    return f"{record.op}: {'done' if record.ok else 'not done'}\n" + "".join(lines)
