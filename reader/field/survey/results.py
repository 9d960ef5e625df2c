"""Adds up a survey's reads. Memory grows with tags, emitters and channels, never with time."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, cast

from reader.field.survey.positions import Position
from reader.records import Read, Record, Summary
from reader.tags.keys import KeyIndex

# The Eb/N0 at which the receiver reads about 95% of 96-bit EPCs.
NEEDED_FM0_DB, NEEDED_MILLER_DB = 7.6, 10.0
FAIR_DB, GOOD_DB = 6, 12

TagKey = tuple[str, str]  # the EPC, and the TID if it was read


class Carrier(NamedTuple):
    emitter: int
    frequency_hz: float


def grade_of(margin_db: float | None) -> str:
    if margin_db is None:
        return "unread"
    return "good" if margin_db >= GOOD_DB else "fair" if margin_db >= FAIR_DB else "weak"


@dataclass(slots=True)
class Levels:
    """Of some reads. Means are taken in dB."""

    reads: int = 0
    rssi_sum: float = 0.0
    margin_sum: float = 0.0

    @classmethod
    def total(cls, parts: Iterable[Levels]) -> Levels:
        total = cls()
        for part in parts:
            total.add(part.reads, part.rssi_sum, part.margin_sum)
        return total

    def add(self, reads: int, rssi_sum: float, margin_sum: float) -> None:
        self.reads += reads
        self.rssi_sum += rssi_sum
        self.margin_sum += margin_sum

    @property
    def rssi_dbfs(self) -> float | None:
        return self.rssi_sum / self.reads if self.reads else None

    @property
    def snr_margin_db(self) -> float | None:
        return self.margin_sum / self.reads if self.reads else None


@dataclass
class Visit:
    """One measurement: the whole survey, or one position of a tour."""

    position: Position | None = None
    air_s: float = 0.0
    gain_db: float | None = None
    link: str = ""
    emitters: int = 0
    broken_emitters: list[int] = field(default_factory=list)
    searched: bool = True  # every tag in reach would have been read
    pcs: dict[TagKey, str] = field(default_factory=dict)
    carrier_s: dict[Carrier, float] = field(default_factory=dict)
    levels: dict[TagKey, dict[Carrier, Levels]] = field(default_factory=lambda: defaultdict(dict))
    swept_db: float = 0.0  # the deepest step of the power sweep that was finished
    dimmest_db: dict[tuple[TagKey, int], float] = field(default_factory=dict)  # by tag and emitter

    def take(self, record: Record, dimmed_db: float = 0.0) -> None:
        """`dimmed_db` is how far the carrier was below its usual level."""
        if isinstance(record, Read):
            key = (record.epc, record.tid or "")
            self.dimmest_db[key, record.emitter] = max(dimmed_db, self.dimmest_db.get((key, record.emitter), 0))
            if not dimmed_db:
                self.pcs[key] = record.pc
                needed_db = NEEDED_FM0_DB if record.encoding == "fm0" else NEEDED_MILLER_DB
                levels = self.levels[key].setdefault(Carrier(record.emitter, record.frequency_hz or 0), Levels())
                levels.add(1, record.rssi_dbfs, record.snr_db - needed_db)
        elif isinstance(record, Summary):
            fields = cast("dict[str, Any]", record.fields)
            self.air_s, self.gain_db = record.air_s, fields["gain_db"]
            if link := fields.get("link"):
                self.link = f"{link['encoding']} at {link['blf_hz'] / 1e3:g} kHz"
                self.link += ", walking" * (fields.get("mode") == "walk")
            self.emitters = len(fields["emitters"])
            self.broken_emitters = [each["emitter"] for each in fields["emitters"] if each["trouble"]]
            self.carrier_s = {Carrier(c["emitter"], c["frequency_hz"]): c["carrier_s"] for c in fields["carriers"]}


class Figures(NamedTuple):
    """A rate is for each second of the carriers that the figures cover."""

    reads: int
    reads_per_s: float
    rssi_dbfs: float | None
    snr_margin_db: float | None

    @classmethod
    def of(cls, parts: Iterable[Levels], carrier_s: float) -> Figures:
        total = Levels.total(parts)
        return cls(total.reads, total.reads / carrier_s if carrier_s else 0.0, total.rssi_dbfs, total.snr_margin_db)


@dataclass(frozen=True)
class TagResult:
    """One tag in one visit."""

    visit: Visit
    key: TagKey
    name: str
    position: Position | None
    expected: bool

    @property
    def levels(self) -> Mapping[Carrier, Levels]:
        return self.visit.levels.get(self.key, {})

    @property
    def missing(self) -> bool:
        return self.expected and not self.levels and self.visit.searched

    @cached_property
    def emitters(self) -> list[int]:
        """Those that read it, best first."""
        return sorted(sorted({carrier.emitter for carrier in self.levels}), key=lambda k: -rank(self.margin_db(k)))

    def figures(self) -> Figures:
        """All its reads, with the levels from its best emitter."""
        everywhere = Figures.of(self.levels.values(), _carrier_s([self.visit], None, None))
        best = self._from(self.emitters[0]) if self.levels else Levels()
        return everywhere._replace(rssi_dbfs=best.rssi_dbfs, snr_margin_db=best.snr_margin_db)

    def path(self, carrier: Carrier) -> Figures:
        return Figures.of([self.levels[carrier]], self.visit.carrier_s.get(carrier, 0))

    def power_margin_db(self) -> float | None:
        """How far its best emitter's carrier could be lowered. At the sweep's depth it is only a lower bound."""
        if not (self.levels and self.visit.swept_db):
            return None
        return min(self.visit.dimmest_db[self.key, self.emitters[0]], self.visit.swept_db)

    def margin_db(self, emitter: int | None = None) -> float | None:
        """The smaller of the two margins, from this emitter or else the best."""
        if emitter is None:
            return self.margin_db(self.emitters[0]) if self.levels else None
        if (snr_db := self._from(emitter).snr_margin_db) is None:
            return None
        power_db = self.visit.dimmest_db[self.key, emitter]
        return min(snr_db, power_db) if power_db < self.visit.swept_db else snr_db

    def _from(self, emitter: int) -> Levels:
        return Levels.total(levels for carrier, levels in self.levels.items() if carrier.emitter == emitter)


class Share(NamedTuple):
    """What one emitter, or one channel, brought."""

    tags: int
    carrier_s: float
    figures: Figures


class Results:
    """`expected` holds names by the keys of reader.tags.keys."""

    def __init__(
        self,
        visits: Sequence[Visit],
        expected: Mapping[str, str],
        positions: Sequence[Position],
        emitter_names: Sequence[str] = (),
    ) -> None:
        self.visits, self.positions, self.emitter_names = visits, positions, emitter_names
        places = {position.epc: position for position in positions if position.epc}
        wanted = dict.fromkeys(places, "") | dict(expected)
        index = KeyIndex(wanted)
        pcs = {key: pc for visit in visits for key, pc in visit.pcs.items()}
        listed = {key: index.find(key[0], key[1] or None, pc) for key, pc in pcs.items()}
        listed |= {(key, ""): [key] for key in wanted.keys() - {key for keys in listed.values() for key in keys}}
        self.has_expectations = bool(wanted)
        self.tags = [
            TagResult(
                visit,
                tag,
                next((wanted[key] for key in keys if wanted[key]), ""),
                visit.position or next((places[key] for key in keys if key in places), None),
                bool(keys),
            )
            for visit in visits
            for tag, keys in sorted(listed.items())
        ]
        self.tags.sort(key=lambda tag: (self.has_expectations and not tag.expected, rank(tag.margin_db())))
        self.unique = len({key for visit in visits for key in visit.levels})
        self.unread = [tag for tag in self.tags if tag.expected and not tag.levels]
        self.missing = [tag for tag in self.unread if tag.missing]
        self.air_s = sum(visit.air_s for visit in visits)
        self.swept = any(visit.swept_db for visit in visits)
        self.emitters = range(max((visit.emitters for visit in visits), default=0))
        self.channels_hz = sorted({carrier.frequency_hz for visit in visits for carrier in visit.carrier_s})

    @property
    def judged(self) -> list[TagResult]:
        """The tags that the verdict and the pictures are about."""
        return [tag for tag in self.tags if tag.expected or not self.has_expectations]

    def emitter_name(self, emitter: int) -> str:
        """Its number, if it has no name."""
        return "".join(self.emitter_names[emitter : emitter + 1]) or str(emitter)

    def share(self, emitter: int | None = None, frequency_hz: float | None = None) -> Share:
        cells = [
            (tag.key, levels)
            for tag in self.tags
            for carrier, levels in tag.levels.items()
            if _covers(carrier, emitter, frequency_hz)
        ]
        carrier_s = _carrier_s(self.visits, emitter, frequency_hz)
        return Share(len({key for key, _ in cells}), carrier_s, Figures.of((levels for _, levels in cells), carrier_s))

    def worst_margins(self, emitter: int | None = None) -> dict[tuple[str, tuple[float, float] | None], float | None]:
        """For each position that was measured, by its name and coordinates."""
        margins = defaultdict(list)
        for tag in self.judged:
            if tag.position:
                margins[tag.position.name, tag.position.xy_m].append(tag.margin_db(emitter))
        return {place: min(some, key=rank) for place, some in margins.items()}


def _covers(carrier: Carrier, emitter: int | None, frequency_hz: float | None) -> bool:
    return emitter in (None, carrier.emitter) and frequency_hz in (None, carrier.frequency_hz)


def _carrier_s(visits: Iterable[Visit], emitter: int | None, frequency_hz: float | None) -> float:
    return sum(
        s for visit in visits for carrier, s in visit.carrier_s.items() if _covers(carrier, emitter, frequency_hz)
    )


def rank(margin_db: float | None) -> float:
    return -math.inf if margin_db is None else margin_db
