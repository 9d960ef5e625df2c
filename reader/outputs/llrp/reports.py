"""Reads that wait to be reported, and their form in a report."""

from __future__ import annotations

import math
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from reader.outputs.llrp.codec import BitStr, impinj, params, words_of
from reader.outputs.llrp.device import Device
from reader.outputs.llrp.procedure import Execution, stored_crc
from reader.records import Read

CAPACITY = 20_000  # sightings; the data that an AccessSpec has read counts for more
_DIGITS_A_SIGHTING = 200
_PHASE_STEPS = 4096
_EPOCH, _MICROSECOND = datetime.fromtimestamp(0, UTC), timedelta(microseconds=1)


class Content:
    """Which fields an AISpec's reports hold. LLRP has no field for phase, so clients ask for Impinj's."""

    def __init__(self, spec: params.ROReportSpec, rospec_id: int, spec_index: int, inventory_id: int) -> None:
        self.rospec_id, self.spec_index, self.inventory_id = rospec_id, spec_index, inventory_id
        self.wants = wants = spec.tag_report_content_selector
        self.pc = any(each.enable_pc_bits for each in wants.air_protocol_epc_memory_selectors)
        self.crc = any(each.enable_crc for each in wants.air_protocol_epc_memory_selectors)
        extra = next((each for each in spec.custom if isinstance(each, impinj.ImpinjTagReportContentSelector)), None)
        extra = extra or impinj.ImpinjTagReportContentSelector()
        phase, rssi, tid = (
            extra.impinj_enable_rf_phase_angle,
            extra.impinj_enable_peak_rssi,
            extra.impinj_enable_serialized_t_id,
        )
        self.phase = bool(phase and phase.rf_phase_angle_mode)
        self.fine_rssi = bool(rssi and rssi.peak_rssi_mode)
        self.tid = bool(tid and tid.serialized_t_id_mode)
        self._place = (
            wants.enable_spec_index and spec_index,
            wants.enable_inventory_parameter_spec_id and inventory_id,
        )

    def key(self, read: Read, execution: Execution | None) -> object:
        """Reads with the same key may share a TagReportData."""
        antenna = self.wants.enable_antenna_id and read.emitter
        access = execution and (execution.spec, execution.outcomes)
        return read.epc, read.pc, read.tid, antenna, self._place, access


@dataclass(slots=True)
class Sighting:
    """Reads of one tag. The channel and the phase are those of the first, so that they belong together."""

    content: Content
    first: Read
    execution: Execution | None
    peak_dbm: float
    last_time: str | None
    count: int = 1

    @property
    def weight(self) -> int:
        outcomes = self.execution.outcomes if self.execution else ()
        return 1 + sum(1 + len(outcome.data) // _DIGITS_A_SIGHTING for outcome in outcomes)


class Held:
    """The sightings of each ROSpec, oldest first."""

    def __init__(self) -> None:
        self._by_rospec: dict[int, dict[object, Sighting]] = {}
        self._weight = 0

    @property
    def fill(self) -> float:
        return self._weight / CAPACITY

    def count(self, rospec_id: int) -> int:
        return len(self._by_rospec.get(rospec_id, ()))

    def add(self, new: Sighting) -> bool:
        """False if there is no room for it."""
        key, rospec_id = new.content.key(new.first, new.execution), new.content.rospec_id
        if old := self._by_rospec.get(rospec_id, {}).get(key):
            old.count, old.last_time, old.peak_dbm = old.count + 1, new.last_time, max(old.peak_dbm, new.peak_dbm)
        elif self._weight >= CAPACITY:
            return False
        else:
            self._by_rospec.setdefault(rospec_id, {})[key] = new
            self._weight += new.weight
        return True

    def take(self, rospec_id: int | None = None) -> list[Sighting]:
        """Those of one ROSpec, or all."""
        rospec_ids = list(self._by_rospec) if rospec_id is None else [rospec_id]
        taken = [sighting for each in rospec_ids for sighting in self._by_rospec.pop(each, {}).values()]
        self._weight -= sum(sighting.weight for sighting in taken)
        return taken


def tag_report(device: Device, sighting: Sighting) -> params.TagReportData:
    """Every selected field is sent each time: the standard lets a repeated one be left out, but clients fail then."""
    content, read, execution = sighting.content, sighting.first, sighting.execution
    wants, epc = content.wants, bytes.fromhex(read.epc)
    tag = params.TagReportData(
        epc_parameter=params.EPC_96(epc=epc) if len(epc) == 12 else params.EPCData(epc=BitStr.from_bytes(epc))
    )
    peak_dbm = min(127.0, sighting.peak_dbm) if sighting.peak_dbm > -128 else -128.0  # which also catches NaN
    if wants.enable_ro_spec_id:
        tag.ro_spec_id = params.ROSpecID(ro_spec_id=content.rospec_id)
    if wants.enable_spec_index:
        tag.spec_index = params.SpecIndex(spec_index=content.spec_index)
    if wants.enable_inventory_parameter_spec_id:
        tag.inventory_parameter_spec_id = params.InventoryParameterSpecID(
            inventory_parameter_spec_id=content.inventory_id
        )
    if wants.enable_antenna_id:
        tag.antenna_id = params.AntennaID(antenna_id=read.emitter + 1)
    if wants.enable_peak_rssi:
        tag.peak_rssi = params.PeakRSSI(peak_rssi=round(peak_dbm))
    if wants.enable_channel_index:
        tag.channel_index = params.ChannelIndex(channel_index=device.channel_index(read.frequency_hz))
    if wants.enable_first_seen_timestamp:
        tag.first_seen_timestamp_utc = params.FirstSeenTimestampUTC(microseconds=_microseconds(read.time))
    if wants.enable_last_seen_timestamp:
        tag.last_seen_timestamp_utc = params.LastSeenTimestampUTC(microseconds=_microseconds(sighting.last_time))
    if wants.enable_tag_seen_count:
        tag.tag_seen_count = params.TagSeenCount(tag_count=min(sighting.count, 0xFFFF))
    if content.pc:
        tag.air_protocol_tag_datas.append(params.C1G2_PC(pc_bits=int(read.pc, 16)))
    if content.crc:
        tag.air_protocol_tag_datas.append(
            params.C1G2_CRC(crc=int(stored_crc(read.pc, (read.xpc or "") + read.epc), 16))
        )
    if wants.enable_access_spec_id:
        spec_id = execution.spec.given.access_spec_id if execution else 0
        tag.access_spec_id = params.AccessSpecID(access_spec_id=spec_id)
    if execution:
        tag.access_command_op_spec_results = execution.results()
    if content.tid and read.tid:
        tag.custom.append(impinj.ImpinjSerializedTID(t_id=words_of(read.tid)))
    if content.phase and math.isfinite(read.phase_rad):
        angle = round(read.phase_rad / math.tau * _PHASE_STEPS) % _PHASE_STEPS
        tag.custom.append(impinj.ImpinjRFPhaseAngle(phase_angle=angle))
    if content.fine_rssi:
        tag.custom.append(impinj.ImpinjPeakRSSI(rssi=round(100 * peak_dbm)))
    return tag


def _microseconds(time: str | None) -> int:
    return max(0, (datetime.fromisoformat(time) - _EPOCH) // _MICROSECOND) if time else 0
