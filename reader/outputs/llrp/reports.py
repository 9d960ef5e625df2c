"""Reads that wait to be reported, and their form in a report."""

from __future__ import annotations

import functools
import math
import struct
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from operator import itemgetter

from reader.outputs.llrp.codec import BitStr, impinj, params, words_of
from reader.outputs.llrp.device import Device
from reader.outputs.llrp.procedure import Execution, stored_crc
from reader.records import Read

CAPACITY = 20_000  # sightings; the data that an AccessSpec has read counts for more
_DIGITS_A_SIGHTING = 200
_PHASE_STEPS = 4096
_EPOCH, _MICROSECOND = datetime.fromtimestamp(0, UTC), timedelta(microseconds=1)
_TLV_HEAD = struct.Struct(">HH")
_EPC_96 = params.EPC_96(epc=bytes(12)).encode()[:1]
_PHASE_HEAD, _FINE_RSSI_HEAD = impinj.ImpinjRFPhaseAngle().encode()[:-2], impinj.ImpinjPeakRSSI().encode()[:-2]
# The fields that a client may select, in the standard's order. Each is a byte that tells its type, and a value.
_FIELDS = (
    (params.ROSpecID, "I"),
    (params.SpecIndex, "H"),
    (params.InventoryParameterSpecID, "H"),
    (params.AntennaID, "H"),
    (params.PeakRSSI, "b"),
    (params.ChannelIndex, "H"),
    (params.FirstSeenTimestampUTC, "Q"),
    (params.LastSeenTimestampUTC, "Q"),
    (params.TagSeenCount, "H"),
    (params.C1G2_PC, "H"),
    (params.C1G2_CRC, "H"),
    (params.AccessSpecID, "I"),
)
_TYPE_BYTES = tuple(0x80 | kind.PARAM_TYPE for kind, _ in _FIELDS)


@functools.lru_cache(16)
def _layout(chosen: tuple[bool, ...]) -> tuple[struct.Struct, Callable[[tuple[int, ...]], Iterable[int]]]:
    """How to pack the chosen fields, and how to pick them from all the types followed by all the values."""
    places = [place for place, wanted in enumerate(chosen) if wanted]
    picks = [pick for place in places for pick in (place, len(_FIELDS) + place)]
    layout = struct.Struct(">" + "".join("B" + _FIELDS[place][1] for place in places))
    return layout, itemgetter(*picks) if picks else lambda _: ()


class Content:
    """Which fields an AISpec's reports hold. LLRP has no field for phase, so clients ask for Impinj's."""

    def __init__(self, spec: params.ROReportSpec, rospec_id: int, spec_index: int, inventory_id: int) -> None:
        self.rospec_id, self.spec_index, self.inventory_id = rospec_id, spec_index, inventory_id
        self.wants = wants = spec.tag_report_content_selector
        pc = any(each.enable_pc_bits for each in wants.air_protocol_epc_memory_selectors)
        self.crc = any(each.enable_crc for each in wants.air_protocol_epc_memory_selectors)
        # Each is sent every time. The standard lets one that repeats be left out, but clients fail then.
        chosen = (
            *(wants.enable_ro_spec_id, wants.enable_spec_index, wants.enable_inventory_parameter_spec_id),
            *(wants.enable_antenna_id, wants.enable_peak_rssi, wants.enable_channel_index),
            *(wants.enable_first_seen_timestamp, wants.enable_last_seen_timestamp, wants.enable_tag_seen_count),
            *(pc, self.crc, wants.enable_access_spec_id),
        )
        self.layout, self.selected = _layout(chosen)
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
        if not self.execution:
            return 1
        return 1 + sum(1 + len(outcome.data) // _DIGITS_A_SIGHTING for outcome in self.execution.outcomes)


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


def tag_report(device: Device, sighting: Sighting) -> bytes:
    """One TagReportData. It is packed here since this runs for every read, and llrpkit takes ten times as long."""
    content, read, execution = sighting.content, sighting.first, sighting.execution
    peak_dbm = min(127.0, sighting.peak_dbm) if sighting.peak_dbm > -128 else -128.0  # which also catches NaN
    first_us = _microseconds(read.time)
    values = (
        *(content.rospec_id, content.spec_index, content.inventory_id, read.emitter + 1, round(peak_dbm)),
        device.channel_index(read.frequency_hz),
        *(first_us, first_us if sighting.count == 1 else _microseconds(sighting.last_time)),
        min(sighting.count, 0xFFFF),
        int(read.pc, 16),
        content.crc and stored_crc(read.pc, (read.xpc or "") + read.epc),
        execution.spec.given.access_spec_id if execution else 0,
    )
    epc = bytes.fromhex(read.epc)
    body = _EPC_96 + epc if len(epc) == 12 else params.EPCData(epc=BitStr.from_bytes(epc)).encode()
    body += content.layout.pack(*content.selected(_TYPE_BYTES + values))
    if execution:
        body += b"".join(result.encode() for result in execution.results())
    if content.tid and read.tid:
        body += impinj.ImpinjSerializedTID(t_id=words_of(read.tid)).encode()
    if content.phase and math.isfinite(read.phase_rad):
        body += _PHASE_HEAD + (round(read.phase_rad / math.tau * _PHASE_STEPS) % _PHASE_STEPS).to_bytes(2)
    if content.fine_rssi:
        body += _FINE_RSSI_HEAD + round(100 * peak_dbm).to_bytes(2, signed=True)
    return _TLV_HEAD.pack(params.TagReportData.PARAM_TYPE, _TLV_HEAD.size + len(body)) + body


def _microseconds(time: str | None) -> int:
    return max(0, (datetime.fromisoformat(time) - _EPOCH) // _MICROSECOND) if time else 0
