"""A survey's results as records, as tables and in a sentence. The terminal and the page show the same cells."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from reader.field.survey.results import FAIR_DB, Figures, Results, Share, TagResult, grade_of

_FIGURES = ("Reads", "Reads/s", "RSSI dBFS", "SNR margin dB")
_MOST_NAMED = 5


class Table(NamedTuple):
    """The first `texts` columns are words, and the others numbers."""

    headings: tuple[str, ...]
    texts: int
    rows: list[tuple[str, ...]]


def verdict(results: Results) -> str:
    judged, where = results.judged, " at every position" if len(results.visits) > 1 else ""
    tags = len({tag.key for tag in judged})
    unsought = len({tag.key for tag in results.unread} - {tag.key for tag in results.missing})
    if absent := {tag.key: tag.name for tag in results.missing}:
        sentence = f"Missing{' somewhere' if where else ''}: {len(absent)} of {tags} expected{_named(absent.values())}."
        sentence += f" Not read before it stopped: {unsought}." * bool(unsought)
    elif unsought:
        sentence = f"Not read yet: {unsought} of {tags} expected. It stopped too soon to call any missing."
    elif results.has_expectations:
        sentence = f"Every expected tag was read{where}: {tags} of {tags}."
    else:
        sentence = f"Tags read: {tags}." if tags else "No tag was read. `gen2reader doctor` can tell why."
    if weak := len({tag.key for tag in judged if grade_of(tag.margin_db()) == "weak"}):
        sentence += f" With under {FAIR_DB} dB of margin: {weak}."
    if others := len({tag.key for tag in results.tags}) - tags:
        sentence += f" Read but not expected: {others}."
    if not results.has_expectations and not all(visit.searched for visit in results.visits):
        sentence += " It stopped before a search was finished, so there may be more."
    if broken := sorted({emitter for visit in results.visits for emitter in visit.broken_emitters}):
        sentence += f" Emitters that did not work: {', '.join(map(results.emitter_name, broken))}."
    return sentence


def _named(names: Iterable[str]) -> str:
    """The table's head may have scrolled away."""
    every = list(names)
    shown = [name for name in every if name][:_MOST_NAMED]
    return f" ({', '.join(shown)}{', and others' * (len(shown) < len(every))})" if shown else ""


def grades(results: Results) -> Counter[str]:
    return Counter(grade_of(tag.margin_db()) for tag in results.judged)


def tag_table(results: Results) -> Table:
    """Missing tags first, then the worst. A column that does not apply is left empty."""
    headings = ("Grade", "EPC", "TID", "Name", "Position", "Emitters", *_FIGURES, "Power margin dB")
    rows, separator = [], ", " if any(results.emitter_names) else " "
    for tag in results.tags:
        grade = "missing" if tag.missing else grade_of(tag.margin_db())
        name = tag.name if tag.expected or not results.has_expectations else "(not expected)"
        emitters = separator.join(map(results.emitter_name, tag.emitters)) if len(results.emitters) > 1 else ""
        words = (grade, *tag.key, name, tag.position.name if tag.position else "", emitters)
        rows.append((*words, *_cells(tag.figures()), _power_margin(tag)))
    return Table(headings, 6, rows)


def emitter_table(results: Results) -> Table:
    rows = [(results.emitter_name(emitter), *_share_cells(results.share(emitter))) for emitter in results.emitters]
    return Table(("Emitter", "Carrier s", "Tags", *_FIGURES), 1, rows)


def channel_table(results: Results) -> Table:
    rows = [(f"{hz / 1e6:.2f}", *_share_cells(results.share(frequency_hz=hz))) for hz in results.channels_hz]
    return Table(("MHz", "Carrier s", "Tags", *_FIGURES), 1, rows)


def _share_cells(share: Share) -> tuple[str, ...]:
    return f"{share.carrier_s:.1f}", str(share.tags), *_cells(share.figures)


def _cells(figures: Figures) -> tuple[str, ...]:
    levels = ("-" if level is None else f"{level:.1f}" for level in (figures.rssi_dbfs, figures.snr_margin_db))
    return str(figures.reads), f"{figures.reads_per_s:.1f}", *levels


def _power_margin(tag: TagResult) -> str:
    if (margin_db := tag.power_margin_db()) is None:
        return ""
    return f"{margin_db:g}{'+' * (margin_db == tag.visit.swept_db)}"


def records(results: Results) -> Iterator[dict[str, object]]:
    for tag in results.tags:
        yield from _tag_records(tag)
    for emitter in results.emitters:
        named = {"emitter_name": name} if (name := results.emitter_name(emitter)) != str(emitter) else {}
        yield {"type": "survey_emitter", "emitter": emitter} | named | _share_members(results.share(emitter))
    for hz in results.channels_hz:
        yield {"type": "survey_channel", "frequency_hz": hz} | _share_members(results.share(frequency_hz=hz))
    totals = {"reads": results.share().figures.reads, "unique": results.unique, "air_s": round(results.air_s, 6)}
    missing, searched = sorted({tag.key[0] for tag in results.missing}), all(each.searched for each in results.visits)
    yield {"type": "summary", **totals, "missing": missing, "searched": searched}


def _tag_records(tag: TagResult) -> Iterator[dict[str, object]]:
    which: dict[str, object] = {"epc": tag.key[0], "position": tag.position.name if tag.position else None}
    if tag.key[1]:
        which["tid"] = tag.key[1]
    margins = {"power_margin_db": tag.power_margin_db(), "margin_db": _rounded(tag.margin_db())}
    about = {"name": tag.name, "expected": tag.expected, "emitters": tag.emitters, "grade": grade_of(tag.margin_db())}
    yield {"type": "survey_tag"} | which | about | _members(tag.figures()) | margins
    for carrier in sorted(tag.levels):
        yield {"type": "survey_path"} | which | carrier._asdict() | _members(tag.path(carrier))


def _share_members(share: Share) -> dict[str, object]:
    return {"carrier_s": round(share.carrier_s, 3), "tags": share.tags} | _members(share.figures)


def _members(figures: Figures) -> dict[str, object]:
    return {name: _rounded(value) for name, value in figures._asdict().items()}


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 2)
