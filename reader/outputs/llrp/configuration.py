"""The settings that GET_READER_CONFIG tells and SET_READER_CONFIG changes."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from hashlib import sha256

from reader.outputs.llrp.antennas import Antenna, described, factory_antennas, overlaid
from reader.outputs.llrp.codec import Status, enums, messages, params, require, require_range, success
from reader.outputs.llrp.device import Device

Event = enums.NotificationEventType
LEAST_KEEPALIVE_MS = 10


@dataclass(frozen=True)
class Configuration:
    antennas: Mapping[int, Antenna]
    report: params.ROReportSpec
    access_report: params.AccessReportSpec
    keepalive: params.KeepaliveSpec
    events: frozenset[int] = frozenset()
    hold: bool = False

    @property
    def keepalive_s(self) -> float | None:
        return self.keepalive.periodic_trigger_value / 1e3 if self.keepalive.keepalive_trigger_type else None


def factory_configuration(device: Device) -> Configuration:
    content = params.TagReportContentSelector(
        enable_antenna_id=True,
        enable_channel_index=True,
        enable_peak_rssi=True,
        enable_first_seen_timestamp=True,
        enable_last_seen_timestamp=True,
        enable_tag_seen_count=True,
    )
    trigger = enums.ROReportTriggerType.Upon_N_Tags_Or_End_Of_ROSpec
    report = params.ROReportSpec(ro_report_trigger=trigger, n=1, tag_report_content_selector=content)
    return Configuration(factory_antennas(device), report, params.AccessReportSpec(), params.KeepaliveSpec())


def check_report_spec(spec: params.ROReportSpec) -> None:
    require_range(spec.ro_report_trigger, 0, 2, "ROReportTrigger", spec)


def check_access_report_spec(spec: params.AccessReportSpec) -> None:
    require_range(spec.access_report_trigger, 0, 1, "AccessReportTrigger", spec)


def changed(device: Device, old: Configuration, request: messages.SET_READER_CONFIG) -> Configuration:
    new = factory_configuration(device) if request.reset_to_factory_default else old
    for port in (*request.gpo_write_datas, *request.gpi_port_current_states):
        require(False, "this reader has no GPIO ports", port, Status.A_OutOfRange)
    for properties in request.antenna_properties:
        require(False, "antenna properties cannot be set", properties, Status.M_UnsupportedParameter)
    if notifications := request.reader_event_notification_spec:
        events = set(new.events)
        for state in notifications.event_notification_states:
            require_range(state.event_type, 0, max(Event), "EventType", state)
            (events.add if state.notification_state else events.discard)(state.event_type)
        new = replace(new, events=frozenset(events))
    if report := request.ro_report_spec:
        check_report_spec(report)
    if access_report := request.access_report_spec:
        check_access_report_spec(access_report)
    if keepalive := request.keepalive_spec:
        require_range(keepalive.keepalive_trigger_type, 0, 1, "KeepaliveTriggerType", keepalive)
        if keepalive.keepalive_trigger_type:
            require_range(keepalive.periodic_trigger_value, LEAST_KEEPALIVE_MS, 2**32 - 1, "The period", keepalive)
    holding = request.events_and_reports
    return replace(
        new,
        antennas=overlaid(device, new.antennas, request.antenna_configurations),
        report=report or new.report,
        access_report=access_report or new.access_report,
        keepalive=keepalive or new.keepalive,
        hold=holding.hold_events_and_reports_upon_reconnect if holding else new.hold,
    )


def told(
    device: Device, now: Configuration, request: messages.GET_READER_CONFIG, state_value: int, dead: Collection[int]
) -> messages.GET_READER_CONFIG_RESPONSE:
    """`dead` are the antennas whose emitters are out of use."""
    what, kinds = request.requested_data, enums.GetReaderConfigRequestedData
    require_range(what, 0, max(kinds), "RequestedData")
    antenna_id = request.antenna_id if what in (kinds.All, kinds.AntennaProperties, kinds.AntennaConfiguration) else 0
    require_range(antenna_id, 0, device.antennas, "AntennaID")
    port = {kinds.GPIPortCurrentState.value: request.gpi_port_num, kinds.GPOWriteData.value: request.gpo_port_num}
    require(not port.get(what), "this reader has no GPIO ports", code=Status.A_OutOfRange)
    antenna_ids = [antenna_id] if antenna_id else device.antenna_ids
    states = [params.EventNotificationState(event_type=each, notification_state=each in now.events) for each in Event]
    parts = {
        kinds.Identification: ("identification", _identification(device.station)),
        kinds.AntennaProperties: (
            "antenna_properties",
            [params.AntennaProperties(antenna_connected=each not in dead, antenna_id=each) for each in antenna_ids],
        ),
        kinds.AntennaConfiguration: (
            "antenna_configurations",
            [described(each, now.antennas[each]) for each in antenna_ids],
        ),
        kinds.ROReportSpec: ("ro_report_spec", now.report),
        kinds.ReaderEventNotificationSpec: (
            "reader_event_notification_spec",
            params.ReaderEventNotificationSpec(event_notification_states=states),
        ),
        kinds.AccessReportSpec: ("access_report_spec", now.access_report),
        kinds.LLRPConfigurationStateValue: (
            "llrp_configuration_state_value",
            params.LLRPConfigurationStateValue(llrp_configuration_state_value=state_value % 2**32),
        ),
        kinds.KeepaliveSpec: ("keepalive_spec", now.keepalive),
        kinds.EventsAndReports: (
            "events_and_reports",
            params.EventsAndReports(hold_events_and_reports_upon_reconnect=now.hold),
        ),
    }
    answer = messages.GET_READER_CONFIG_RESPONSE(llrp_status=success())
    for kind, (name, value) in parts.items():
        if what in (kinds.All, kind):
            setattr(answer, name, value)
    return answer


def _identification(station: str) -> params.Identification:
    """A locally administered EUI-64 made from the station's name, so that it outlasts a change of host."""
    digest = sha256(station.encode(errors="replace")).digest()
    return params.Identification(
        id_type=enums.IdentificationType.MAC_Address, reader_id=b"\x02" + digest[:2] + b"\xff\xfe" + digest[2:5]
    )
