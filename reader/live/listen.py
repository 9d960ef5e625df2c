"""Follows another reader's traffic, without transmitting."""

from __future__ import annotations

import contextlib
import math
import threading
import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reader.errors import RadioError
from reader.live.relay import Relay, report_drops
from reader.live.sample_ring import RING_BYTES
from reader.phy.band import BandReceiver
from reader.phy.channels import within_reach
from reader.phy.frames import Origin
from reader.phy.receiver import Receiver
from reader.radio.base import Radio
from reader.radio.files.writer import SigmfWriter
from reader.radio.gain import GainControl
from reader.radio.reopening import Reopener
from reader.radio.settings import Note
from reader.radio.tap import Segment, Tap
from reader.records import Batch, Record, Summary, as_dict

BATCH_S, HEALTH_S = 0.1, 1.0
MOST_BLOCK_SAMPLES = 1 << 20
# How long peaks must stay low before the gain rises. A hopping reader may be away from this channel for 20 s.
SEARCHING_PATIENCE_S, FOLLOWING_PATIENCE_S = 0.5, 30.0
MOST_LOAD, MOST_DEBT_S = 0.7, 0.1  # decoding may take this share of the air time, and run over it by this much
ONLY_LISTENS = "An RTL-SDR alone cannot power a tag, nor can any listener: tags answer only while another reader runs."


@dataclass(frozen=True, kw_only=True)
class ListenSettings:
    frequency_hz: float  # the tuning
    channels_hz: tuple[float, ...] = ()  # those that the other reader may use
    rate_hz: float = 2.4e6  # the most that an RTL-SDR sustains
    antennas: int = 1
    detector: str = "auto"
    encoding: str | None = None
    blf_hz: float | None = None
    automatic_gain: bool = True
    duration_s: float | None = None
    frames: bool = False
    record: str | None = None
    station: str = ""


class _Heard(NamedTuple):
    batch: Batch
    to_record: list[tuple[int, NDArray[np.int16]]]  # each with its position in the stream
    position: int


def run_listen(settings: ListenSettings, open_radio: Callable[[Note], Radio], stop: threading.Event) -> Iterator[Batch]:
    """Batches until the duration is over or `stop` is set. `open_radio` is called again after a failure."""
    with contextlib.ExitStack() as exits:
        listener = exits.enter_context(contextlib.closing(_Listener(settings, open_radio)))
        relay = Relay(listener.work, stop, lambda heard: len(heard.batch.records))
        heard = exits.enter_context(contextlib.closing(iter(relay)))
        batches = (each.batch for each in heard)
        if settings.record:
            place = (settings.record, listener.rate_hz, settings.frequency_hz, settings.antennas, datetime.now(UTC))
            batches = _recorded(heard, exits.enter_context(SigmfWriter(*place)), listener)
        yield from report_drops(batches, lambda: relay.dropped)


def _recorded(heard: Iterator[_Heard], writer: SigmfWriter, listener: _Listener) -> Generator[Batch, None, None]:
    """In the consumer's thread, so that a slow disk makes a gap in the recording and not in the reads."""
    end = 0
    for each in heard:
        for position, samples in each.to_record:
            writer.skip(position - end)
            writer.write(samples)
            end = position + len(samples)
        listener.recorded_until = each.position
        yield each.batch


def _coverage(channels_hz: tuple[float, ...], tuning_hz: float, rate_hz: float) -> str:
    heard_hz = within_reach(channels_hz, tuning_hz, rate_hz)
    if len(heard_hz) == len(channels_hz):
        return f"That covers all {len(channels_hz)} channels."
    span = f", from {heard_hz[0] / 1e6:g} to {heard_hz[-1] / 1e6:g} MHz" if heard_hz else ""
    return (
        f"That covers {len(heard_hz)} of the {len(channels_hz)} channels{span}, and misses what is said on the rest. "
        "A higher --rate covers more, and --freq moves the span."
    )


class _Pace:
    """Solving every collision can take a small host longer than the air lasts, and an overflow would cost EPCs."""

    def __init__(self) -> None:
        self.hurried, self.hurried_s, self._debt_s = False, 0.0, 0.0

    def account(self, spent_s: float, air_s: float) -> None:
        self.hurried_s += air_s * self.hurried
        self._debt_s = max(0.0, self._debt_s + spent_s - MOST_LOAD * air_s)
        self.hurried = self._debt_s > (0 if self.hurried else MOST_DEBT_S)


class _Listener:
    """Opens the radio as it is made, so that a wrong setting is refused at once."""

    def __init__(self, settings: ListenSettings, open_radio: Callable[[Note], Radio]) -> None:
        self._settings, self._open_radio = settings, open_radio
        self._notes: list[str] = []
        self._radio: Radio | None = None
        self._reopener, self._pace = Reopener(), _Pace()
        self._position = self._overflows = self._unrecorded = 0
        self._heard_at_s, self._peak = time.monotonic(), 0.0
        self._health_due_s = 0.0
        self.recorded_until = 0
        try:
            self.rate_hz = self._open()
            heard_hz = within_reach(settings.channels_hz, settings.frequency_hz, self.rate_hz)
            band = partial(BandReceiver, tuning_hz=settings.frequency_hz, channels_hz=heard_hz)
            self._receiver: Receiver = (band if len(heard_hz) > 1 else Receiver)(
                self.rate_hz,
                antennas=settings.antennas,
                detector=settings.detector,
                frames=settings.frames,
                encoding=settings.encoding,
                blf_hz=settings.blf_hz,
            )
        except BaseException:
            self.close()
            raise
        self._end = round(min(settings.duration_s or math.inf, 1e10) * self.rate_hz)
        tuning = f"{settings.frequency_hz / 1e6:g} MHz and {self.rate_hz / 1e6:g} MS/s"
        self._notes.append(f"Listening at {tuning}. {ONLY_LISTENS}")
        if settings.channels_hz:
            self._notes.append(_coverage(settings.channels_hz, settings.frequency_hz, self.rate_hz))

    def work(self, stop: threading.Event) -> Iterator[_Heard]:
        while self._position < self._end and not stop.is_set():
            try:
                yield self._hear()
            except RadioError as error:
                self.close()
                yield self._heard(self._receiver.skip(0))
                self._notes.append(self._reopener.admit(error))
                yield self._heard([])
                self._reopener.pause(stop)
        self.close()
        yield self._heard(self._finish())

    def close(self) -> None:
        radio, self._radio = self._radio, None
        if radio:
            radio.close()

    def _open(self) -> float:
        settings = self._settings
        self._radio = self._open_radio(self._notes.append)
        port = self._radio.start_rx(settings.rate_hz, settings.frequency_hz, settings.antennas)
        self._tap = Tap(port, self._radio.name)
        self._gain = GainControl(self._radio, settings.automatic_gain)
        self._just_opened, self._gain_changed = True, False
        return port.rate_hz

    def _hear(self) -> _Heard:
        settings, receiver = self._settings, self._receiver
        if not self._radio and self._open() != self.rate_hz:
            raise RadioError("The radio came back with another sample rate.")
        segments = self._read()
        # From the wall clock each time, since a Pi's jumps when the network sets it.
        end_s = (self._position + sum(lost + len(samples) for lost, samples in segments)) / self.rate_hz
        receiver.origin = Origin(datetime.now(UTC) - timedelta(seconds=end_s), settings.frequency_hz, settings.station)
        records: list[Record] = []
        to_record = []
        for lost, samples in segments:
            if lost := min(lost, self._end - self._position):
                records += receiver.skip(lost)
            self._position += lost
            samples = samples[: self._end - self._position]
            records += self._decode(samples)
            if settings.record and (self._position - self.recorded_until) * 4 * settings.antennas < RING_BYTES:
                to_record.append((self._position, samples))
            elif settings.record:
                self._unrecorded += len(samples)
            self._position += len(samples)
        return self._heard(records)._replace(to_record=to_record)

    def _decode(self, samples: NDArray[np.int16]) -> list[Record]:
        began_s = time.monotonic()
        records = self._receiver.push(samples)
        self._pace.account(time.monotonic() - began_s, len(samples) / self.rate_hz)
        self._receiver.hurry(self._pace.hurried)
        return records

    def _read(self) -> list[Segment]:
        self._adjust_gain()
        overflows = self._tap.overflows
        count = min(round(BATCH_S * self.rate_hz), MOST_BLOCK_SAMPLES, self._end - self._position)
        if not (segments := self._tap.read(count)):
            return []
        if self._just_opened and self._position:  # the time without a radio counts as lost
            away = round((time.monotonic() - self._heard_at_s) * self.rate_hz) - count
            segments[0] = Segment(max(away, 1), segments[0].samples)
            self._notes.append("The radio works again.")
        if self._tap.overflows > overflows and not self._overflows:
            self._notes.append("Samples were lost; the summary will count them. Lower --rate, or stop other programs.")
        self._overflows += self._tap.overflows - overflows
        self._just_opened, self._heard_at_s = False, time.monotonic()
        return segments

    def _adjust_gain(self) -> None:
        if not (peak := self._receiver.take_peak_fs()):
            return
        if self._gain_changed:  # these samples may have been on their way before the change
            self._gain_changed = False
            return
        self._gain.patience_s = FOLLOWING_PATIENCE_S if self._receiver.commands else SEARCHING_PATIENCE_S
        self._gain_changed = self._gain.update(peak, self._receiver.air_s)
        self._peak = 0.0 if self._gain_changed else max(self._peak, peak)
        self._notes += self._gain.take_notes()

    def _heard(self, records: list[Record]) -> _Heard:
        notes = (*self._notes, *self._receiver.take_notes())
        self._notes.clear()
        batch = Batch(records, self._receiver.air_s, notes)
        if batch.air_s >= self._health_due_s:
            self._health_due_s = batch.air_s + HEALTH_S
            summary = self._receiver.summary()
            summary.fields |= self._figures()
            batch = batch._replace(health={name: value for name, value in as_dict(summary).items() if name != "type"})
        return _Heard(batch, [], self._position)

    def _finish(self) -> list[Record]:
        self._peak = max(self._peak, self._receiver.take_peak_fs())
        records = self._receiver.finish()
        summary = records[-1]
        assert isinstance(summary, Summary)
        summary.fields |= self._figures()
        if self._unrecorded:
            self._notes.append(f"The recording lacks {self._unrecorded} samples, because its disk was too slow.")
        return records

    def _figures(self) -> dict[str, object]:
        figures: dict[str, object] = {
            "overflows": self._overflows,
            "behind_s": round(self._tap.behind_s, 3),
            "hurried_s": round(self._pace.hurried_s, 3),
            "reopenings": self._reopener.reopenings,
            "gain_db": self._gain.gain_db,
            "peak": round(self._peak, 4),
        }
        if (offset_hz := self._receiver.carrier_offset_hz) is not None:
            figures["carrier_offset_hz"] = round(offset_hz)
        if self._settings.record:
            figures["unrecorded_samples"] = self._unrecorded
        return figures
