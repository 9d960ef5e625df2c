"""A run's summary, for a person."""

from __future__ import annotations

import re
import textwrap

from reader.cli.console import screen_size
from reader.records import Summary
from reader.text import counted, printable

_LISTED = 16  # of a longer list, a person is told only the length


def summary_lines(summary: Summary) -> list[str]:
    rate = f" ({summary.reads / summary.air_s:.0f} a second)" if summary.reads and summary.air_s >= 1 else ""
    lines = [f"{counted(summary.reads, 'read')} of {counted(summary.unique, 'tag')} in {summary.air_s:.2f} s{rate}"]
    width = screen_size()[0] - 1
    for name, group in _groups(summary).items():
        if text := describe(group):
            lines += _wrapped(printable(f"{name.replace('_', ' ')}: {text}" if name else text), width)
    return lines


def _wrapped(line: str, width: int) -> list[str]:
    """Lines break between figures. The spaces inside one are hidden from textwrap, unless it is too long for a line."""
    phrases = [part.replace(" ", "\0") if len(part) + 4 <= width else part for part in re.split("(?<=[,;]) ", line)]
    parts = textwrap.wrap(
        " ".join(phrases), width, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False
    )
    return [part.replace("\0", " ") for part in parts]


def _groups(summary: Summary) -> dict[str, object]:
    """The summary's figures, a line's worth under each name. Those that stand alone come last, under no name."""
    groups: dict[str, object] = {"slots by tags heard": summary.slots, "failures": summary.failures}
    single: dict[str, object] = {"lost_samples": summary.lost_samples}
    for name, value in summary.fields.items():
        if isinstance(value, dict):
            groups[name] = value
        elif isinstance(value, list) and len(value) > _LISTED:
            single[name] = len(value)
        elif isinstance(value, list) and all(isinstance(item, dict) for item in value):
            groups |= {f"{name.removesuffix('s')} {number}": item for number, item in enumerate(value)}
        else:
            single[name] = value
    return groups | {"": single}


def describe(value: object) -> str:
    """A figure, or a group of them, for a person. Those that are zero or absent are left out of a group."""
    if isinstance(value, dict) and {"name", "cost_db"} <= value.keys():  # an effect, whose advice a note has given
        return f"{value['name'].replace('_', ' ')} {describe(value['cost_db'])} dB"
    if isinstance(value, dict):
        parts = ((str(name).replace("_", " "), item) for name, item in value.items() if item)
        return ", ".join(f"{name} = {describe(item)}" for name, item in parts)
    if isinstance(value, list | tuple):
        return f"[{'; '.join(map(describe, value))}]"
    return f"{round(value, 3):.10g}" if isinstance(value, float) else str(value)
