"""The `gen2reader` command. It imports only the command that was asked for, so that help is quick."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from reader import __version__
from reader.errors import ReaderError, UsageError

COMMANDS = {
    "inventory": "read tags, on the air or in a simulated room",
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
INTERRUPTED = 130  # what a shell reports after Ctrl-C


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see `{self.prog} --help`)")


def _top_parser() -> argparse.ArgumentParser:
    listing = "\n".join(f"  {name:<11}{job}" for name, job in COMMANDS.items())
    parser = _Parser(
        prog="gen2reader",
        usage="%(prog)s COMMAND [OPTION ...]",
        description=f"An EPC Gen2 UHF RFID reader for software radios.\n\ncommands:\n{listing}",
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


def _command_parser(name: str) -> argparse.ArgumentParser:
    job = COMMANDS[name]
    # An abbreviation that works today would break when a new option shares its start.
    parser = _Parser(prog=f"gen2reader {name}", description=f"{job[0].upper()}{job[1:]}.", allow_abbrev=False)
    import_module(f"reader.cli.{name}").add_arguments(parser)
    return parser


def _run(words: Sequence[str]) -> int:
    if not words or words[0] not in COMMANDS:
        _refuse(words)
    from reader.cli.config import parse_arguments

    args = parse_arguments(_command_parser(words[0]), words[1:], lambda: map(_command_parser, COMMANDS))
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
