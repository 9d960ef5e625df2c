"""Turns the radio's batches into sightings and events, and sends a report when its trigger fires."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from reader.outputs.llrp.codec import Parameter, enums, params
from reader.outputs.llrp.configuration import Configuration, Event
from reader.outputs.llrp.device import HOP_TABLE, Device
from reader.outputs.llrp.outbox import WARNING_FILL, Outbox, event_message
from reader.outputs.llrp.procedure import Execution
from reader.outputs.llrp.reports import Sighting
from reader.outputs.llrp.rospecs import Run
from reader.records import Read
from reader.tags.entries import format_time

# By the standard, a spec with no count and no end would never report. Its user expects to see tags.
ENDLESS_REPORT_S = 1.0
_MAX_NOTE_CHARACTERS = 2000


class Reporter:
    def __init__(self, device: Device, configuration: Configuration, outbox: Outbox, utc: Callable[[], float]) -> None:
        self._device, self._outbox, self._utc = device, outbox, utc
        self.configuration = configuration
        self.dead_antennas: set[int] = set()
        self._gain_db = 0.0
        self._frequency_hz: float | None = None
        self._reported: set[int] = set()  # the ROSpecs that have sent a report since their last end
        self._reported_s = -math.inf

    def event(self, kinds: Iterable[int], event: Parameter) -> Callable[[], None]:
        """Notes the time now. Call the result to send it, if the client wants any of these kinds."""
        if self.configuration.events.isdisjoint(kinds):
            return lambda: None
        message = event_message(self._utc(), event)
        return lambda: self._outbox.notify(message)

    def tell(self, note: str) -> None:
        text = note[:_MAX_NOTE_CHARACTERS].encode(errors="replace").decode()
        self.event([Event.Reader_Exception_Event], params.ReaderExceptionEvent(message=text))()

    def take_health(self, health: Mapping[str, Any]) -> None:
        self._gain_db = health.get("gain_db") or 0.0
        dead = {emitter["emitter"] + 1 for emitter in health.get("emitters", ()) if emitter["trouble"]}
        for antenna_id in sorted(dead ^ self.dead_antennas):
            change = params.AntennaEvent(event_type=antenna_id not in dead, antenna_id=antenna_id)
            self.event([Event.Antenna_Event], change)()
        self.dead_antennas = dead

    def take_result(self, run: Run, execution: Execution, now_s: float) -> None:
        """One that has no read, and so no RSSI: its tag was killed, for one, or was never found again."""
        t, epc, pc, emitter = execution.contact[:4]
        time = format_time(datetime.fromtimestamp(self._utc(), UTC))
        read = Read(t, time, epc, pc, -math.inf, math.nan, math.nan, math.nan, "", None, emitter, "")
        self.take_read(run, read, execution, now_s)

    def take_read(self, run: Run, read: Read, execution: Execution | None, now_s: float) -> None:
        if execution:  # a client knows the tag by the EPC that it had before
            read = replace(read, epc=execution.first.epc, pc=execution.first.pc)
        if read.frequency_hz and read.frequency_hz != self._frequency_hz:
            if self._frequency_hz and self._device.region.must_hop:
                channel = self._device.channel_index(read.frequency_hz)
                hop = params.HoppingEvent(hop_table_id=HOP_TABLE, next_channel_index=channel)
                self.event([Event.Upon_Hopping_To_Next_Channel], hop)()
            self._frequency_hz = read.frequency_hz
        # Less the gain, so that a tag's figure stays put when the receiver's gain sets itself.
        dbm = read.rssi_dbfs - self._gain_db + self._device.rssi_offset_db
        sighting, outbox = Sighting(run.content, read, execution, dbm, read.time), self._outbox
        if execution and not outbox.holding:
            when = execution.spec.given.access_report_spec or self.configuration.access_report
            if when.access_report_trigger == enums.AccessReportTriggerType.End_Of_AccessSpec:
                outbox.send_sightings([sighting])
                return
        if run.report.n == 1 and run.report.ro_report_trigger and not (outbox.holding or outbox.held.fill):
            outbox.send_sightings([sighting])  # the usual case, by a shorter way
            self._reported.add(run.rospec.id)
            return
        outbox.keep(sighting, Event.Report_Buffer_Fill_Warning in self.configuration.events)
        full = 0 < run.report.n <= outbox.held.count(run.rospec.id) or outbox.held.fill >= WARNING_FILL
        if full and run.report.ro_report_trigger:
            self._report(run, now_s)

    def batch_ended(self, run: Run, now_s: float) -> None:
        overdue = now_s >= max(self._reported_s, run.started_s) + ENDLESS_REPORT_S
        if overdue and run.endless and run.report.ro_report_trigger and self._outbox.held.count(run.rospec.id):
            self._report(run, now_s)

    def run_ended(self, run: Run, rospec_too: bool) -> None:
        """If nothing at all was read the report is empty, since a client may be waiting for one."""
        trigger, rospec_id = run.report.ro_report_trigger, run.rospec.id
        if trigger == enums.ROReportTriggerType.Upon_N_Tags_Or_End_Of_AISpec or (trigger and rospec_too):
            if self._outbox.held.count(rospec_id) or rospec_id not in self._reported:
                self._outbox.report(rospec_id)
            self._reported.discard(rospec_id)

    def _report(self, run: Run, now_s: float) -> None:
        self._outbox.report(run.rospec.id)
        self._reported.add(run.rospec.id)
        self._reported_s = now_s
