"""Listens to several channels through one radio."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reader.phy.channelizer import Channelizer, as_complex
from reader.phy.receiver import Receiver
from reader.records import Record, Summary

_SHARED_GLANCES = 4  # with two carriers, in one push: a hop or a burst of commands makes fewer
_STAY_APART_S = 2.0  # since each change costs the frame under way


class BandReceiver(Receiver):
    """A lone reader is followed in the whole band, wherever it hops. That costs least, and suits every link.

    While two or more are on at once, each busy channel is filtered out for a receiver of its own.
    """

    def __init__(self, rate_hz: float, tuning_hz: float, channels_hz: Sequence[float], **options: Any) -> None:
        super().__init__(rate_hz, **options)
        self._channelizer = Channelizer(rate_hz, [each_hz - tuning_hz for each_hz in channels_hz], self._antennas)
        self._channels_hz, self._options = channels_hz, options
        self._narrow: dict[int, Receiver] = {}
        self._busy: set[int] = set()
        self._position = 0  # of the channelizer's next output, at the narrow rate
        self._fed: Counter[int] = Counter()  # how far each narrow receiver has come
        self._apart_until_s: float | None = None
        self._peak_fs = 0.0

    def push(self, samples: NDArray[Any]) -> list[Record]:
        carriers = self._channelizer.carriers(samples)
        records: list[Record] = []
        if np.count_nonzero(carriers.sum(axis=1) > 1) >= _SHARED_GLANCES:
            if self._apart_until_s is None:
                records += self.skip(0)
            self._apart_until_s = self.air_s + _STAY_APART_S
        elif self._apart_until_s is not None and self.air_s > self._apart_until_s:
            records += self.skip(0)
            self._apart_until_s = None
        if self._apart_until_s is None:
            return records + super().push(samples)
        self._peak_fs = max(self._peak_fs, float(abs(as_complex(samples[::32]).view(np.float32)).max(initial=0)))
        self.pass_over(len(samples))
        busy = set(np.flatnonzero(carriers.any(axis=0)).tolist())
        return _in_order(records + self._push_apart(samples, busy if len(carriers) else self._busy))

    def skip(self, lost_samples: int) -> list[Record]:
        records = super().skip(lost_samples)
        for receiver in self._narrow.values():
            records += receiver.skip(0)
        self._position = self._channelizer.restart(round(self.air_s * self.rate_hz)) // self._channelizer.decimation
        return _in_order(records)

    def summary(self) -> Summary:
        summary = super().summary()
        slots, failures = Counter(summary.slots), Counter(summary.failures)
        for part in (receiver.summary() for receiver in self._narrow.values()):
            slots.update(part.slots)
            failures.update(part.failures)
            summary.fields = part.fields | summary.fields
        return replace(summary, slots=dict(slots), failures=dict(failures))

    @property
    def commands(self) -> int:
        return super().commands + sum(receiver.commands for receiver in self._narrow.values())

    def hurry(self, hurried: bool) -> None:
        super().hurry(hurried)
        for receiver in self._narrow.values():
            receiver.hurry(hurried)

    def take_peak_fs(self) -> float:
        peak_fs, self._peak_fs = self._peak_fs, 0.0
        return max(peak_fs, super().take_peak_fs())

    def take_notes(self) -> tuple[str, ...]:
        notes = super().take_notes()
        for channel, receiver in self._narrow.items():
            notes += tuple(f"On {self._channels_hz[channel] / 1e6:g} MHz: {note}" for note in receiver.take_notes())
        return notes

    def _push_apart(self, samples: NDArray[Any], busy: set[int]) -> list[Record]:
        # A channel that has just gone quiet may have the end of a reply in the samples that were held back.
        count, outputs = self._channelizer.split(samples, busy | self._busy)
        records: list[Record] = []
        for channel in outputs.keys() - self._narrow.keys():
            self._narrow[channel] = Receiver(self.rate_hz / self._channelizer.decimation, **self._options)
            self._narrow[channel].translator = self.translator  # so that a tag which two readers see counts once
        for channel, receiver in self._narrow.items():
            receiver.origin = replace(self.origin, frequency_hz=self._channels_hz[channel])
            if behind := self._position - self._fed[channel]:
                records += receiver.pass_over(behind)
            if channel in outputs:
                records += receiver.push(outputs[channel])
            self._fed[channel] = self._position + len(outputs.get(channel, ()))
        self._position += count
        self._busy = busy
        return records


def _in_order(records: list[Record]) -> list[Record]:
    return sorted(records, key=lambda record: getattr(record, "t", np.inf))
