"""The health of a reader's radio and emitters, or of a collector's stations, in words."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

from reader.outputs.http.board import Board
from reader.outputs.http.tags import Census
from reader.tags.labels import Labels

# From a summary so far: the name and the advice of each of `doctor`'s checks that fails.
Advise: TypeAlias = Callable[[Mapping[str, Any]], list[tuple[str, str]]]
SILENT_S = 5.0


class Part(NamedTuple):
    name: str
    state: str
    figures: list[str]
    advice: list[str]  # empty where all is well


def reader_parts(board: Board, advise: Advise, labels: Labels) -> Iterator[Part]:
    health = board.health
    advice = dict(advise(health)) if health else {}
    emitters = [
        _emitter(each, advice.pop(f"emitter_{each['emitter']}", ""), labels) for each in health.get("emitters", ())
    ]
    troubles = list(dict.fromkeys(advice.values()))
    state = "needs attention" if troubles else "idle" if board.idle else "working" if health else "starting"
    if board.silent_s > SILENT_S:
        state = "silent"
        troubles.insert(0, f"No samples have come for {board.silent_s:.0f} s. Check the radio's cable and power.")
    yield Part("Radio", state, list(_radio_figures(health)), troubles)
    yield from emitters


def _radio_figures(health: Mapping[str, Any]) -> Iterator[str]:
    if link := health.get("link"):
        yield f"{link['encoding'].upper()} at {link['blf_hz'] / 1e3:.0f} kHz"
    if health.get("gain_db") is not None:
        yield f"gain {health['gain_db']:g} dB"
    if health.get("peak"):
        yield f"level {_dbfs(health['peak'])}"
    for name in ("lost_samples", "deadlines_missed", "reopenings"):
        if health.get(name):
            yield f"{name.replace('_', ' ')} {health[name]:,}"


def _emitter(emitter: Mapping[str, Any], advice: str, labels: Labels) -> Part:
    number, trouble = emitter["emitter"], advice or emitter["trouble"]
    figures = [f"{emitter['reads']:,} reads"]
    if emitter.get("round_trip_us"):
        figures.append(f"round trip {emitter['round_trip_us']:.0f} \N{MICRO SIGN}s")
    if emitter.get("peak"):
        figures.append(f"level {_dbfs(emitter['peak'])}")
    state = "left out" if emitter["trouble"] else "needs attention" if trouble else "working"
    return Part(labels.emitter_names.get(number, f"Emitter {number}"), state, figures, [trouble] if trouble else [])


def _dbfs(peak: float) -> str:
    return f"{20 * math.log10(peak):.0f} dBFS"


def station_parts(board: Board, census: Census, here: Counter[str]) -> Iterator[Part]:
    for station in census.stations:
        figures = [f"{here[station.station]:,} here", f"{board.station_reads(station.station)[1]:.0f} reads a second"]
        if station.missing:
            figures.append(f"{station.missing:,} entries still to come")
        advice = (
            [] if station.online else ["Its tags are not being watched. Check its power, its network and the broker."]
        )
        yield Part(station.station, "online" if station.online else "offline", figures, advice)
