"""The passive receiver, behind `decode`, `listen` and `plot`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from reader._ext.receiver.events import ReadEvent
from reader._ext.receiver.listener import Listener, SeparatedTag
from reader._ext.receiver.stream import MAX_RATE_HZ, MIN_RATE_HZ
from reader.errors import UsageError
from reader.gen2.linecode import ENCODING_NAMES, ENCODINGS
from reader.gen2.link import DELIMITER_S
from reader.phy import causes
from reader.phy.air import Air, measure_air
from reader.phy.detectors import make_detector, require_link
from reader.phy.frames import AirEvent, Origin, Translator
from reader.records import Record, Summary

_LEAST_CHIP_SAMPLES = 1.25
_MOST_LINK_NOTES = 20


class HeardLink(NamedTuple):
    """The link that the other reader uses."""

    encoding: str
    pilot: bool
    blf_hz: float
    tari_us: float
    rtcal_us: float
    from_query: bool  # otherwise it was worked out from a tag's reply

    def __str__(self) -> str:
        source = "from a Query" if self.from_query else "worked out from a reply"
        return (
            f"{self.encoding} at {self.blf_hz / 1e3:.1f} kHz{' with pilot' * self.pilot}, "
            f"Tari {self.tari_us:.1f} us, RTcal {self.rtcal_us:.1f} us ({source})"
        )

    def resembles(self, other: HeardLink | None) -> bool:
        return other is not None and self[:2] == other[:2] and abs(self.blf_hz / other.blf_hz - 1) < 0.05


@dataclass(frozen=True)
class KeptSlot:
    """One slot's first antenna with the carrier removed, in fractions of full scale."""

    samples: NDArray[np.complex128]
    origin_s: float
    sample_s: float
    miller: int
    pilot: bool
    tags: list[SeparatedTag]


class Receiver:
    """Samples in, records out. How the samples are cut into blocks makes no difference.

    `encoding` and `blf_hz` narrow the search for the link until a Query gives it. `keep_slot` is the number, from
    1, of a slot with RN16s that `kept_slot` will then hold. `origin` may be replaced between pushes.
    `guessed_format` names the samples' format where nothing vouches for it.
    """

    def __init__(
        self,
        rate_hz: float,
        *,
        antennas: int = 1,
        magnitude_only: bool = False,
        detector: str = "auto",
        frames: bool = False,
        origin: Origin | None = None,
        encoding: str | None = None,
        blf_hz: float | None = None,
        keep_slot: int = 0,
        guessed_format: str | None = None,
    ) -> None:
        if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
            raise UsageError(
                f"A sample rate of {rate_hz:g} Hz cannot be used. "
                f"Give one from {MIN_RATE_HZ / 1e3:g}k to {MAX_RATE_HZ / 1e6:g}M."
            )
        miller = ENCODINGS[encoding] if encoding else 0
        require_link(detector, miller, antennas, magnitude_only)
        self.origin = origin or Origin()
        self.origin_at: Callable[[float], Origin] | None = None  # in place of `origin`, where that changes with t
        self.rate_hz = rate_hz
        self._detector, self._antennas, self._magnitude_only = detector, antennas, magnitude_only
        self._listener = Listener(
            rate_hz, antennas, magnitude_only, make_detector(detector), frames, miller, blf_hz or 0.0
        )
        self._listener.slots_to_keep = keep_slot
        self.translator = Translator()
        self._lost_samples = 0
        self._notes: list[str] = []
        self._waiting: list[AirEvent] = []
        self._links: list[HeardLink] = []
        self._raw_link = self._listener.link
        self._rate_doubted = self._told_of_late_acks = False
        self._told_limits: set[str] = set()
        self._guessed_format, self._removed_carrier = guessed_format, causes.RemovedCarrier(rate_hz)

    @property
    def air_s(self) -> float:
        return self._listener.stream.position / self.rate_hz

    @property
    def commands(self) -> int:
        return self._listener.stream.pie.commands

    @property
    def link(self) -> HeardLink | None:
        if (link := self._listener.link) is None:
            return None
        encoding = ENCODING_NAMES[link.miller]
        return HeardLink(encoding, link.pilot, link.blf_hz, link.tari_s * 1e6, link.rtcal_s * 1e6, link.from_query)

    @property
    def carrier_offset_hz(self) -> float | None:
        """At the last command heard."""
        return self._listener.offset_hz if self._listener.stream.pie.commands else None

    @property
    def kept_slot(self) -> KeptSlot | None:
        if (kept := self._listener.kept) is None:
            return None
        steps = np.diff(np.frombuffer(kept.sums, np.int32).reshape(-1, 2), axis=0)
        samples = (steps[:, 0] + 1j * steps[:, 1]) * kept.unit_fs
        return KeptSlot(samples, kept.origin_s, kept.sample_s, kept.miller, kept.pilot, kept.tags)

    def air(self) -> Air:
        return measure_air(self._listener.stream)

    def hurry(self, hurried: bool) -> None:
        """A host that is falling behind takes each slot's first RN16s, and leaves collisions unsolved."""
        self._listener.hurried = hurried

    def push(self, samples: NDArray[Any]) -> list[Record]:
        """Takes uint8, int8, int16 or float32, shaped (n, antennas, 2), or (n,) for magnitudes."""
        self.feed(samples)
        return self.take_records()

    def feed(self, samples: NDArray[Any]) -> None:
        """Like `push`, but the records wait for the next call that returns some. Many at once are made much faster."""
        events = self._listener.push(samples)
        self._follow_link()
        self._waiting += events
        if not (self._removed_carrier.found or ReadEvent in map(type, events)):
            self._removed_carrier.search(samples)
            if self._removed_carrier.found:
                self._notes.append(causes.AC_COUPLING if self._magnitude_only else causes.DC_CORRECTION)

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    def skip(self, lost_samples: int) -> list[Record]:
        """The next samples do not follow on: so many were lost, or with 0, the gain or the tuning changed."""
        self._lost_samples += lost_samples
        return self.pass_over(lost_samples)

    def pass_over(self, samples: int) -> list[Record]:
        """The same, for samples that are left out on purpose."""
        self._waiting += self._listener.skip(samples)
        self._follow_link()
        return self.take_records()

    def finish(self) -> list[Record]:
        """The last records, and the summary."""
        records = self.skip(0)
        self._doubt_rate(least_commands=1)
        self._note_late_acks(least=1)
        self._note_the_samples()
        return [*records, self.summary()]

    def summary(self) -> Summary:
        """Of the samples so far. What newly limits the range gets a note."""
        stream = self._listener.stream
        summary = self.translator.summary(self._listener.events, self.air_s, self._lost_samples)
        if stream.pie.broken:
            summary.failures["broken_command"] = stream.pie.broken
        summary.fields["commands"] = self.commands
        if self._links:
            link = self._links[-1]
            summary.fields["link"] = {
                "encoding": link.encoding,
                "pilot": link.pilot,
                "blf_hz": round(link.blf_hz),
                "tari_us": round(link.tari_us, 2),
                "rtcal_us": round(link.rtcal_us, 2),
            }
        if late_acks := self._listener.late_acks:
            summary.fields["late_acks"] = late_acks
        if stream.pie.commands and (air := self.air()).measured:
            summary.fields["air"] = air.summary()
            if (limit := air.limit()) and limit.name not in self._told_limits and limit.name != "clipping":
                self._told_limits.add(limit.name)
                self._notes.append(f"About {limit.cost_db:.0f} dB of sensitivity is lost. {limit.advice}")
        return summary

    def take_peak_fs(self) -> float:
        """The largest I or Q since the last call, as a fraction of an integer format's range."""
        stream = self._listener.stream
        peak, stream.peak = stream.peak, 0
        return peak / 32768

    def take_notes(self) -> tuple[str, ...]:
        """What a person should hear of, each once."""
        self._doubt_rate(least_commands=20)
        self._note_late_acks(least=50)
        notes, self._notes = tuple(self._notes), []
        return notes

    def _follow_link(self) -> None:
        if miller := self._listener.unserved_miller:
            require_link(self._detector, miller, self._antennas, self._magnitude_only)
        if (raw_link := self._listener.link) != self._raw_link:
            self._raw_link = raw_link
            if (link := self.link) and not link.resembles(self._links[-1] if self._links else None):
                self._note_link(link)

    def take_records(self) -> list[Record]:
        drained, self._waiting = self._waiting, []
        if origin_at := self.origin_at:
            return [self.translator.records([event], origin_at(event.t))[0] for event in drained]
        return self.translator.records(drained, self.origin)

    def _note_link(self, link: HeardLink) -> None:
        known = [other for other in self._links if not link.resembles(other)]
        if len(known) == len(self._links) < _MOST_LINK_NOTES:
            self._notes.append(f"Link: {link}.")
            if self.rate_hz < 2 * _LEAST_CHIP_SAMPLES * link.blf_hz:
                self._notes.append(
                    f"Replies on this link are too fast for {self.rate_hz / 1e6:g} MS/s. "
                    f"Sample at {4 * link.blf_hz / 1e6:.2g} MS/s or more."
                )
        self._links = [*known[-_MOST_LINK_NOTES:], link]

    def _doubt_rate(self, least_commands: int) -> None:
        """Every delimiter lasts 12.5 us, so its length in samples tells the true rate."""
        pie = self._listener.stream.pie
        if self._rate_doubted or pie.headers < least_commands:
            return
        ratio = pie.delimiters_s / pie.headers / DELIMITER_S
        if not 0.75 < ratio < 1.3:
            self._rate_doubted = True
            self._notes.append(
                f"Pulses were seen that fit Gen2 commands at about {ratio * self.rate_hz / 1e6:.2g} MS/s, "
                f"not the {self.rate_hz / 1e6:g} MS/s in use. Check the sample rate (--rate)."
            )

    def _note_late_acks(self, least: int) -> None:
        count = self._listener.late_acks
        if count >= least and self._links and not self._told_of_late_acks:
            self._told_of_late_acks = True
            self._notes.append(causes.late_acks(count, self._listener.late_periods / count, self._links[-1].blf_hz))

    def _note_the_samples(self) -> None:
        stream = self._listener.stream
        unheard = stream.position and not (self.commands or self._rate_doubted or self._removed_carrier.found)
        if unheard and self._guessed_format:  # a wrong format also looks like clipping, or like NaNs
            self._notes.append(causes.wrong_guess(self._guessed_format))
            return
        if repaired := self._listener.loader.repaired:
            self._notes.append(f"{repaired} values were NaN or infinite; each was replaced by the one before it.")
        if stream.clipped_samples > 0.01 * stream.checked_samples:
            share = stream.clipped_samples / stream.checked_samples
            self._notes.append(f"{share:.0%} of the samples are clipped, which hides tags. Lower the receive gain.")
        if unheard:
            self._notes.append(
                "No Gen2 command was heard. Check the frequency, the sample format and that a reader was transmitting."
            )
