"""Prometheus's text format."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

from reader.outputs.http.board import Board
from reader.outputs.http.lists import Lists

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})
# Each summary field that a metric tells, with the metric's name and help.
_FIELDS = {
    "air_s": ("air_seconds_total", "Seconds of samples."),
    "lost_samples": ("lost_samples_total", "Samples that the radio dropped."),
    "deadlines_missed": ("deadlines_missed_total", "Commands that started after T2."),
    "underflows": ("underflows_total", "Times that a transmitter ran out of samples."),
    "overflows": ("overflows_total", "Times that the receiver overflowed."),
    "reopenings": ("reopenings_total", "Times that the radios were opened again."),
    "gain_db": ("receive_gain_db", "The receiver's gain."),
    "peak": ("receive_peak_ratio", "The largest sample, as a share of full scale."),
}


def metrics(board: Board, lists: Lists, problems: int) -> str:
    return "".join(_families(board, lists, problems))


def _families(board: Board, lists: Lists, problems: int) -> Iterator[str]:
    yield _plain("reads_total", "EPCs read since this run began.", board.reads)
    yield _plain("tags_present", "Tags that are here now.", lists.present)
    if lists.expected:
        yield _plain("tags_missing", "Expected tags that are not here.", lists.count("missing"))
    yield _plain("arrivals_total", "Tags that have arrived.", board.event_counts["arrival"])
    yield _plain("departures_total", "Tags that have departed.", board.event_counts["departure"])
    yield _plain("problems", "Radios, emitters and stations that need attention.", problems)
    if board.collector:
        stations = {each.station: each for each in lists.census.stations}
        for name, text, values in (
            ("station_up", "Whether a station is online.", {name: each.online for name, each in stations.items()}),
            ("station_reads_total", "A station's reads.", {name: board.station_reads(name)[0] for name in stations}),
            ("station_tags_present", "Tags at a station.", {name: lists.here_by_station[name] for name in stations}),
            (
                "station_entries_missing",
                "Entries still to come.",
                {name: each.missing for name, each in stations.items()},
            ),
        ):
            yield _labelled(name, text, "station", values)
        return
    health = {**board.health, "air_s": board.air_s}
    yield from (_plain(*told, health[field]) for field, told in _FIELDS.items() if health.get(field) is not None)
    yield _labelled("failures_total", "Frames that could not be read.", "reason", health.get("failures", {}))
    yield _labelled("slots_total", "Slots, by the number of tags heard in them.", "tags", health.get("slots", {}))
    emitters = {str(each["emitter"]): each for each in health.get("emitters", ())}
    up, reads = (
        {n: not each["trouble"] for n, each in emitters.items()},
        {n: each["reads"] for n, each in emitters.items()},
    )
    yield _labelled("emitter_up", "Whether an emitter is in use.", "emitter", up)
    yield _labelled("emitter_reads_total", "Reads through an emitter.", "emitter", reads)


def _plain(name: str, text: str, value: float) -> str:
    return _family(name, text, [("", value)])


def _labelled(name: str, text: str, label: str, values: Mapping[str, float]) -> str:
    samples = [(f'{{{label}="{key.translate(_ESCAPES)}"}}', value) for key, value in values.items()]
    return _family(name, text, samples) if samples else ""


def _family(name: str, text: str, samples: Iterable[tuple[str, float]]) -> str:
    name, kind = f"gen2reader_{name}", "counter" if name.endswith("_total") else "gauge"
    lines = "".join(f"{name}{labels} {value:.15g}\n" for labels, value in samples)
    return f"# HELP {name} {text}\n# TYPE {name} {kind}\n{lines}"
