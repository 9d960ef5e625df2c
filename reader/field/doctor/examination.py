"""Runs the stages in turn, and keeps what they find for the report."""

from __future__ import annotations

import dataclasses
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from random import Random

from reader.errors import ReaderError
from reader.field.doctor import stages
from reader.field.doctor.air import check_air
from reader.field.doctor.check import Check
from reader.field.doctor.drivers import check_drivers
from reader.field.doctor.host import check_host
from reader.field.doctor.reads import check_reads
from reader.field.doctor.trial import Trial
from reader.field.doctor.usb import check_usb
from reader.field.doctor.verdict import verdict
from reader.live.failures import MissesT2, NotHeard, TooSlow
from reader.live.listen import ListenSettings, run_listen
from reader.live.rig import Rig
from reader.live.settings import InventorySettings
from reader.radio.dongle import DONGLE_KINDS
from reader.records import Batch, Summary, as_dict


@dataclass(frozen=True)
class Setup:
    """With no `rig` only the host is examined, and with no `inventory` nothing is transmitted."""

    kinds: list[str]  # of the receiver and then the emitters; none for the simulator
    rig: Rig | None
    listening: ListenSettings
    inventory: InventorySettings | None
    why_silent: str  # said if there is no inventory
    ppm: float
    emitter_names: Sequence[str] = ()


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
        main = self.summaries.get("inventory") or self.summaries.get("listening")
        self.checks.append(verdict(self.checks, main.unique if main and not self.failure else 0))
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
        yield stages.check_losses(heard, silent=self._dongle)
        if stop.is_set():
            return
        if inventory:
            yield from self._transmit(Trial(inventory, rig, stop, inventory.hopper(Random(rig.seed))))
        else:
            yield from stages.check_listening(heard, listening.frequency_hz, setup.ppm, setup.why_silent)

    def _transmit(self, trial: Trial) -> Iterator[Check]:
        try:
            fields = as_dict(self._summary("inventory", trial.batches()))
        except (TooSlow, NotHeard) as error:
            self.failure = error
            yield from stages.check_unfit(error, trial.settings)
        except ReaderError as error:
            self.failure = error
            yield Check("inventory", False, None, str(error), vital=True)
        else:
            yield from self._judge(fields, trial)
        if isinstance(self.failure, MissesT2) and not trial.stop.is_set():
            yield self._try_walking(trial)

    def _judge(self, fields: stages.Fields, trial: Trial) -> Iterator[Check]:
        yield from stages.check_carrier(fields, self._setup.ppm)
        if "round_trip_us" not in fields or "link" not in fields:
            return  # stopped too soon
        yield from stages.check_round_trip(fields, trial.settings)
        yield from stages.check_streams(fields)
        for emitter in fields["emitters"] if len(fields["emitters"]) > 1 else ():
            yield self._emitter(emitter, trial)
        yield from check_reads(trial.reads, fields["peak"])
        yield from check_air(fields.get("air", {}))
        yield from stages.check_replies(fields, bool(trial.settings.select))

    def _emitter(self, emitter: stages.Fields, trial: Trial) -> Check:
        """One that read nothing is tried alone, since the others may have been first to all of its tags."""
        number, reads = emitter["emitter"], emitter["reads"]
        name = "".join(self._setup.emitter_names[number : number + 1])
        if not (reads or emitter["trouble"] or trial.stop.is_set()):
            try:
                reads = self._summary(f"emitter_{number}", trial.alone(number).batches()).reads
            except ReaderError as error:
                return stages.left_out({**emitter, "trouble": str(error)}, name)
        if trial.stop.is_set() and not (reads or emitter["trouble"]):
            return Check(f"emitter_{number}", None, None)
        return stages.check_emitter(emitter, reads, name)

    def _try_walking(self, trial: Trial) -> Check:
        try:
            return stages.check_walk(self._summary("walk", trial.walking().batches()).unique)
        except ReaderError as error:
            return Check("walk", False, None, str(error))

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
