"""The `gen2reader` command. It imports only the command that was asked for, so that help is quick."""

import argparse
import os
import sys
from collections.abc import Iterator, Sequence
from importlib import import_module
from typing import NoReturn

from reader import __version__
from reader.errors import ReaderError, UsageError

COMMANDS = {
    "inventory": "read tags, on the air or in a simulated room",
    "tag": "read, write, lock or kill one tag, or encode a roll",
    "serve": "act as an LLRP reader, for software that drives one",
    "listen": "follow another reader and its tags, without transmitting",
    "decode": "show everything said in a recording",
    "doctor": "find out, stage by stage, why no tag reads",
    "survey": "test a deployment: read rate, RSSI and margin for each tag",
    "plot": "draw a recording's frames, and one slot's tags",
    "bench": "tell whether this host can meet T2",
    "report": "show what a log knows of each tag",
    "export": "write out a log's reads as JSON Lines or CSV",
    "collect": "merge many stations' reads into one log",
}
TAG_FORMS = {
    "read": "read a bank of one tag's memory",
    "write": "write words, a new EPC or a password, and read them back",
    "lock": "lock or unlock a bank or a password",
    "kill": "silence a tag for ever",
    "encode": "give each blank tag the next EPC of a list",
}
INTERRUPTED = 130  # what a shell reports after Ctrl-C


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see `{self.prog} --help`)")


def _listing(jobs: dict[str, str]) -> str:
    return "\n".join(f"  {name:<11}{job}" for name, job in jobs.items())


def _top_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="gen2reader",
        usage="%(prog)s COMMAND [OPTION ...]",
        description=f"An EPC Gen2 UHF RFID reader for software radios.\n\ncommands:\n{_listing(COMMANDS)}",
        epilog="`gen2reader COMMAND --help` lists a command's options. With no radio, try:\n"
        "  gen2reader inventory --sim --tags 50 --once",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    return parser


def _refuse(words: Sequence[str]) -> NoReturn:
    """Handles a line that starts with no command: help, the version, or a mistake."""
    parser = _top_parser()
    if not words:
        parser.exit(UsageError.exit_status, parser.format_help())
    parser.parse_known_args(["--help"] if words[0] == "help" else words[:1])
    from difflib import get_close_matches

    nearest = get_close_matches(words[0], COMMANDS, 1)
    advice = f"did you mean `{nearest[0]}`?" if nearest else f"start with one of {', '.join(COMMANDS)}"
    parser.error(f"{words[0]!r} is not a command; {advice}")


def _command_parser(name: str, form: str | None = None) -> argparse.ArgumentParser:
    job, forms = (TAG_FORMS[form], [form]) if form else (COMMANDS[name], [])
    # An abbreviation that works today would break when a new option shares its start.
    prog = " ".join(["gen2reader", name, *forms])
    parser = _Parser(prog=prog, description=f"{job[0].upper()}{job[1:]}.", allow_abbrev=False)
    import_module(f"reader.cli.{name}").add_arguments(parser, *forms)
    return parser


def _all_parsers() -> Iterator[argparse.ArgumentParser]:
    for name in COMMANDS:
        yield from (_command_parser(name, form) for form in (TAG_FORMS if name == "tag" else [None]))


def _tag_form(words: Sequence[str]) -> str:
    parser = _Parser(
        prog="gen2reader tag",
        usage="%(prog)s FORM [OPTION ...]",
        description=f"Change the one tag that is named.\n\nforms:\n{_listing(TAG_FORMS)}",
        epilog="`gen2reader tag FORM --help` lists a form's options.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    if not words or words[0] not in TAG_FORMS:
        parser.parse_known_args(words[:1])
        parser.error(f"`tag` is followed by one of {', '.join(TAG_FORMS)}")
    return words[0]


def parse(words: Sequence[str]) -> argparse.Namespace:
    if not words or words[0] not in COMMANDS:
        _refuse(words)
    from reader.cli.config import parse_arguments

    form = _tag_form(words[1:]) if words[0] == "tag" else None
    return parse_arguments(_command_parser(words[0], form), words[2 if form else 1 :], _all_parsers)


def _run(words: Sequence[str]) -> int:
    args = parse(words)
    status: int = import_module(f"reader.cli.{words[0]}").run(args)
    return status


def _say(message: str) -> None:
    from reader.cli.console import note

    for line in f"gen2reader: {message}".split("\n"):
        note(line)


def main(argv: Sequence[str] | None = None) -> int:
    # NumPy's BLAS starts a spinning thread a core, which would compete with the radio loop. Nothing here needs them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        try:
            return _run(sys.argv[1:] if argv is None else argv)
        finally:
            if sys.stdout:
                sys.stdout.flush()
    except ReaderError as error:
        _say(str(error))
        return error.exit_status
    except BrokenPipeError:
        # Whoever read our output has had enough. Python flushes once more as it exits, and must not complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt:
        return INTERRUPTED
