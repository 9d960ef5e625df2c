"""The LLRP protocol on a made-up clock, with the test as both its client and its radio."""

from random import Random

import pytest

pytest.importorskip("llrpkit", reason="needs `pip install llrpkit==0.3.0`")

from reader.gen2.link import choose_link
from reader.gen2.regions import REGIONS
from reader.live.tasks import Control
from reader.mac.operations import Contact, Outcome, ReadWords
from reader.outputs.llrp.codec import BitStr, decode
from reader.outputs.llrp.codec import messages as m
from reader.outputs.llrp.codec import params as p
from reader.outputs.llrp.device import Device
from reader.outputs.llrp.protocol import Protocol
from reader.records import Batch, Read

UTC_S = 1_800_000_000
A, B, C = (f"3034{number:020X}" for number in (10, 11, 12))
_FIELDS = [name for name in p.TagReportContentSelector.__dataclass_fields__ if name.startswith("enable")]


def bits(digits):
    return BitStr(4 * len(digits), bytes.fromhex(digits + "0" * (len(digits) % 2)))


def report_spec(when=2, n=0, custom=()):
    memory = [p.C1G2EPCMemorySelector(enable_crc=True, enable_pc_bits=True)]
    content = p.TagReportContentSelector(**dict.fromkeys(_FIELDS, True), air_protocol_epc_memory_selectors=memory)
    return p.ROReportSpec(ro_report_trigger=when, n=n, tag_report_content_selector=content, custom=list(custom))


def antenna(antenna_id=0, *, power=None, channel=0, filters=(), session=None, mode=0, tari=0):
    singulation = None if session is None else p.C1G2SingulationControl(session=session)
    command = p.C1G2InventoryCommand(
        c1_g2_filters=list(filters),
        c1_g2_singulation_control=singulation,
        c1_g2_rf_control=p.C1G2RFControl(mode_index=mode, tari=tari),
    )
    radio = p.RFTransmitter(hop_table_id=1, channel_index=channel, transmit_power=power or 0)
    return p.AntennaConfiguration(
        antenna_id=antenna_id, rf_transmitter=radio, air_protocol_inventory_command_settings=[command]
    )


def tag_filter(digits, action=None, bank=1):
    unaware = None if action is None else p.C1G2TagInventoryStateUnawareFilterAction(action=action)
    mask = p.C1G2TagInventoryMask(mb=bank, pointer=32, tag_mask=bits(digits))
    return p.C1G2Filter(c1_g2_tag_inventory_mask=mask, c1_g2_tag_inventory_state_unaware_filter_action=unaware)


def aispec(*configurations, antennas=(0,), ms=None, **observation):
    stop = p.AISpecStopTrigger(ai_spec_stop_trigger_type=ms is not None, duration_trigger=ms or 0)
    if observation:
        stop.ai_spec_stop_trigger_type, stop.tag_observation_trigger = 3, p.TagObservationTrigger(**observation)
    inventory = p.InventoryParameterSpec(
        inventory_parameter_spec_id=7, protocol_id=1, antenna_configurations=list(configurations)
    )
    return p.AISpec(antenna_ids=list(antennas), ai_spec_stop_trigger=stop, inventory_parameter_specs=[inventory])


def rospec(*aispecs, spec_id=1, start=1, ms=None, priority=0, report=None, state=0, **periodic):
    boundary = p.ROBoundarySpec(
        ro_spec_start_trigger=p.ROSpecStartTrigger(
            ro_spec_start_trigger_type=2 if periodic else start,
            periodic_trigger_value=p.PeriodicTriggerValue(**periodic) if periodic else None,
        ),
        ro_spec_stop_trigger=p.ROSpecStopTrigger(
            ro_spec_stop_trigger_type=ms is not None, duration_trigger_value=ms or 0
        ),
    )
    spec = p.ROSpec(
        ro_spec_id=spec_id,
        priority=priority,
        current_state=state,
        ro_boundary_spec=boundary,
        spec_parameters=list(aispecs or [aispec()]),
        ro_report_spec=report or report_spec(),
    )
    return m.ADD_ROSPEC(ro_spec=spec)


def target(data="", *, mask=None, bank=1, pointer=32, match=True):
    mask = "F" * len(data) if mask is None else mask
    return p.C1G2TargetTag(mb=bank, match=match, pointer=pointer, tag_mask=bits(mask), tag_data=bits(data))


def accessspec(*operations, spec_id=1, targets=None, count=0, antenna_id=0, rospec_id=0, when=1):
    tags = p.C1G2TagSpec(c1_g2_target_tags=targets or [target()])
    spec = p.AccessSpec(
        access_spec_id=spec_id,
        antenna_id=antenna_id,
        protocol_id=1,
        ro_spec_id=rospec_id,
        access_spec_stop_trigger=p.AccessSpecStopTrigger(access_spec_stop_trigger=1, operation_count_value=count),
        access_command=p.AccessCommand(air_protocol_tag_spec=tags, access_command_op_specs=list(operations)),
        access_report_spec=p.AccessReportSpec(access_report_trigger=when),
    )
    return m.ADD_ACCESSSPEC(access_spec=spec)


def events(*kinds, **more):
    states = [p.EventNotificationState(event_type=kind, notification_state=True) for kind in kinds]
    spec = p.ReaderEventNotificationSpec(event_notification_states=states)
    return m.SET_READER_CONFIG(reader_event_notification_spec=spec, **more)


def epc_of(tag):
    epc = tag.epc_parameter.epc
    return (epc if isinstance(epc, bytes) else epc.data).hex().upper()


def event_of(message):
    data = message.reader_event_notification_data
    return next(value for name, value in vars(data).items() if value and name not in ("timestamp", "_unbound_params"))


def outline(message):
    """A report as its EPCs, an event as its class and first field, and any other message as its name."""
    if isinstance(message, m.RO_ACCESS_REPORT):
        return [epc_of(tag) for tag in message.tag_report_datas]
    if isinstance(message, m.READER_EVENT_NOTIFICATION):
        event = event_of(message)
        return (
            type(event).__name__,
            *[getattr(event, name) for name in ("event_type", "status") if name in vars(event)],
        )
    return type(message).__name__


def split(data):
    """Of any length, which the reader's own framer would refuse."""
    while data:
        length = int.from_bytes(data[2:6])
        yield decode(data[:length])
        data = data[length:]


class Desk:
    """Each method returns the messages that the reader sent meanwhile."""

    def __init__(self, region="etsi", antennas=2, **device):
        plan = REGIONS[region]
        channels_hz = tuple(plan.channels(None, Random(1)) if plan.must_hop else plan.channels_hz)
        self.device = Device(
            station="door",
            antennas=antennas,
            region=plan,
            channels_hz=channels_hz,
            links=(choose_link(40e3),),
            **device,
        )
        self.now_s, self.control = 0.0, Control()
        self.reader = Protocol(self.device, self.control, lambda: self.now_s, lambda: UTC_S + self.now_s)
        self.greeting = self.connect()

    def connect(self):
        self.reader.connect()
        return self.heard()

    def heard(self):
        return list(split(self.reader.take_bytes()))

    def send(self, *requests):
        self.reader.receive(b"".join(each if isinstance(each, bytes) else each.to_bytes(77) for each in requests))
        return self.heard()

    def status(self, request):
        (answer,) = self.send(request)
        return answer.llrp_status.status_code

    def run(self, add):
        """Adds a spec, and enables it."""
        if isinstance(add, m.ADD_ROSPEC):
            enable = m.ENABLE_ROSPEC(ro_spec_id=add.ro_spec.ro_spec_id)
        else:
            enable = m.ENABLE_ACCESSSPEC(access_spec_id=add.access_spec.access_spec_id)
        added, *rest = self.send(add, enable)
        assert added.llrp_status.status_code == 0, added
        return rest

    def wait(self, seconds):
        until_s = self.now_s + seconds
        while (wake_s := self.reader.wake_s) <= until_s:
            self.now_s = max(self.now_s, wake_s)
            self.reader.advance()
            assert self.reader.wake_s > self.now_s, "the server would spin"
        self.now_s = until_s
        return self.heard()

    def read(self, epc, *, emitter=0, dbfs=-40.0, phase=0.0, channel=0, t=None):
        t = self.now_s if t is None else t
        time = f"2027-01-15T08:00:{t % 60:09.6f}Z"
        pc, frequency_hz = f"{len(epc) // 4 << 11:04X}", self.device.channels_hz[channel]
        return Read(t, time, epc, pc, dbfs, phase, 20.0, 40e3, "fm0", frequency_hz, emitter, "door")

    def air(self, *reads, **batch):
        """A batch, by default under the present task."""
        records = [self.read(each) if isinstance(each, str) else each for each in reads]
        self.reader.take(Batch(records, self.now_s, **{"task": self.control.task} | batch))
        return self.heard()

    def touch(self, epc, *outcomes, emitter=0, tid=None):
        """Runs the task's procedure on a tag, which gives these outcomes. Returns the operations, and the messages.

        A read of the whole TID is answered apart from those, by default with one that has no serial number.
        """
        self.now_s += 0.01
        read, outcomes, asked = self.read(epc, emitter=emitter), list(outcomes), []
        steps = self.control.task.procedure(Contact(read.t, epc, read.pc, emitter))
        outcome = None
        try:
            while True:
                if (operation := steps.send(outcome)) == ReadWords("tid", 0, 6):
                    outcome = Outcome(data=tid or "E2003412".ljust(24, "0"))
                else:
                    asked.append(operation)
                    outcome = outcomes.pop(0)
        except StopIteration:
            assert not outcomes
        return asked, self.air(read)
