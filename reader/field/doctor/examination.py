"""Runs the stages in turn, and keeps what they find for the report."""

from __future__ import annotations

import dataclasses
import threading
from collections.abc import Iterator
from dataclasses import dataclass

from reader.errors import ReaderError
from reader.field.doctor import air
from reader.field.doctor.check import Check
from reader.field.doctor.drivers import check_drivers
from reader.field.doctor.host import check_host
from reader.field.doctor.usb import check_usb
from reader.field.doctor.verdict import verdict
from reader.live.failures import NotHeard, TooSlow
from reader.live.inventory import run_inventory
from reader.live.listen import ListenSettings, run_listen
from reader.live.rig import Rig
from reader.live.settings import InventorySettings
from reader.radio.dongle import DONGLE_KINDS
from reader.records import Batch, Summary


@dataclass(frozen=True)
class Setup:
    """With no `rig` only the host is examined, and with no `inventory` nothing is transmitted."""

    kinds: list[str]  # of the receiver and then the emitters; none for the simulator
    rig: Rig | None
    listening: ListenSettings
    inventory: InventorySettings | None
    why_silent: str  # said if there is no inventory
    ppm: float


class Examination:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._dongle = bool(setup.kinds) and setup.kinds[0] in DONGLE_KINDS
        self.checks: list[Check] = []
        self.summaries: dict[str, Summary] = {}
        self.notes: list[str] = []
        self.failure: ReaderError | None = None

    def run(self, stop: threading.Event) -> Iterator[Check]:
        """Each check as soon as it is made, and the verdict last."""
        for check in self._stages(stop):
            self.checks.append(check)
            yield check
        last = list(self.summaries.values())[-1:]
        self.checks.append(verdict(self.checks, last[0].unique if last and not self.failure else 0))
        yield self.checks[-1]

    def _stages(self, stop: threading.Event) -> Iterator[Check]:
        setup = self._setup
        yield from check_host()
        yield from check_usb(dongle_wanted=self._dongle and setup.kinds[0] != "rtl_tcp:")
        yield from check_drivers(setup.kinds)
        if not (rig := setup.rig):
            return
        inventory = setup.inventory
        listening = dataclasses.replace(setup.listening, record=None) if inventory else setup.listening
        try:
            heard = self._summary("listening", run_listen(listening, lambda _: rig.open_receiver(), stop))
        except ReaderError as error:
            self.failure = error
            yield Check("radio", False, None, str(error), vital=True)
            return
        yield Check("radio", not heard.fields["reopenings"], *self._steadiness(heard))
        yield air.check_losses(heard, silent=self._dongle)
        if stop.is_set():
            return
        if inventory:
            yield from self._transmit(inventory, rig, stop)
        else:
            yield from air.check_listening(heard, listening.frequency_hz, setup.ppm, setup.why_silent)

    def _transmit(self, settings: InventorySettings, rig: Rig, stop: threading.Event) -> Iterator[Check]:
        try:
            summary = self._summary("inventory", run_inventory(settings, rig, stop))
        except (TooSlow, NotHeard) as error:
            self.failure = error
            yield from air.check_unfit(error, settings)
        except ReaderError as error:
            self.failure = error
            yield Check("inventory", False, None, str(error), vital=True)
        else:
            yield from air.check_inventory(summary, settings, self._setup.ppm)

    def _summary(self, name: str, batches: Iterator[Batch]) -> Summary:
        for batch in batches:
            self.notes += batch.notes
            for record in batch.records:
                if isinstance(record, Summary):
                    self.summaries[name] = record
        return self.summaries[name]

    def _steadiness(self, heard: Summary) -> tuple[str, str]:
        """The radio's value and advice. What its driver remarked on is worth seeing even when all is well."""
        rig = self._setup.rig
        remarks = list(rig.notes) if rig else []
        if heard.fields["reopenings"]:
            return "streams, but had to be reopened", "Check its cable, and give it a stronger power supply."
        return "; ".join(["streams", *remarks]), ""
