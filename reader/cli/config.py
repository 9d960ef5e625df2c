"""TOML settings. A key is a command's long flag, so the two cannot drift apart."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable, Collection, Iterable, Sequence

from reader.cli import values
from reader.errors import UsageError
from reader.text import is_legacy, printable, read_text

_NOT_SETTINGS = ("help", "config", "version")
_REPLACES = {"sim": ("radio", "emitter"), "radio": ("sim",)}  # rivals that no exclusive group can express
_QUESTION_KEYS = {"since", "until", "csv", "here", "all", "local"}  # only `report` and `export` take these


class _ConfigAction(argparse._StoreAction):
    homonyms: Collection[str] = ()


def add_config_argument(parser: argparse._ActionsContainer, homonyms: Collection[str] = ()) -> None:
    """`homonyms` are keys that mean something else to a reader. They count only in a file made for questions."""
    action = parser.add_argument(
        "--config",
        action=_ConfigAction,
        metavar="FILE",
        help="TOML settings, named like the flags; flags override them, and --no-X undoes a switch",
    )
    assert isinstance(action, _ConfigAction)
    action.homonyms = homonyms


def parse_arguments(
    parser: argparse.ArgumentParser,
    argv: Sequence[str],
    other_parsers: Callable[[], Iterable[argparse.ArgumentParser]] = tuple,
) -> argparse.Namespace:
    """Parse one command's arguments, with the settings of its `--config` file beneath them.

    A key that only one of `other_parsers` takes is passed over, so that one file serves several commands.
    """
    _take_choices_in_any_case(parser)
    end = argv.index("--") if "--" in argv else len(argv)
    turned_off = _turned_off(parser, argv[:end])
    argv, end = [word for at, word in enumerate(argv) if at not in turned_off], end - len(turned_off)
    given = _given_flags(parser, argv[:end])
    by_dest = {action.dest: value for action, value in given.items()}
    path = by_dest.get("config")
    if not path or "help" in by_dest:
        return parser.parse_args(argv)
    replaced = {dest for flag in by_dest for dest in _REPLACES.get(flag, ())}
    overridden = {*given, *turned_off.values(), *(action for action in parser._actions if action.dest in replaced)}
    for group in parser._mutually_exclusive_groups:
        if given.keys() & set(group._group_actions):
            overridden.update(group._group_actions)
    actions = _actions_by_key(parser)
    words: list[str] = []
    settings = _load(path)
    if _QUESTION_KEYS.isdisjoint(settings):
        overridden.update(actions[key] for flag in given if isinstance(flag, _ConfigAction) for key in flag.homonyms)
    for written, value in settings.items():
        key = written.replace("-", "_")
        if key != written and key in settings:
            raise UsageError(f"{path}: {printable(key)} is set twice, with '-' and with '_'. Keep one of them.")
        if key not in actions:
            _require_known(path, written, value, actions, other_parsers())
        elif actions[key] not in overridden:
            try:
                words += _as_words(actions[key], key, value)
            except (argparse.ArgumentTypeError, ValueError, UsageError) as error:
                raise UsageError(f"{path}: {written}: {printable(str(error))}") from None
    return parser.parse_args([*argv[:end], *words, *argv[end:]])


def _take_choices_in_any_case(parser: argparse.ArgumentParser) -> None:
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for form in action.choices.values():
                _take_choices_in_any_case(form)
        elif action.choices and action.type is None and all(isinstance(choice, str) for choice in action.choices):
            action.type = values.spelled_as(action.choices)


def _turned_off(parser: argparse.ArgumentParser, argv: Sequence[str]) -> dict[int, argparse.Action]:
    """Where `--no-once` or the like stands, to undo a switch that the file sets."""
    known = parser._option_string_actions
    switches = {f"--no-{flag[2:]}": action for flag, action in known.items() if action.nargs == 0}
    return {at: switches[word] for at, word in enumerate(argv) if word in switches and word not in known}


def _given_flags(parser: argparse.ArgumentParser, argv: Sequence[str]) -> dict[argparse.Action, str]:
    """The flags on the command line, each with the word that would be its value."""
    known = parser._option_string_actions
    given = {}
    for word, following in zip(argv, [*argv[1:], ""], strict=False):
        flag, equals, value = word.partition("=")
        matches = [flag] if flag in known else []
        if not matches and parser.allow_abbrev and flag.startswith("--"):
            matches = [name for name in known if name.startswith(flag)]
        if len(matches) == 1:
            given[known[matches[0]]] = value if equals else following
    return given


def _actions_by_key(parser: argparse.ArgumentParser) -> dict[str, argparse.Action]:
    return {
        flag[2:].replace("-", "_"): action
        for flag, action in parser._option_string_actions.items()
        if flag.startswith("--") and action.dest not in _NOT_SETTINGS
    }


def _load(path: str) -> dict[str, object]:
    import tomllib

    text = read_text(path, "settings file")
    # Text pasted from a page is often indented with no-break spaces.
    text = re.sub(r"(?m)^[^\"'#\n]+", lambda start: start[0].replace("\xa0", " "), text)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        raise UsageError(f"{path} is not valid TOML: {printable(str(error))}. {_syntax_advice(line)}") from None


def _syntax_advice(line: str) -> str:
    """The likely remedy. The line itself is never shown: it may hold a password."""
    if is_legacy(line):
        return "Save the file as UTF-8, with straight quotes."
    if re.search("[\u2018-\u201e]", line):
        return 'Replace the curly quotes on that line with straight ones (").'
    if "\\" in line:
        return "Put text with backslashes in 'single quotes'."
    if re.search(r"=\s*-?\d+,\d", line):
        return "Write numbers with a decimal point and no commas."
    return 'Write each key once, as key = value, with text in quotes: freq = "866.3M", json = true.'


def _require_known(
    path: str, written: str, value: object, own: Iterable[str], others: Iterable[argparse.ArgumentParser]
) -> None:
    import difflib

    shown = printable(written)
    if isinstance(value, dict):
        raise UsageError(f"{path}: settings have no sections. Remove [{shown}] and keep its keys at the top level.")
    key = written.replace("-", "_")
    known = {*own, *(name for other in others for name in _actions_by_key(other))}
    if key not in known:
        nearest = difflib.get_close_matches(key.lower(), own) or difflib.get_close_matches(key.lower(), known, 1, 0)
        raise UsageError(f"{path}: there is no setting '{shown}'. The nearest is '{nearest[0]}'.")


def _as_words(action: argparse.Action, key: str, value: object) -> list[str]:
    """The command-line words that say what this setting says."""
    flag = next(flag for flag in action.option_strings if flag[2:].replace("-", "_") == key)
    if action.nargs == 0:
        if not isinstance(value, bool):
            raise ValueError("write true or false, without quotes")
        if isinstance(action, argparse.BooleanOptionalAction) and not value:
            return [other for other in action.option_strings if other != flag][:1]
        return [flag] * value
    several = action.nargs not in (None, "?")
    if isinstance(value, list) and not several and not isinstance(action, argparse._AppendAction):
        raise ValueError("give one value, not a list")
    texts = [_checked(action, item) for item in (value if isinstance(value, list) else [value])]
    return [flag, *texts] if several else [f"{flag}={text}" for text in texts]


def _checked(action: argparse.Action, value: object) -> str:
    """One value as text, tried here so that a refusal names the file and the key."""
    if isinstance(value, dict):
        raise ValueError("settings have no sections. Give this key a value, and keep all keys at the top level")
    if isinstance(value, bool | list):
        raise ValueError("give a number, or text in quotes")
    if action.metavar == "HEX" and not isinstance(value, str):
        raise ValueError("put hex digits in quotes, or they are read as a number")
    text = str(int(value) if isinstance(value, float) and value.is_integer() else value)
    if is_legacy(text):
        raise ValueError("the value is in a legacy code page. Save the file as UTF-8")
    if re.search("[\0-\x1f]", text):
        raise ValueError("the value holds a control character. Put text with backslashes in 'single quotes'")
    converted = action.type(text) if callable(action.type) else text
    if action.choices is not None and converted not in action.choices:
        raise ValueError(f"'{text}' is not one of {', '.join(map(str, action.choices))}")
    return text
