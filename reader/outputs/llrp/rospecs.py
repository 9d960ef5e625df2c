"""ROSpecs: checking them, and when each is due to start and to stop. Times are the host's monotonic seconds."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from reader.outputs.llrp import antennas
from reader.outputs.llrp.codec import Status, enums, params, require, require_range
from reader.outputs.llrp.configuration import check_report_spec
from reader.outputs.llrp.device import GEN2, MAX_AISPECS, PRIORITIES, Device
from reader.outputs.llrp.reports import Content
from reader.records import Batch, Read

LEAST_DURATION_S = 0.01  # a spec that restarts itself must not spin
_USUAL_PORTS = 4  # some clients list this many antennas without asking how many there are
_REMEMBERED_TAGS = 100_000
_Start, _Stop = enums.ROSpecStartTriggerType, enums.ROSpecStopTriggerType
_AiStop, _Observation = enums.AISpecStopTriggerType, enums.TagObservationTriggerType
_NO_GPI = "this reader has no GPI ports to trigger by"


def _seconds(duration_ms: int) -> float:
    return max(duration_ms / 1e3, LEAST_DURATION_S)


class RoSpec:
    def __init__(self, given: params.ROSpec, now_s: float, utc_s: float) -> None:
        _check(given)
        self.given, self.id = given, given.ro_spec_id
        self.aispecs = [each for each in given.spec_parameters if isinstance(each, params.AISpec)]
        self._searches: list[antennas.Search] = []
        self._usual: object = None  # the configuration that those were worked out for
        self.enabled = False
        self.started_s = -math.inf
        self.due_s = math.inf  # from when it waits for the radio
        start, stop = given.ro_boundary_spec.ro_spec_start_trigger, given.ro_boundary_spec.ro_spec_stop_trigger
        self._trigger = start.ro_spec_start_trigger_type
        timed = stop.ro_spec_stop_trigger_type == _Stop.Duration
        self.duration_s = _seconds(stop.duration_trigger_value) if timed else math.inf
        periodic = start.periodic_trigger_value or params.PeriodicTriggerValue()
        self._by_utc = periodic.utc_timestamp is not None
        self._first_s = now_s + periodic.offset / 1e3
        if periodic.utc_timestamp:
            self._first_s += periodic.utc_timestamp.microseconds / 1e6 - utc_s
        self._period_s = _seconds(periodic.period) if periodic.period else 0.0

    def arm(self, now_s: float) -> None:
        """Lets its start trigger act, from now on. A first start that was missed is made good, unless UTC sets it."""
        if self._trigger == _Start.Immediate:
            self.due_s = now_s
        elif self._trigger == _Start.Periodic:
            on_the_grid = self._by_utc and self._period_s
            self.due_s = self._next_period_s(now_s) if on_the_grid else max(self._first_s, now_s)

    def ended(self, now_s: float, *, stopped: bool) -> None:
        """Clients count on an immediate trigger to start a spec again whenever it ends by itself."""
        self.due_s = math.inf
        if self._trigger == _Start.Periodic:
            self.due_s = self._next_period_s(now_s)
        elif self._trigger == _Start.Immediate and not stopped:
            self.due_s = now_s

    def _next_period_s(self, now_s: float) -> float:
        if now_s < self._first_s:
            return self._first_s
        if not self._period_s:
            return math.inf
        # A run as long as its period ends a moment after the next is due, and should not make it skip.
        after_s = max(now_s - 0.1 * self._period_s, self.started_s + 1e-3)
        return self._first_s + math.ceil((after_s - self._first_s) / self._period_s) * self._period_s

    def search(self, index: int, device: Device, usual: Mapping[int, antennas.Antenna]) -> antennas.Search:
        """Of one AISpec. `usual` fills in what it leaves out."""
        if self._usual is not usual:
            self._searches, self._usual = [_search(device, usual, aispec) for aispec in self.aispecs], usual
        return self._searches[index]

    def require_possible(self, device: Device, usual: Mapping[int, antennas.Antenna]) -> None:
        self.search(0, device, usual)


def _search(device: Device, usual: Mapping[int, antennas.Antenna], aispec: params.AISpec) -> antennas.Search:
    for antenna_id in aispec.antenna_ids:
        require_range(antenna_id, 0, max(device.antennas, _USUAL_PORTS), "AntennaID", aispec)
    used = [each for each in device.antenna_ids if each in aispec.antenna_ids or 0 in aispec.antenna_ids]
    require(used, f"the AISpec names none of antennas 1 to {device.antennas}", aispec, Status.A_OutOfRange)
    absent = set(aispec.antenna_ids) - {0, *used}
    own = [each for each in aispec.inventory_parameter_specs[0].antenna_configurations if each.antenna_id not in absent]
    return antennas.search(device, antennas.overlaid(device, usual, own), used)


def _check(given: params.ROSpec) -> None:
    require(given.ro_spec_id, "a ROSpecID may not be 0", given)
    require(given.current_state == enums.ROSpecState.Disabled, "a ROSpec must be added disabled", given)
    require_range(given.priority, 0, PRIORITIES - 1, "Priority", given)
    start, stop = given.ro_boundary_spec.ro_spec_start_trigger, given.ro_boundary_spec.ro_spec_stop_trigger
    require(start.ro_spec_start_trigger_type != _Start.GPI, _NO_GPI, start)
    require_range(start.ro_spec_start_trigger_type, 0, _Start.Periodic, "ROSpecStartTriggerType", start)
    if start.ro_spec_start_trigger_type == _Start.Periodic:
        require(start.periodic_trigger_value, "PeriodicTriggerValue is missing", start, Status.P_MissingParameter)
    require(stop.ro_spec_stop_trigger_type != _Stop.GPI_With_Timeout, _NO_GPI, stop)
    require_range(stop.ro_spec_stop_trigger_type, 0, _Stop.Duration, "ROSpecStopTriggerType", stop)
    if given.ro_report_spec:
        check_report_spec(given.ro_report_spec)
    for each in given.spec_parameters:
        require(
            not isinstance(each, params.RFSurveySpec), "RF surveys are not done", each, Status.P_UnsupportedParameter
        )
    aispecs = [each for each in given.spec_parameters if isinstance(each, params.AISpec)]
    require(aispecs, "the ROSpec has no AISpec", given, Status.P_MissingParameter)
    require(len(aispecs) <= MAX_AISPECS, f"there may be {MAX_AISPECS} AISpecs", given, Status.P_OverflowParameter)
    for aispec in aispecs:
        _check_aispec(aispec)


def _check_aispec(aispec: params.AISpec) -> None:
    inventory, *more = aispec.inventory_parameter_specs
    require(not more, "an AISpec takes one InventoryParameterSpec", aispec, Status.P_OverflowParameter)
    require(inventory.protocol_id == GEN2, "the only protocol is Gen2", inventory)
    stop = aispec.ai_spec_stop_trigger
    require(stop.ai_spec_stop_trigger_type != _AiStop.GPI_With_Timeout, _NO_GPI, stop)
    require_range(stop.ai_spec_stop_trigger_type, 0, _AiStop.Tag_Observation, "AISpecStopTriggerType", stop)
    if stop.ai_spec_stop_trigger_type == _AiStop.Tag_Observation:
        observation = stop.tag_observation_trigger
        require(observation, "TagObservationTrigger is missing", stop, Status.P_MissingParameter)
        if observation:
            require_range(observation.trigger_type, 0, max(_Observation), "TriggerType", observation)


@dataclass(eq=False)
class Run:
    """One AISpec, from its start to its end."""

    rospec: RoSpec
    index: int  # from 0
    search: antennas.Search
    report: params.ROReportSpec
    started_s: float
    rospec_ends_s: float
    content: Content = field(init=False)
    ends_s: float = field(init=False)

    def __post_init__(self) -> None:
        aispec = self.rospec.aispecs[self.index]
        stop, inventory_id = (
            aispec.ai_spec_stop_trigger,
            aispec.inventory_parameter_specs[0].inventory_parameter_spec_id,
        )
        self.content = Content(self.report, self.rospec.id, self.index + 1, inventory_id)
        kind = stop.ai_spec_stop_trigger_type
        self._observation = stop.tag_observation_trigger if kind == _AiStop.Tag_Observation else None
        self.ends_s = self.rospec_ends_s
        if kind == _AiStop.Duration:
            self.ends_s = min(self.ends_s, self.started_s + _seconds(stop.duration_trigger))
        elif self._observation and self._observation.timeout:
            self.ends_s = min(self.ends_s, self.started_s + _seconds(self._observation.timeout))
        self._reads = self._searches = 0
        self._known: set[int] = set()
        self._news_s: float | None = None  # in air time, which unlike the host's does not lag the reads

    @property
    def endless(self) -> bool:
        return self.ends_s == math.inf and not self._observation

    def ends_with_read(self, read: Read) -> bool:
        if not (trigger := self._observation):
            return False
        self._reads += 1
        if trigger.trigger_type == _Observation.Upon_Seeing_No_More_New_Tags_For_Tms_Or_Timeout:
            if hash(read.epc) not in self._known and len(self._known) < _REMEMBERED_TAGS:
                self._known.add(hash(read.epc))
                self._news_s = read.t
            return False
        by_count = trigger.trigger_type == _Observation.Upon_Seeing_N_Tags_Or_Timeout
        return by_count and 0 < trigger.number_of_tags <= self._reads

    def ends_with_batch(self, batch: Batch, search_ended: bool) -> bool:
        if not (trigger := self._observation):
            return False
        self._searches += search_ended
        if self._news_s is None:
            self._news_s = batch.air_s
        if trigger.trigger_type == _Observation.Upon_Seeing_No_More_New_Tags_For_Tms_Or_Timeout:
            return batch.air_s - self._news_s >= _seconds(trigger.t)
        by_attempts = trigger.trigger_type == _Observation.N_Attempts_To_See_All_Tags_In_FOV_Or_Timeout
        return by_attempts and 0 < trigger.number_of_attempts <= self._searches
